"""What an observer and an operator meet in the real window: other windows, a lab's own keys and texts, the check."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support import SAMPLES, VirtualScreen, need_tool, read_csv, run_tool, wait_until, write

pytestmark = [pytest.mark.screen]


def test_a_labs_own_keys_and_texts_and_another_window(screen):
    sample = (SAMPLES / "v2/protocol.toml").read_text("utf-8")
    write("p.toml", sample.replace("view_seconds = 5", "view_seconds = 600\nblank_seconds = 2"))
    screen.start("run", "s", "--observer", "o", "--display", screen.display_file, "--protocol", "p.toml", "--seed", 3)

    def is_flat(frame):
        return all((panel == 128).all() for panel in screen.panels(frame))

    def next_pattern():
        return screen.wait_for(lambda frame: screen.panels(frame)[0].mean() > 100 and not is_flat(frame))

    instructions = screen.wait_for_text()
    screen.do("key", "Return")
    screen.wait_for_text(unlike=instructions)  # the practice is announced
    screen.do("key", "Return")
    screen.wait_for(lambda frame: is_flat(frame) and frame[1000:].any())  # the blank
    first = next_pattern()

    other = subprocess.Popen([need_tool("xlogo"), "-geometry", "300x300+0+0"], env=screen.env)
    try:
        paused = screen.wait_for_text()
        screen.do("search", "--name", "xlogo", "windowfocus", "--sync")
        screen.do("key", "a", "Return", "a", "Escape")
    finally:
        other.kill()
        other.wait()
    screen.wait_for(lambda frame: not frame[:300].any() and np.array_equal(frame[400:], paused[400:]))
    screen.do("mousemove", 960, 540, "click", 1)
    time.sleep(0.5)
    assert read_csv("s/trials.csv") == []
    screen.do("key", "Return")
    assert np.array_equal(next_pattern(), first)
    screen.do("key", "1", "Left", "d", "Escape")
    assert screen.finish()[0] == 0
    assert [(row["trial"], row["response"]) for row in read_csv("s/trials.csv")] == [("1", "3")]
    assert json.loads(Path("s/session.json").read_text("utf-8"))["sittings"][0]["interrupted_trials"] == [1]


class TwoScreens(VirtualScreen):
    """vtlab starts on a small X screen 0, and the test watches screen 1."""

    def _start_server(self, announce_fd):
        screens = ["-screen", "0", "640x480x24", "-screen", "1", f"{self.width}x{self.height}x24"]
        words = [need_tool("Xvfb"), "-displayfd", str(announce_fd), *screens, "-nolisten", "tcp", "-noreset"]
        return subprocess.Popen(words, pass_fds=[announce_fd], stderr=subprocess.DEVNULL)


# What PsychoPy's window says of itself on a Retina screen: twice its own size in pixels, and "pix" twice as large.
AS_RETINA = """
import sys
from vtlab import cli
from vtlab.experiments.screen.install import load_psychopy
load_psychopy()
from psychopy import visual
class Retina(visual.Window):
    def __init__(self, **options):
        super().__init__(**options)
        self.backend._frameBufferSize = self.clientSize.copy()
        self.clientSize, self.useRetina = self.clientSize // 2, True
visual.Window = Retina
sys.exit(cli.run(sys.argv[1:]))
"""


def test_the_check_on_a_second_x_screen_that_claims_to_be_retina(tmp_path):
    with TwoScreens(1600, 600, tmp_path) as screen:
        write("p.toml", "screen = 1\n")
        words = [sys.executable, "-c", AS_RETINA, "check", "--display", screen.display_file, "--protocol", "p.toml"]
        screen.process = subprocess.Popen([*words, "--json"], env=screen.env, stdout=subprocess.PIPE)
        screen.env = {**screen.env, "DISPLAY": screen.env["DISPLAY"] + ".1"}
        pattern = screen.panels(screen.wait_for_panels())
        assert pattern[0][0, :4, 0].tolist() == pattern[1][:4, 0, 0].tolist() == [64, 192, 64, 192]
        run_tool("setxkbmap", "ru", env=screen.env)
        screen.do("key", "29")  # where a Latin keyboard has Y
        screen.wait_for_text()
        screen.do(
            "key", *["10", "11", "12", "113", "114", "38", "65", "09"]
        )  # 1, 2, 3, left, right, A, space, Escape: no down
        wait_until(lambda: screen.process.poll() is not None)
        report = json.load(screen.process.stdout)
    found = {check["check"]: check for check in report["checks"]}
    assert (screen.process.returncode, report["ready"]) == (1, False)
    assert [name for name in found if found[name]["status"] != "passed"] == ["ramp", "refresh", "keys"]
    assert found["screen"]["detail"] == "screen 1 is 1600×600, in Retina pixels"
    assert found["keys"]["detail"].startswith("Down did not arrive, but 'a' did")
