"""Sessions in a real PsychoPy window, with real input, judged by screenshots from outside the process."""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import vtlab
from tests.support import VirtualScreen, need_tool, photograph, read_csv, run_tool, save_image, wait_until, write
from vtlab.data.displays import load_display

pytestmark = [pytest.mark.screen]

QUICK = "practice_trials = 0\nblank_seconds = 0.2\nview_seconds = 60\n"


def start(screen, protocol=QUICK, *more, command=("run", "s", "--subbands", "Cr:HL4")):
    write("p.toml", protocol)
    screen.start(
        *command, "--observer", "test", "--display", screen.display_file, "--protocol", "p.toml", "--seed", 3, *more
    )


def begin(screen):
    screen.wait_for_text()
    screen.do("key", "space")


def logged(count):
    return wait_until(lambda: rows if len(rows := read_csv("s/trials.csv")) >= count else None)


def next_trial(screen, after):
    return screen.wait_for(lambda f: all(p.mean() > 30 for p in screen.panels(f)) and not np.array_equal(f, after))


def intended_frame(screen, row, chain="reversible"):
    """Built here from the log alone, without the product's layout code."""
    frame = np.zeros((screen.height, screen.width, 3), np.uint8)
    for place, panel in enumerate(screen.panels(frame), start=1):
        step = float(row["step"] if place == int(row["target"]) else row["reference_step"])
        options = {"chain": chain, "variance": float(row["variance"]), "seed": int(row["seed"])}
        panel[...] = vtlab.stimulus(row["subband"], step, **options) if step else 128
    return frame


@pytest.mark.parametrize("screen", [(1920, 1080), (1921, 1081)], indirect=True)
def test_every_pixel_is_as_meant_and_every_kind_of_answer_counts(screen):
    start(screen)
    begin(screen)
    right_panel = (screen.width // 2 + 544, screen.height // 2)
    answers = [(("key", "1"), 1), (("key", "Down"), 2), (("key", "--delay", 0, "3"), 3), (("key", "Left"), 1)]
    answers += [(("mousemove", 5, 5, "click", 1, "mousemove", *right_panel, "click", 1), 3), (("key", "2"), 2)]
    frame = None
    for number, (action, panel) in enumerate(answers, start=1):
        frame = next_trial(screen, frame)
        screen.do(*action)
        row = logged(number)[-1]
        assert int(row["response"]) == panel
        assert np.array_equal(frame, intended_frame(screen, row))
    screen.do("key", "Escape")
    status, printed = screen.finish()
    assert (status, len(read_csv("s/trials.csv"))) == (0, 6)
    assert "paused" in printed
    stored = json.loads(Path("s/session.json").read_text())
    assert stored["calibration"] == "uncalibrated"
    assert stored["sittings"][0]["checks"]["read_back"] == "exact"
    assert "psychopy-lib" in stored["sittings"][0]["software"]


def test_held_and_early_keys_never_answer_and_late_ones_do(screen):
    start(screen, "practice_trials = 0\nblank_seconds = 1.5\nview_seconds = 1.5\nbreak_every = 2\n")
    begin(screen)
    screen.wait_for_panels()
    screen.do("keydown", "2")
    logged(1)
    screen.do("key", "1", "click", 1)  # during the blank
    screen.wait_for_panels()
    flat = screen.wait_for(lambda frame: all((panel == 128).all() for panel in screen.panels(frame)))
    assert flat[800:900].any()  # the prompt
    screen.do("keyup", "2")
    time.sleep(0.5)
    assert len(read_csv("s/trials.csv")) == 1
    screen.do("key", "3")
    row = logged(2)[1]
    assert row["response"] == "3"
    assert 1.5 <= float(row["view_seconds"]) < float(row["response_seconds"])
    screen.wait_for_text()  # the break
    screen.process.kill()
    screen.process.wait()

    start(screen, Path("p.toml").read_text())
    begin(screen)
    screen.wait_for_panels()
    screen.do("key", "Right", "Escape")
    assert screen.finish()[0] == 0
    assert [(row["sitting"], row["response"]) for row in read_csv("s/trials.csv")] == [
        ("1", "2"),
        ("1", "3"),
        ("2", "3"),
    ]


def test_a_bayesian_session_at_two_jnd_runs_to_its_end(screen):
    protocol = (
        QUICK + 'jnd = 2\nprevious_table = "arizona97"\nvariances = [50, 150]\npool_hl_lh = true\nmax_trials = 4\n'
    )
    start(
        screen, protocol, "--chain", "irreversible", "--procedure", "bayes", command=("run", "s", "--subbands", "Y:LH1")
    )
    instructions = screen.wait_for_text()
    run_tool("setxkbmap", "de", env=screen.env)
    screen.do("key", "p")
    assert np.unique(screen.panels(screen.wait_for_panels())[0][0, :4, 0]).tolist() == [64, 192]
    screen.do("key", "29")  # where QWERTY has Y, and this keyboard has Z
    time.sleep(0.3)
    screen.wait_for_panels()
    screen.do("key", "52")
    screen.wait_for(lambda frame: np.array_equal(frame, instructions))
    screen.do("key", "space")
    frame = None
    for number in range(1, 5):
        frame = next_trial(screen, frame)
        screen.do("key", "1")
        assert np.array_equal(frame, intended_frame(screen, logged(number)[-1], "irreversible"))
        assert all(panel.std() > 0 for panel in screen.panels(frame))
    assert "complete" in screen.finish()[1]
    assert json.loads(Path("s/session.json").read_text())["sittings"][0]["checks"]["pixel_pattern"] == "judged even"


def validation_images():
    original = np.tile(photograph(300, 300), (2, 2, 1))
    save_image("photo.png", original)
    return original, vtlab.decode(vtlab.encode(original), layers=1)


def patch(pixels, row):
    return pixels[int(row["top"]) :, int(row["left"]) :][:512, :512]


def test_validation_shows_two_originals_and_one_decoded_patch(screen):
    original, decoded = validation_images()
    start(screen, "practice_trials = 0\ntrials_per_encoder = 1\n", command=("validate", "s", "photo.png"))
    begin(screen)
    frame = screen.wait_for_panels()
    screen.do("key", "2")
    row = logged(1)[0]
    for place, panel in enumerate(screen.panels(frame), start=1):
        assert np.array_equal(panel, patch(decoded if place == int(row["target"]) else original, row))
    assert screen.finish()[0] == 0


def test_a_search_for_tolerances_shows_each_rung_as_the_encoder_makes_it(screen):
    original = np.tile(photograph(128, 300), (4, 2, 1))[:, :, 1]
    command = ("validate", "s", save_image("photo.png", original))
    start(screen, QUICK + "max_trials = 3\n", "--find-tolerance", command=command)
    begin(screen)
    frame = None
    for number in range(1, 4):
        frame = next_trial(screen, frame)
        screen.do("key", "2")
        row = logged(number)[-1]
        decoded = vtlab.decode(vtlab.encode(original, tolerance=float(row["tolerance"])), layers=1)
        for place, panel in enumerate(screen.panels(frame), start=1):
            assert (panel == patch(decoded if place == int(row["target"]) else original, row)[:, :, None]).all()
    assert "complete" in screen.finish()[1]
    assert len({row["tolerance"] for row in logged(3)}) > 1 and vtlab.analyze_validation("s").source == "measured"


def test_flicker_warns_first_and_alternates_one_panel(screen):
    original, decoded = validation_images()
    start(
        screen,
        QUICK + "trials_per_encoder = 1\nflicker_hz = 1\n",
        "--mode",
        "flicker",
        command=("validate", "s", "photo.png"),
    )
    warning = screen.wait_for_text()
    screen.do("key", "space")
    screen.wait_for_text(unlike=warning)
    screen.do("key", "space")
    first = screen.wait_for_panels(2)
    second = screen.wait_for(lambda frame: not np.array_equal(frame, first))
    screen.do("key", "Right")
    row = logged(1)[0]
    shown = [{screen.panels(frame, 2)[place].tobytes() for frame in (first, second)} for place in range(2)]
    assert shown.pop(int(row["target"]) - 1) == {patch(original, row).tobytes(), patch(decoded, row).tobytes()}
    assert shown == [{patch(original, row).tobytes()}]
    assert row["response"] == "2" and int(row["frames"]) > 1 and int(row["dropped_frames"]) >= 0
    assert "epilepsy" in screen.finish()[1]


@pytest.mark.parametrize(
    ("change", "protocol", "reason"),
    [(("1920", "2560"), QUICK, "but the screen is 1920×1080"), (("", ""), "screen = 1\n", "no screen 1")],
)
def test_the_wrong_screen_is_refused_before_anything_is_stored(screen, change, protocol, reason):
    write(screen.display_file, screen.display_file.read_text().replace(*change))
    start(screen, protocol)
    status, printed = screen.finish()
    assert status == 2 and reason in printed and "Traceback" not in printed
    assert not Path("s/session.json").exists()


class ScreenWithRamp(VirtualScreen):
    """Xorg's dummy driver has the gamma ramp that Xvfb lacks."""

    def _start_server(self, announce_fd):
        config = write(
            self.folder / "xorg.conf",
            'Section "ServerFlags"\nOption "AutoAddDevices" "false"\nEndSection\n'
            'Section "Device"\nIdentifier "d"\nDriver "dummy"\nVideoRam 64000\nEndSection\n'
            'Section "Monitor"\nIdentifier "m"\nHorizSync 5-200\nVertRefresh 5-200\n'
            'Modeline "full" 148.5 1920 2008 2052 2200 1080 1084 1089 1125\nEndSection\n'
            'Section "Screen"\nIdentifier "s"\nDevice "d"\nMonitor "m"\nDefaultDepth 24\n'
            'SubSection "Display"\nDepth 24\nModes "full"\nVirtual 1920 1080\nEndSubSection\nEndSection\n',
        )
        words = [
            "-displayfd",
            announce_fd,
            "-config",
            config,
            "-logfile",
            self.folder / "xorg.log",
            "-noreset",
            "-nolisten",
            "tcp",
        ]
        return subprocess.Popen(
            [need_tool("Xorg"), *map(str, words)], pass_fds=[announce_fd], stderr=subprocess.DEVNULL
        )


def test_a_loaded_gamma_ramp_is_caught(tmp_path):
    with ScreenWithRamp(1920, 1080, tmp_path) as screen:
        if screen.env["DISPLAY"] == ":":
            need_tool("an Xorg that this user may start")
        start(screen)
        begin(screen)
        screen.wait_for_panels()
        screen.do("key", "Escape")
        assert screen.finish()[0] == 0
        assert json.loads(Path("s/session.json").read_text())["sittings"][0]["checks"]["gamma_ramp"] == "identity"
        run_tool("xgamma", "-gamma", 2.2, env=screen.env)
        start(screen)
        status, printed = screen.finish()
        assert status == 2 and "gamma ramp changes" in printed


def test_typed_calibration_shows_each_patch_and_survives_a_stop(screen):
    def type_readings(first, last):
        for number in range(first, last + 1):
            level = (255, 170, 85, 0)[(number - 1) % 4]
            lit = [(1, 1, 1), (1, 0, 0), (0, 1, 0), (0, 0, 1)][(number - 1) // 4]
            meant = [level * gun for gun in lit]
            screen.wait_for(lambda frame, meant=meant: frame[1000:].any() and (frame[540, 960] == meant).all())
            screen.do("type", f"{0.5 + 100 * (level / 255) ** 2:.2f}")
            screen.do("key", "Return")

    words = ("calibrate", "--display", screen.display_file, "--steps", 4, "-o", "lab.toml")
    screen.start(*words)
    type_readings(1, 2)
    screen.wait_for(lambda frame: (frame[540, 960] == 85).all())
    screen.do("key", "Up")
    type_readings(2, 2)
    screen.wait_for(lambda frame: (frame[540, 960] == 85).all())
    screen.do("key", "minus", "7", "Return")
    screen.do("key", "Escape")
    assert screen.finish()[0] == 1
    assert [row["earlier_cd_m2"] for row in read_csv("lab.readings.csv")] == ["", "44.94"]
    screen.start(*words)
    type_readings(3, 16)
    assert screen.finish()[0] == 0
    display = load_display("lab.toml")
    assert (display.black_cd_m2, display.white_cd_m2) == (0.5, 100.5)
    assert [response.gamma for response in display.response] == pytest.approx([2] * 4, abs=0.01)
