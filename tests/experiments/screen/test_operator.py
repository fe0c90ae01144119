"""What the operator sees of the one-pixel pattern, what is recorded of it, and the check's last word."""

import json
import time
import types
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from tests.experiments.screen.test_real_window import QUICK, begin, logged, next_trial, start
from tests.support import read_csv, write
from vtlab import InputError
from vtlab.experiments.screen import computer_check, window


def wait_for_pattern(screen):
    return screen.wait_for(lambda frame: screen.panels(frame)[0][0, :4, 0].tolist() == [64, 192, 64, 192])


def verdicts():
    sittings = json.loads(Path("s/session.json").read_text("utf-8"))["sittings"]
    return [sitting["checks"]["pixel_pattern"] for sitting in sittings]


@pytest.mark.screen
def test_an_uneven_pattern_is_recorded_and_comes_first_until_it_is_judged_even(screen):
    protocol = QUICK + 'continue_key = "p"\n'  # so the pattern's letter is O
    start(screen, protocol)
    screen.wait_for_text()
    screen.do("key", "o")
    wait_for_pattern(screen)
    screen.do("key", "n")
    status, printed = screen.finish()
    assert (status, verdicts()) == (2, ["judged uneven"]) and "scaled on its way" in printed

    start(screen, protocol)
    pattern = wait_for_pattern(screen)
    screen.do("key", "space")
    time.sleep(0.3)
    assert np.array_equal(wait_for_pattern(screen), pattern)
    screen.do("key", "y")
    screen.wait_for_text()
    screen.do("key", "p")
    screen.wait_for_panels()
    screen.do("key", "1", "Escape")
    assert (screen.finish()[0], verdicts()) == (0, ["judged uneven", "judged even"])
    assert [row["sitting"] for row in read_csv("s/trials.csv")] == ["2"]


@pytest.mark.screen
def test_a_double_click_answers_one_trial(screen):
    start(screen, "practice_trials = 0\nblank_seconds = 0\nview_seconds = 60\n")
    begin(screen)
    first = screen.wait_for_panels()
    screen.do("mousemove", 960, 540, "click", "--repeat", 2, "--delay", 350, 1)
    next_trial(screen, first)
    screen.do("key", "3")
    assert [row["response"] for row in logged(2)] == ["2", "3"]


@pytest.mark.parametrize(("keys", "verdict"), [('["f", "j"]', "A flicker session can"), ("[]", "A session can")])
def test_the_check_says_when_it_holds_only_for_flicker(vtlab_cli, monkeypatch, keys, verdict):
    monkeypatch.setattr(computer_check, "check_computer", lambda *_: [computer_check.Finding("keys", "passed", "")])
    protocol = write("p.toml", f"answer_keys = {keys}")
    assert verdict in vtlab_cli("check", "--display", "asus-pa328q", "--protocol", protocol).out


def test_a_16_bit_x_screen_is_refused_before_a_window_is_made(monkeypatch):
    monkeypatch.setattr(window, "sys", types.SimpleNamespace(platform="linux"))
    monkeypatch.setattr(window, "install", mock.Mock(mixed_install=lambda: None))
    monkeypatch.setattr(window, "_screen_exists", lambda _: True)
    monkeypatch.setattr(window, "_x_depth_bits", lambda _: 16)
    monkeypatch.setattr(window, "Window", mock.Mock())
    with pytest.raises(InputError, match="16-bit colour"), window.open_window(0, 0, (1920, 1080), mock.Mock()):
        pass
