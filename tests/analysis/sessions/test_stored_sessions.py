"""Leaving data out, joining one observer's sessions, and counting a copy once."""

import json
import shutil
from pathlib import Path

import pytest

import vtlab
from tests.support import SAMPLES, answered, change_log, page_text, read_csv, simulate, table_with, write
from vtlab.analysis.subbands.result_rows import threshold_rows
from vtlab.inference.subband_posterior import SubbandPosterior

FOUR = "Y:HL1,Y:LH1,Cb:HL3,Cr:HL3"


def cut_log(folder, trials):
    write(f"{folder}/trials.csv", "".join(Path(folder, "trials.csv").read_text().splitlines(True)[: trials + 1]))


@pytest.mark.slow
def test_a_sitting_or_some_trials_are_left_out_and_the_methods_say_so(vtlab_cli):
    cut_log(simulate("s", subbands=FOUR, procedure="bayes"), 80)
    simulate("s", subbands=FOUR, procedure="bayes")
    change_log("s", lambda row: answered(row, False) if row["sitting"] == "2" else row)
    assert "guessed from trial" in " ".join(vtlab.analyze("s").warnings)
    assert (
        "guessed" not in vtlab_cli("analyze", "s", "-o", "out", "--exclude-sitting", 2, "--exclude-trials", "10:19").err
    )
    kept = [r for r in read_csv("s/trials.csv")[:80] if r["kind"] == "main" and not 10 <= int(r["trial"]) <= 19]
    assert sum(int(row["trials"]) for row in read_csv("out/thresholds.csv")) == len(kept)
    assert f"excluded sitting 2 and trials 10 to 19 of s, which leaves {len(kept)} main" in page_text("out/report.html")
    same = vtlab.analyze("s", exclude_trials=[(10, 19), "s=81:9999"])
    assert same.table.checksum == vtlab.load_table("out/thresholds.csv").checksum
    assert (~same.trials.excluded).sum() == 70


def test_a_bisection_that_lost_trials_is_estimated_from_the_rest():
    simulate("s", subbands="Y:HL1,Y:LH1,Cb:HL3")
    whole, log = vtlab.analyze("s"), read_csv("s/trials.csv")
    second = [int(row["trial"]) for row in log if row["condition"] == "2"]
    result = vtlab.analyze("s", exclude_trials=[(second[-10], len(log))])
    assert result.table["Y:HL1"] == whole.table["Y:HL1"] and len(result.table.thresholds) == 2
    assert (result.table["Y:LH1"].trials, result.table["Y:LH1"].step) == (60, pytest.approx(7, abs=2))
    assert list(result.results.real_step.notna()) == [False, True]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a --exclude-sitting 3", "no trial is from sitting 3"),
        ("a --exclude-sitting 1", "no main trial is left"),
        ("a --exclude-sitting last", "Write it like 2"),
        ("a --exclude-trials 5", "Write it like 100:250"),
        ("a --exclude-trials 9:5", "from 1 to 74"),
        ("a --exclude-trials 80:90", "from 1 to 74"),
        ("a b --exclude-trials 5:9", "like a=5:9"),
        ("a b --exclude-sitting c=1", "which of the sessions"),
    ],
)
def test_an_exclusion_that_is_not_clear_is_refused(vtlab_cli, words, message):
    shutil.copytree(SAMPLES / "v1/bisection", "a"), shutil.copytree(SAMPLES / "v1/bayes", "b")
    assert message in vtlab_cli("analyze", *words.split(), "-o", "out", status=2).err
    assert not Path("out").exists()


def observers(*folders):
    result = vtlab.analyze(folders)
    return [(row["observers"], row["trials"]) for row in threshold_rows(result._findings)], " ".join(result.warnings)


def test_one_observers_sessions_are_joined_and_two_observers_are_not():
    simulate("a", observer="Anna", subbands="Y:HL1,Y:LH1")
    simulate("b", observer="anna", subbands="Y:HL1", seed=2)
    simulate("c", observer="ben", subbands="Y:HL1")
    counts, warned = observers("a", "b")
    assert counts == [(1, 140), (1, 70)] and "joined as one observer" in warned and "other sessions" not in warned
    assert observers("a", "c") == ([(2, 140), (1, 70)], "")


@pytest.mark.slow
def test_two_people_under_one_name_are_flagged():
    simulate("a", observer="x", subbands=FOUR, procedure="bayes")
    simulate(
        "b",
        table_with(Y_HL1=40, Y_LH1=20, Cb_HL3=20, Cr_HL3=20),
        observer="x",
        subbands=FOUR,
        procedure="bayes",
        seed=2,
    )
    assert "than in the other sessions under this name" in observers("a", "b")[1]


@pytest.mark.parametrize("version", [1, 2])
def test_a_copy_is_not_a_second_observer_even_when_renamed_or_cut_short(version):
    shutil.copytree(SAMPLES / "v1/bisection", "a") if version == 1 else simulate("a", subbands="Y:HL1")
    stored = json.loads(Path("a/session.json").read_text()) | {"simulated_from": None}
    write("a/session.json", json.dumps(stored))
    shutil.copytree("a", "b")
    write("b/session.json", json.dumps(stored | {"observer": "ben"}))
    assert observers("a", "b") == ([(1, 70)], "b is a copy of a, so it is left out")
    cut_log("a", 40)
    assert observers("a", "b") == ([(1, 70)], "a is a copy of b, so it is left out")


def test_copies_that_went_on_apart_count_their_shared_trials_once():
    cut_log(simulate("a", subbands="Y:HL1"), 33)
    shutil.copytree("a", "b")
    simulate("a", subbands="Y:HL1"), simulate("b", observer="a", subbands="Y:HL1")
    assert observers("a", "b")[0] == [(1, 70)]  # a simulation repeats itself
    for folder in "ab":
        write(
            f"{folder}/session.json",
            json.dumps(json.loads(Path(folder, "session.json").read_text()) | {"simulated_from": None}),
        )
    counts, warned = observers("a", "b")
    shared = sum(row["kind"] == "main" for row in read_csv("a/trials.csv")[:33])
    assert counts == [(1, 140 - shared)] and "b shares 33 trials with a" in warned


def test_a_rehearsal_is_not_joined_to_the_person():
    simulate("a", observer="anna", subbands="Y:HL1"), simulate("b", observer="anna", subbands="Y:HL1", seed=2)
    write("a/session.json", json.dumps(json.loads(Path("a/session.json").read_text()) | {"simulated_from": None}))
    assert observers("a", "b") == ([(2, 140)], "")


def test_a_lone_session_builds_one_posterior(monkeypatch):
    simulate("s", subbands=FOUR, procedure="bayes")
    built, build = [], SubbandPosterior.__init__
    monkeypatch.setattr(SubbandPosterior, "__init__", lambda *arguments: built.append(build(*arguments)))
    assert not vtlab.analyze("s").warnings and len(built) == 1
