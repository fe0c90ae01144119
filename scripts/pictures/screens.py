"""Screenshots of the real window and the real page, on a virtual screen."""

import time
from pathlib import Path

import numpy as np
import PIL.Image

from benchmarks.browser_load import Server
from scripts.pictures.saving import save
from tests import support
from tests.browsers import HEIGHT, WIDTH, Browser

support.current_marks.add("screen")  # the tests' helpers refuse to open a screen without it


def _save(frame: np.ndarray, path: Path) -> None:
    save(PIL.Image.fromarray(frame).resize((WIDTH // 2, HEIGHT // 2), PIL.Image.Resampling.LANCZOS), path)


def session(images: Path) -> None:
    with support.VirtualScreen(WIDTH, HEIGHT, Path.cwd()) as screen:
        screen.start(
            "run", "s", "--observer", "a", "--subbands", "Y:HL3", "--display", screen.display_file, "--seed", 3
        )
        _save(screen.wait_for_text(), images / "instructions.png")
        while not screen.panels(screen.screenshot())[0].all():  # a notice comes before the practice
            screen.do("key", "space")
            time.sleep(2)
        _save(screen.wait_for_panels(), images / "trial.png")


def calibration(images: Path) -> None:
    with support.VirtualScreen(WIDTH, HEIGHT, Path.cwd()) as screen:
        screen.start("calibrate", "--display", screen.display_file, "-o", "lab.toml")
        empty = screen.wait_for(lambda frame: frame[1000:].any() and frame[HEIGHT // 2, WIDTH // 2].all())
        screen.do("type", "118.4")
        time.sleep(1)
        _save(screen.wait_for(lambda frame: not np.array_equal(frame, empty)), images / "calibration.png")


def card(images: Path) -> None:
    def shows_card(frame: np.ndarray) -> bool:
        return (frame[:, :, 2] > frame[:, :, 0].astype(int) + 60).mean() > 0.03

    with Browser(WIDTH, HEIGHT, Path.cwd()) as browser:
        server = Server("demo")
        try:
            browser.open(server.url)
            while not shows_card(browser.screenshot()):
                browser.do("key", "space")
                time.sleep(3)
            time.sleep(6)  # until the browser's notice about the full screen has gone
            _save(browser.wait_for(shows_card), images / "card.png")
        finally:
            server.kill()


PARTS = (session, calibration, card)
