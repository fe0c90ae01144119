"""A report opens with its finding, and explains its own terms."""

import dataclasses
import math
from pathlib import Path

import pytest

import vtlab
from tests.support import page_text, simulate
from vtlab.analysis.reports.document import Report
from vtlab.analysis.reports.phrases import bits_against
from vtlab.analysis.reports.terms import TERMS, terms_in
from vtlab.analysis.subbands import own_eyes
from vtlab.analysis.subbands.opening import finding
from vtlab.data.tables import flagged
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.visibility.plausibility import with_doubts


def test_a_page_explains_its_own_terms_after_its_finding():
    report = Report("Title", "Banner")
    report.finding("Two catch trials were missed.")
    report.text("We cannot rule out luck.")
    report.commands(["vtlab encode --tolerance 2"])
    report.save(Path("out"))
    text = page_text("out/report.html")
    assert text.index("were missed") < text.index("mean): trial, catch trial\n") < text.index("We cannot")


def test_no_meaning_uses_a_term_that_is_left_unexplained():
    for term in TERMS:
        explained = terms_in(term.meaning)
        assert terms_in(" ".join([term.meaning, *(one.meaning for one in explained)])) == explained
        assert "simulated" not in term.meaning


def test_a_tables_finding_speaks_only_of_what_was_measured():
    findings = vtlab.analyze(simulate("s", subbands="Y:HL1,Cb:HH1"), fill_from="liu2020")._findings
    said = finding(findings)
    assert f"For 1 simulated observer, the threshold is a step of {findings.table['Y:HL1'].step:g} (in Y:HL1)" in said
    assert "In 1 other subband" in said and "measured 2 of the 48 subbands, and the table takes 46 more" in said
    assert "in doubt" not in said and "in doubt" in finding(dataclasses.replace(findings, flags=["guessed"]))
    assert "the threshold is infinite in 1 subband" in finding(
        vtlab.analyze(simulate("t", subbands="Cb:HH1"))._findings
    )


@pytest.mark.parametrize(("percent", "words"), [(21.04, "21.0% more"), (-2.2, "2.2% fewer"), (-0.01, "as many")])
def test_a_loss_is_never_called_a_saving(percent, words):
    assert bits_against(percent).startswith(words)


def test_a_flag_in_older_words_is_not_given_twice():
    table = vtlab.Table({"Y:LL5": vtlab.Threshold(math.inf)})
    old = flagged(table, table.thresholds, "coarse luminance error that any sighted person sees went unseen")
    assert len(with_doubts(table)["Y:LL5"].flags) == len(with_doubts(old)["Y:LL5"].flags) == 1


@pytest.mark.parametrize(("ci_high", "comparison"), [(15, "more than"), (math.inf, "about as much as")])
def test_own_eyes_are_called_better_only_if_the_whole_interval_is(ci_high, comparison):
    table = vtlab.Table({"Y:HL1": vtlab.Threshold(13, ci_low=9, ci_high=ci_high)})
    assert f"you saw {comparison}" in own_eyes._finding(table, ["Y:HL1"], is_doubtful=False)


def test_a_limit_is_never_given_as_a_threshold():
    options = {"procedure": "constant", "protocol": Protocol(steps=(2, 3, 4))}
    said = finding(vtlab.analyze(simulate("s", subbands="Y:HL1", **options))._findings)
    assert "no threshold is well known" in said and "left 1 subband uncertain" in said


def test_a_finding_names_its_pool_and_its_criterion():
    folders = [simulate(f"s{n}", f"liu2020-s{n}", subbands="Y:HL2,Cb:HH1", observer=f"s{n}") for n in (1, 2)]
    said = finding(vtlab.analyze(folders, pool="median", use_fit=True, criterion=0.8)._findings)
    assert "pooled by median" in said and "80% correct" in said and "too hard to see" not in said
