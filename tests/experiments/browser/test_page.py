"""The page in real browsers under Xvfb, judged by screenshots that are taken from outside."""

import contextlib
import ctypes
import json
import time
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import websocket

import vtlab
from benchmarks.browser_load import Server, request
from tests.browsers import HEIGHT, WIDTH, Browser
from tests.support import photograph, read_csv, save_image, wait_until, write

pytestmark = pytest.mark.screen

QUICK = "version = 3\npractice_trials = 0\nblank_seconds = 0.05\nview_seconds = 60\n"
SOFTWARE_GPU = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--ignore-gpu-blocklist"]
WIDE_GAMUT = ["--force-color-profile=display-p3-d65"]


@contextlib.contextmanager
def session(tmp_path, *words, protocol=QUICK):
    with Browser(WIDTH, HEIGHT, tmp_path) as browser:
        settings = "--protocol", write("p.toml", protocol), "--display", browser.display_file
        server = Server(*words, "--observer", "ann", *settings)
        try:
            yield browser, server
        finally:
            server.kill()


def logged(count):
    return wait_until(lambda: Path("s/trials.csv").exists() and len(rows := read_csv("s/trials.csv")) >= count and rows)


def sittings():
    return json.loads(Path("s/session.json").read_text())["sittings"]


def expected_panels(row):
    odd = vtlab.stimulus(row["subband"], float(row["step"]), variance=float(row["variance"]), seed=int(row["seed"]))
    return [odd if panel == int(row["target"]) else np.full_like(odd, 128) for panel in (1, 2, 3)]


RUN = "run", "s", "--subbands", "Cr:HL2"


@pytest.mark.parametrize("ratio", [1, 1.25, 1.5, 2])
@pytest.mark.parametrize("name", ["chromium", "firefox"])
def test_pixels_are_exact_also_with_zoom(tmp_path, name, ratio):
    with session(tmp_path, *RUN) as (browser, server):
        browser.open(server.url, name, ratio)
        for number, keys in enumerate((["2"], ["Right", "ctrl+plus"], ["1"]), start=1):
            browser.go_on_to_panels()
            panels = browser.steady_panels()
            browser.do("key", keys[0])
            row = logged(number)[-1]
            assert np.array_equal(panels, expected_panels(row)) and np.ptp(panels) > 0
            if keys[1:]:
                browser.do("key", keys[1])
                time.sleep(1)
        assert [row["response"] for row in logged(3)] == ["2", "3", "1"]
        checks = sittings()[0]["checks"]
        assert (checks["shown_in"], checks["read_back"], checks["resolution"]) == ("browser", "exact", [WIDTH, HEIGHT])
        assert checks["pixel_ratio"] == pytest.approx(ratio, abs=0.01) and checks["full_screen"]


def test_escape_a_reload_and_a_restart_lose_no_answer(tmp_path):
    with session(tmp_path, *RUN) as (browser, server):
        browser.open(server.url)
        browser.go_on_to_panels()
        first = browser.steady_panels()
        for key in ("Escape", "F5"):
            browser.do("key", key)
            browser.wait_for(lambda frame: not browser.shows_panels(frame))
            browser.do("key", "1")  # it must not count
            browser.go_on_to_panels()
            assert np.array_equal(browser.steady_panels(), first)
        assert sittings()[0]["interrupted_trials"] == [1] and not read_csv("s/trials.csv")
        server.kill()
        browser.do("mousemove", WIDTH // 2 + 544, HEIGHT // 2, "click", 1)
        server.start()
        browser.steady_panels()
        browser.do("key", "2")
        assert [row["response"] for row in logged(2)] == ["3", "2"]
        assert np.array_equal(first, expected_panels(logged(2)[0]))


def test_flicker_alternates_exactly_the_two_pictures_and_the_command_ends(tmp_path):
    original = np.tile(photograph(128, 128), (4, 4, 1))
    Path("coded").mkdir()
    save_image("coded/a.png", decoded := original ^ 8)
    words = "validate", "s", save_image("a.png", original), "--decoded", "coded", "--mode", "flicker"
    with session(tmp_path, *words, protocol=QUICK + "trials_per_encoder = 1\nflicker_hz = 2\n") as (browser, server):
        browser.open(server.url)
        browser.go_on_to_panels(2)
        seen = set()

        def has_seen_both():
            for side, panel in enumerate(browser.panels(browser.screenshot(), 2), start=1):
                seen.update((side, n) for n, one in enumerate((original, decoded)) if np.array_equal(panel, one))
            return len(seen) >= 3

        wait_until(has_seen_both)
        browser.do("key", "Left")
        [row] = logged(1)
        assert seen == {(1, 0), (2, 0), (int(row["target"]), 1)} and int(row["frames"]) > 1
        assert server.process.wait(20) == 0


def test_a_wide_gamut_profile_is_noticed(tmp_path):
    with session(tmp_path, *RUN) as (browser, server):
        browser.open(server.url, flags=WIDE_GAMUT)
        browser.go_on_to_panels()
        assert sittings()[0]["checks"]["colour_profile"] == "wide gamut"


def test_a_screen_that_is_too_small_gets_no_trial(tmp_path):
    with session(tmp_path, *RUN, protocol=QUICK + "gap = 300\n") as (browser, server):
        browser.open(server.url)
        shown = browser.wait_for_text()
        for _ in range(4):
            browser.do("key", "space")
            time.sleep(0.7)
        browser.wait_for_text(unlike=shown)
        assert not Path("s/trials.csv").exists()


def give_the_screen_a_p3_profile(browser):
    """As a colour manager does, in a property of the root window."""
    profile = imagecodecs.cms_profile(
        "rgb", whitepoint=[0.3127, 0.329, 1], primaries=[0.68, 0.32, 1, 0.265, 0.69, 1, 0.15, 0.06, 1], gamma=2.2
    )
    x11 = ctypes.CDLL("libX11.so.6")
    x11.XOpenDisplay.restype = ctypes.c_void_p
    browser.connection = display = ctypes.c_void_p(x11.XOpenDisplay(browser.env["DISPLAY"].encode()))
    name, cardinal = (ctypes.c_ulong(x11.XInternAtom(display, atom, 0)) for atom in (b"_ICC_PROFILE", b"CARDINAL"))
    root = ctypes.c_ulong(x11.XDefaultRootWindow(display))
    x11.XChangeProperty(display, root, name, cardinal, 8, 0, bytes(profile), len(profile))
    x11.XSync(display, 0)


@pytest.mark.parametrize("is_ours", [True, False])
def test_a_gpu_on_a_wide_gamut_screen_is_exact_or_flagged(tmp_path, monkeypatch, is_ours):
    if not is_ours:  # as an observer's own browser starts
        command = Browser._command
        monkeypatch.setattr(
            Browser, "_command", lambda *given: [w.removesuffix("#srgb") for w in command(*given) if "=srgb" not in w]
        )
    with session(tmp_path, *RUN) as (browser, server):
        give_the_screen_a_p3_profile(browser)
        browser.open(server.url, flags=SOFTWARE_GPU)
        browser.go_on_to_panels()
        panels = browser.steady_panels()
        browser.do("key", "1")
        assert np.array_equal(panels, expected_panels(logged(1)[0])) == is_ours
        assert sittings()[0]["checks"]["colour_profile"] == ("forced to sRGB" if is_ours else "wide gamut")


def test_a_touch_answers_once(tmp_path):
    """Chromium's own debugging port makes the touches, since Xvfb has no touch screen."""
    with session(tmp_path, *RUN) as (browser, server):
        browser.open(server.url, flags=["--remote-debugging-port=0", "--touch-events=enabled"])
        browser.go_on_to_panels()
        port = (tmp_path / "chromium" / "DevToolsActivePort").read_text().split()[0]
        pages = json.loads(request(f"http://127.0.0.1:{port}/json")[1])
        address = next(page["webSocketDebuggerUrl"] for page in pages if page["type"] == "page")
        with contextlib.closing(websocket.create_connection(address, suppress_origin=True)) as debugger:
            for number, x in enumerate((WIDTH // 2 + 544, WIDTH // 2 - 544), start=1):
                browser.steady_panels()
                for kind, points in (("touchStart", [{"x": x, "y": HEIGHT // 2}]), ("touchEnd", [])):
                    touch = {"type": kind, "touchPoints": points}
                    debugger.send(json.dumps({"id": 1, "method": "Input.dispatchTouchEvent", "params": touch}))
                    debugger.recv()
                logged(number)
                time.sleep(0.5)  # in which the click that follows a touch could answer again
        assert [row["response"] for row in logged(2)] == ["3", "1"]


def test_a_background_is_exact_under_constant_stimuli(tmp_path):
    ground = np.tile(photograph(128, 128), (4, 4, 1))
    protocol = f"{QUICK}steps = [8, 16]\nbackground = '{save_image('ground.png', ground)}'\n"
    with session(tmp_path, *RUN, "--procedure", "constant", protocol=protocol) as (browser, server):
        browser.open(server.url)
        browser.go_on_to_panels()
        panels = browser.steady_panels()
        browser.do("key", "1")
        assert np.array_equal(panels, (np.array(expected_panels(logged(1)[0]), int) - 128 + ground).clip(0, 255))
