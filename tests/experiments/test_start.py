"""A lab's own prior, and how long a Bayesian session lasts."""

import json
import shutil
from pathlib import Path

import pytest

import vtlab
from tests.support import SAMPLES, SIMULATED, page_text, read_csv, table_with, trials, write

BAYES = (*SIMULATED, "--procedure", "bayes", "--subbands", "Y:HL1,Cb:HL3")


def first_step(folder):
    return next(float(row["step"]) for row in trials(folder) if row["kind"] == "main" and row["subband"] == "Y:HL1")


@pytest.mark.slow
def test_a_prior_steers_the_session_and_is_stored_with_it(vtlab_cli):
    write("anna.csv", "subband,threshold,source,flags\nY:HL1,3,measured,anna dozed\n")
    vtlab_cli("run", "published", *BAYES)
    assert "anna dozed" in vtlab_cli("run", "whole", *BAYES, "--prior", "anna.csv").err
    assert first_step("whole") < first_step("published") / 2
    shutil.copytree("whole", "s")
    write("s/trials.csv", "".join(Path("s/trials.csv").read_text().splitlines(True)[:5]))
    assert "the prior was anna.csv, not liu2020" in vtlab_cli("run", "s", *BAYES, "--prior", "liu2020", status=2).err
    Path("anna.csv").unlink()
    vtlab_cli("run", "s", *BAYES)
    assert trials("s") == trials("whole")
    vtlab_cli("analyze", "s", "-o", "out")
    assert "prior from anna.csv (measured)" in page_text("out/report.html")
    stored = json.loads(Path("s/session.json").read_text())
    stored["priors"][0]["levels"].pop()
    write("s/session.json", json.dumps(stored))
    assert "does not match" in vtlab_cli("run", "s", *BAYES, status=2).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--prior", "liu2020", "--procedure", "bisection"), "needs --procedure bayes"),
        (("--prior", "liu2020", "--protocol", "flat.toml"), "is not flat"),
        (("--prior", "arizona97"), "on the irreversible chain"),
        (("--prior", "other.csv"), "no thresholds that apply"),
    ],
)
def test_a_prior_that_cannot_be_used_is_refused(vtlab_cli, words, message):
    write("flat.toml", 'prior = "flat"\n'), write("other.csv", "subband,threshold\nY:HH3,4\n")
    assert message in vtlab_cli("run", "s", *BAYES, *words, status=2).err
    assert not Path("s").exists()


def test_a_coarser_display_starts_at_finer_steps(vtlab_cli):
    write("near.toml", "width_px = 3840\nheight_px = 2160\npitch_mm = 0.1845\ndistance_cm = 30\n")
    vtlab_cli("run", "paper", *BAYES), vtlab_cli("run", "near", *BAYES, "--display", "near.toml")
    assert first_step("near") < first_step("paper") / 2


@pytest.mark.slow
def test_a_paused_version_1_session_resumes_within_its_budget_and_finds_the_surprise(vtlab_cli):
    shutil.copytree(SAMPLES / "v1/surprising", "s")
    write("s/trials.csv", "".join(Path("s/trials.csv").read_text().splitlines(True)[:250]))
    vtlab.save_table(table_with(Y_HH1=12, Cb_LH2=7), "surprising.csv")
    vtlab_cli("run", "s", *SIMULATED[:4], "--simulate", "surprising.csv")
    rows = read_csv("s/trials.csv")
    assert rows[:249] == read_csv(SAMPLES / "v1/surprising/trials.csv")[:249]
    assert sum(row["kind"] == "main" for row in rows) == 560
    table = vtlab.analyze("s").table
    assert [table[name].step for name in ("Y:HH1", "Cb:LH2")] == pytest.approx([12, 7], rel=0.45)


def test_a_partial_prior_from_another_distance_serves_where_it_can(vtlab_cli):
    write("near.csv", "subband,threshold,ppd\nCb:HL2,4,28.38\nY:HL3,1,28.38\n")
    vtlab_cli("run", "s", *BAYES, "--prior", "near.csv")
    assert [level is None for level in json.loads(Path("s/session.json").read_text())["priors"][0]["levels"]] == [
        True,
        False,
    ]
