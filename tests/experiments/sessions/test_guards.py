"""Each refusal of a session names its cause and changes nothing, and each allowance holds."""

import json
import shutil
from pathlib import Path

import pytest

import vtlab
from tests.support import SAMPLES, SIMULATED, photograph, read_csv, save_image, trials, write
from vtlab.data.csv_output import write_csv

ONE = (*SIMULATED, "--subbands", "Y:HL1")
BAYES = ("--procedure", "bayes")


def stored_files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.name != ".vtlab-lock"}


@pytest.fixture
def refusal(vtlab_cli):
    def run(*words):
        before = stored_files()
        message = vtlab_cli(*words, status=2).err
        assert stored_files() == before
        return message

    return run


@pytest.mark.parametrize(
    ("protocol", "words", "message"),
    [
        ("", ("--xi", 0.3), "linear chain"),
        ("", ("--observer", " "), "Give a short ID"),
        ("", ("--observer", "a" * 201), "Give a short ID"),
        ("", ("--observer", "two\nlines"), "Give a short ID"),
        ("", ("--simulate", "partial.csv"), "Y:HL1"),
        ("pool_hl_lh = true", (), "Remove 'pool_hl_lh'"),
        ("max_trials = 50", (), "need --procedure bayes"),
        ("stop_width_octaves = 1", (), "need --procedure bayes"),
        ('prior = "flat"', (), "need --procedure bayes"),
        ('prior = "steep"', BAYES, "not a known prior"),
        ("stop_rounds_early = true", BAYES, "is for bisection"),
        ("max_trials = 2", (*BAYES, "--subbands", "Y"), "'max_trials' is 2"),
        ("variances = [10, 0]", (), "'variances' is 0"),
        ('variances = [10]\nvariance_table = "v.csv"', (), "Keep one"),
        ('previous_table = "liu2020"', (), "go together"),
        ('jnd = 2\nprevious_table = "arizona97"', (), "measured on the irreversible chain"),
        ('jnd = 2\nprevious_table = "partial.csv"', (), "partial"),
        ('jnd = 2\nprevious_table = "unseen.csv"', (), "nothing to show"),
    ],
)
def test_a_session_that_cannot_run_as_asked_is_not_started(refusal, protocol, words, message):
    write("p.toml", f"version = 1\n{protocol}\n")
    write("partial.csv", "subband,threshold\nY:HL2,4\n")
    write("unseen.csv", "subband,threshold\nY:HL1,inf\n")
    assert message in refusal("run", "s", *ONE, "--protocol", "p.toml", *words)


def test_choices_are_taken_in_any_letter_case(vtlab_cli):
    write("p.toml", "max_trials = 4\ntrials_per_encoder = 2\n")
    assert (
        "need --procedure bayes"
        in vtlab_cli(*("run", "s", *ONE, "--protocol", "p.toml"), "--procedure", "BISECTION", status=2).err
    )
    image = save_image("a.png", photograph(40, 40))
    vtlab_cli("validate", "v", image, *SIMULATED, "--protocol", "p.toml", "--mode", "Flicker")
    stored = json.loads(Path("v/session.json").read_text())
    assert (stored["experiment"], stored["protocol"]["view_seconds"]) == ("flicker", 4)


def test_one_kind_of_session_does_not_resume_the_other(refusal):
    shutil.copytree(SAMPLES / "v1", "old")
    assert "holds a validation session" in refusal("run", "old/validation", *ONE)
    assert "holds a threshold session" in refusal("validate", "old/bayes", "old/original.png", *SIMULATED)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("smaller/a.png",), "a.png: two images"),
        (("--decoded", "absent"), "absent: no such folder"),
        (("--decoded", "empty"), "no image named a"),
        (("--decoded", "smaller"), "size or colours differ"),
        (("--mode", "blink"), "not a known mode"),
    ],
)
def test_a_validation_of_mismatched_images_is_not_started(refusal, words, message):
    Path("smaller").mkdir(), Path("empty").mkdir()
    save_image("a.png", photograph(40, 40)), save_image("smaller/a.png", photograph(30, 40))
    assert message in refusal("validate", "s", "a.png", *words, *SIMULATED)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": "warm-up"}, "not a known kind of trial"),
        ({"response": 4, "correct": 0}, "'response' is 4"),
        ({"target": 0, "correct": 0}, "'target' is 0"),
        ({"target": 1, "response": 2, "correct": 1}, "'correct' disagrees"),
        ({"condition": 9}, "not one of this session's"),
        ({"subband": "Cb:HH5"}, "not one of this session's"),
        ({"step": 0}, "not one of this session's"),
        ({"step": 1e9}, "not one of this session's"),
    ],
)
def test_an_edited_trial_is_refused(refusal, changes, message):
    shutil.copytree(SAMPLES / "v1/bayes", "s")
    rows = read_csv("s/trials.csv")
    rows[5] |= changes
    write_csv(Path("s/trials.csv"), rows)
    assert message in refusal("analyze", "s", "-o", "out")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": "one"}, "damaged"),
        ({"sittings": [3]}, "damaged"),
        ({"version": 0}, "0 is not a session format version"),
        ({"experiment": "rating"}, "not a known experiment"),
        ({"chain": "haar"}, "session.json: 'haar' is not a known chain"),
        ({"procedure": "quest"}, "not a known procedure"),
    ],
)
def test_an_edited_session_file_is_refused(refusal, changes, message):
    shutil.copytree(SAMPLES / "v1/bayes", "s")
    write("s/session.json", json.dumps(json.loads(Path("s/session.json").read_text()) | changes))
    assert message in refusal("analyze", "s", "-o", "out")


def test_a_renamed_input_resumes_and_a_changed_one_does_not(vtlab_cli, refusal):
    for name in ("a", "b"):
        write(f"{name}.csv", "subband,threshold\nY:HL1,16\n")
        write(f"{name}.toml", "width_px = 1920\nheight_px = 1080\npitch_mm = 0.277\ndistance_cm = 60\n")
        assert "complete" in vtlab_cli("run", "s", *ONE, "--simulate", f"{name}.csv", "--display", f"{name}.toml").out
    write("p.toml", "trials_per_encoder = 2\n")
    words = ("validate", "v", save_image("a.png", photograph(40, 40)), *SIMULATED, "--protocol", "p.toml")
    vtlab_cli(*words)
    save_image("a.png", photograph(40, 41))
    assert "images hold other values" in refusal(*words)


def test_a_session_killed_before_its_log_was_made_starts_again(vtlab_cli):
    vtlab_cli("run", "whole", *ONE)
    Path("s").mkdir()
    write("s/session.json", json.dumps(json.loads(Path("whole/session.json").read_text()) | {"sittings": []}))
    vtlab_cli("run", "s", *ONE)
    assert trials("s") == trials("whole")


def test_every_log_that_was_edited_is_kept(vtlab_cli):
    vtlab_cli("run", "s", *ONE)
    edited = [Path("s/trials.csv").read_text().replace(",", mark) for mark in ";\t"]
    for text in edited:
        write("s/trials.csv", text)
        vtlab_cli("run", "s", *ONE)
    assert [path.read_text() for path in sorted(Path("s").glob("trials-as-found-*"))] == edited


@pytest.mark.parametrize(
    "tear", [lambda line: line[:-2] + b"\0" * 9 + b"1", lambda line: line[:-30] + b"\0" * 9 + line[-21:-1]]
)
def test_a_last_line_with_a_hole_from_a_power_cut_is_asked_again(vtlab_cli, tear):
    vtlab_cli("run", "s", *ONE)
    expected, lines = trials("s"), Path("s/trials.csv").read_bytes().splitlines(keepends=True)
    Path("s/trials.csv").write_bytes(b"".join(lines[:-1]) + tear(lines[-1]))
    vtlab_cli("run", "s", *ONE)
    assert trials("s") == expected


def test_a_session_refuses_a_second_one_while_it_runs():
    asked = {"observer": "sim", "display": "asus-pa328q", "subbands": "Y:HL1", "simulate": "liu2020"}
    with pytest.raises(vtlab.InputError, match="another process is running this session"):
        vtlab.run_session("s", **asked, on_progress=lambda *_: vtlab.run_session("s", **asked))
