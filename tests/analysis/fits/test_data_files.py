"""Files as PsychoPy saves them. All the answers are simulated."""

import subprocess
import sys

import pytest

import vtlab
from tests.support import need_package, write
from vtlab.analysis.fits.data_files import Columns, read_observations

HEADER = "contrast,key.keys,key.corr,practice.thisN,blocks.thisN,trials.thisN,participant,\n"
TRIALS = "0.1,left,0,,0,0,p1,\n0.2,up,1,,0,1,p1,\n"
FITTED = [(0.1, 0, 1), (0.2, 1, 1)]
SCRIPT = """
from psychopy import data
conditions = [{"contrast": c} for c in (0.01, 0.02, 0.04, 0.08)]
experiment = data.ExperimentHandler(extraInfo={"participant": "all"}, savePickle=False, saveWideText=False)
experiment.addData("intro.text", "Look, wait, choose, press.\\nReady?")
experiment.nextEntry()
blocks = data.TrialHandler2([{"side": "total"}], 1, name="blocks")
experiment.addLoop(blocks)
for _ in blocks:
    trials = data.TrialHandler2(conditions, 10, method="sequential", name="trials")
    experiment.addLoop(trials)
    for n, trial in enumerate(trials):
        for k in range(300):
            experiment.addData(f"shape{k}.started", n + 0.5)
        right = int(n // 4 < (5, 6, 9, 10)[n % 4])
        trials.addData("key.keys", None if n == 36 else "left")
        trials.addData("key.corr", right)
        trials.addData("mouse.corr", [right])
        experiment.addData("total", n + 1)
        experiment.nextEntry()
    experiment.addData("rest.started", 99.0)
    experiment.nextEntry()
experiment.saveAsWideText("builder.csv")
alone = data.TrialHandler(conditions, 11, method="sequential")
for n, trial in zip(range(40), alone):
    alone.addData("key.corr", int(n // 4 < (5, 6, 9, 10)[n % 4]))
alone.saveAsWideText("stopped.tsv")
"""


def read(text, correct="key.corr"):
    return read_observations(write("d.csv", text), Columns("contrast", correct))


@pytest.mark.lab
def test_files_that_psychopy_itself_wrote(vtlab_cli, monkeypatch, tmp_path):
    need_package("psychopy")
    for name in ("HOME", "APPDATA"):  # where it keeps its preferences
        monkeypatch.setenv(name, str(tmp_path))
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, capture_output=True, timeout=120)
    expected = vtlab.fit([0.01, 0.02, 0.04, 0.08], [5, 6, 9, 10], 10, alternatives=2).threshold
    for name, correct, skipped in (
        ("builder.csv", "key.corr", {"no_trial": [2, 44]}),
        ("builder.csv", "mouse.corr", {"no_trial": [2, 44]}),
        ("stopped.tsv", "key.corr", {"no_answer": [42, 43, 44, 45]}),
    ):
        found = vtlab_cli("fit", name, "--alternatives", 2, "--level", "contrast", "--correct", correct, "--json")
        assert (found.json()["threshold"], found.json()["skipped_lines"]) == (expected, skipped)


def test_skipped_rows_are_counted_in_a_warning_and_in_each_groups_json(vtlab_cli):
    write("d.csv", "\ufefflevel,correct,who,intro.started,\n" + ",,a,0.1,\n" * 7 + "1,0,a,,\n2,None,a,,\n2,1,b,,\n")
    result = vtlab_cli("fit", "d.csv", "--alternatives", 2, "--group", "who", "--json")
    assert result.err.count("skipped 7 rows with no trial (lines 2, 3, 4, 5, 6, 7, ...)") == 1
    assert [found["skipped_rows"] for found in result.json()] == [8, 8]
    assert "skipped 1 row with no answer (line 10)" in result.json()[0]["warnings"]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (",,,,,,p1,", "no_trial"),
        ("None,None,None,,,,p1,", "no_trial"),
        ("0.2,,,,0,,p1,", "no_trial"),  # the outer loop sets the level
        (",left,1,0,,,p1,", "no_trial"),  # practice, with other conditions
        (",space,1,,,,p1,", "no_trial"),  # an instruction that uses the same keyboard
        ("0.2,,,,0,2,p1,", "no_answer"),
        (",,,,0,2,p1,", "no_answer"),
        ("0.2,[],[],,0,2,p1,", "no_answer"),
        ("0.2,None,--,,0,2,p1,", "no_answer"),
        ("0.2,", "no_answer"),
    ],
)
def test_rows_that_are_no_trial(row, reason):
    found = read(HEADER + TRIALS + row)
    assert (found.groups, found.skipped) == ({(): FITTED}, {reason: [4]})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",left,1,,0,2,p1,", "'contrast' is empty"),
        (",left,,,0,2,p1,", "'contrast' is empty"),
        (",left,1", "'contrast' is empty"),
        ("0.2,left,,,0,2,p1,", "a key was pressed"),
        ("0.2x,,,,0,2,p1,", "not a number"),
        ("0.2,left,7,,0,2,p1,", "not 1 or 0"),
        ('0.2,left,"[0, 1]",,0,2,p1,', "Write 1 or 0"),
        ("0.2,left,?,0,,,p1,", "Write 1 or 0"),
        ('0.2,"left,1,,0,2,p1,\n0.2,left",1,,0,3,p1,', "runs on"),
    ],
)
def test_a_damaged_trial_is_refused_by_its_line(row, message):
    with pytest.raises(vtlab.InputError, match=f"line 4.*{message}"):
        read(HEADER + TRIALS + row)


@pytest.mark.parametrize("row", ["4,,40", "4,30,", ",30,40", "4,,", "4,None,40"])
def test_counts_with_a_gap_are_refused(row):
    with pytest.raises(vtlab.InputError, match=r"line 3.*empty"):
        read(f"contrast,n_correct,n_total\n1,20,40\n{row}\n8,39,40", None)


@pytest.mark.parametrize("cell", ["[1]", '"[1, 1]"', "['1']", "[np.int64(1)]", "1.0", "True"])
def test_spellings_of_an_answer(cell):
    assert read(f"contrast,key.corr\n[0.5],{cell}").groups == {(): [(0.5, 1, 1)]}


def test_a_missed_trial_and_practice_are_fitted_with_a_warning():
    found = read(HEADER + "0.4,up,1,0,,,p1,\n" + TRIALS + "0.4,None,0,,0,2,p1,")
    assert len(found.groups[()]) == 4 and not found.skipped
    assert "1 row with no key press (line 5)" in found.warnings[0] and "practice, trials" in found.warnings[1]
    assert not read(HEADER + TRIALS).warnings


def test_a_word_shown_in_a_loop_is_no_label():
    assert not read(HEADER + TRIALS + "0.3,up,1,,0,2,Total,").skipped


def test_columns_that_never_meet_are_named():
    with pytest.raises(vtlab.InputError, match="no row of data has both 'contrast' and"):
        read("contrast,intro.corr\n0.1,\n0.2,", "intro.corr")
