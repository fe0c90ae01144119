import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vtlab.experiments.ladders.codecs import TOLERANCES
from vtlab.experiments.procedures.tolerance_search import ToleranceSearch
from vtlab.inference.psychometric import proportion_correct
from vtlab.inference.tolerance_evidence import ToleranceEvidence
from vtlab.inference.tolerance_scales import ToleranceScale

RUNGS = np.array(TOLERANCES, float)
STRAIGHT = ToleranceScale(RUNGS, np.log(RUNGS))


def searched(truths, trials, seed, guess=1 / 3):
    search, rng = ToleranceSearch([STRAIGHT] * len(truths), guess, trials), np.random.default_rng(seed)
    while question := search.ask():
        picture, rung = question
        chance = proportion_correct(math.log(RUNGS[rung] / truths[picture]), 3.2, guess, 0.02)
        search.tell(picture, rung, rng.random() < chance)
    return search.evidence


def told(*answers, scale=STRAIGHT):
    """Each of `answers` is one picture's (right, wrong) by tolerance."""
    evidence = ToleranceEvidence([scale] * len(answers), 1 / 3)
    for picture, own in enumerate(answers):
        for tolerance, (right, wrong) in own.items():
            for correct in [True] * right + [False] * wrong:
                evidence.tell(picture, TOLERANCES.index(tolerance), correct)
    return evidence.estimates()


def test_twelve_images_an_octave_apart_in_300_trials():
    errors, covered = [], []
    for seed in range(2):
        truths = 2 ** np.random.default_rng([seed, 1]).standard_normal(12)
        for found, truth in zip(searched(truths, 300, seed).estimates(), truths, strict=True):
            errors.append(math.log2(found.tolerance / truth))
            covered.append(found.ci_low <= truth <= found.ci_high)
    assert np.sqrt(np.mean(np.square(errors))) < 0.3 and np.mean(covered) >= 0.9


@pytest.mark.parametrize("guess", [1 / 3, 1 / 2])
def test_past_either_end_of_the_ladder(guess):
    never, always, usual = searched([1e4, 1e-4, 1], 100, seed=1, guess=guess).estimates()
    assert never.tolerance == math.inf and 8 <= never.ci_low <= 16
    assert always[:3] == (0, 0, TOLERANCES[0])
    assert usual.ci_low < 1 < usual.ci_high < 2


AT_FOUR = {2.5: (4, 6), 4: (15, 5), 6.3: (10, 0)}


def test_other_images_place_an_estimate_but_do_not_vouch_for_it():
    *_, all_right, one_wrong, two_lucky = told(*[AT_FOUR] * 8, {5: (3, 0)}, {4: (2, 1)}, {4: (9, 0), 1: (0, 2)})
    assert all_right.median > 3 and all_right[:2] == (0, 0)
    assert one_wrong.tolerance > 3 and one_wrong.ci_low == 0
    assert two_lucky.median > 2 and two_lucky.ci_low <= 1


def test_an_estimate_is_lowered_to_what_its_own_trials_support():
    found = told(*[AT_FOUR] * 8, {6.3: (3, 0), 0.125: (0, 2)})[-1]
    assert found.tolerance < 0.7 * found.median and found.ci_low <= 0.125


def test_the_lower_end_does_not_lean_on_other_images():
    """Two wrong answers in ten could be lapses."""
    assert told(*[AT_FOUR] * 8, {4: (8, 2)})[-1].ci_low < 1.5


def test_never_seen_needs_wrong_answers_at_the_top():
    unseen = {16: (4, 8)}
    *_, few, lower_down, enough = told(unseen, unseen, unseen, {16: (0, 2)}, {11: (6, 14)}, {16: (1, 5)})
    assert few.median == math.inf and (few.tolerance, lower_down.tolerance, enough.tolerance) == (16, 16, math.inf)
    assert lower_down.ci_low <= 11
    assert told({16: (20, 7), 8: (3, 7)})[0].tolerance <= 16  # more wrong answers than lapses, but seen


def test_a_picture_is_safe_where_it_is_exact():
    exact_at_first = ToleranceScale(RUNGS, np.where(RUNGS <= 0.25, -math.inf, np.log(RUNGS)))
    assert told({0.32: (20, 0)}, scale=exact_at_first)[0][:3] == (0.25, 0.25, 0.32)
    search = ToleranceSearch([ToleranceScale(RUNGS, RUNGS - math.inf), exact_at_first], 1 / 3, 20)
    while question := search.ask():
        assert question[0] == 1 and RUNGS[question[1]] > 0.25
        search.tell(*question, True)
    assert search.evidence.estimates()[0][:2] == (math.inf, 16)


@given(st.lists(st.sampled_from([-math.inf, -2, -1, -0.5, 0, 1]), min_size=21, max_size=21), st.floats(-3, 2))
def test_no_rung_below_a_tolerance_passes_its_level_however_the_error_wanders(levels, level):
    tolerance = float(ToleranceScale(RUNGS, np.array(levels, float)).tolerance(level))
    assert all(own < level for own, rung in zip(levels, RUNGS, strict=True) if rung < tolerance * (1 - 1e-9))
    assert (tolerance == math.inf) == (max(levels) < level)
    assert tolerance >= RUNGS[np.maximum.accumulate(levels) < level].max(initial=0)
