"""Falling curves, blank trials, fixed parameters, jsPsych's JSON and named answers."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from tests.support import write

LEVELS, RIGHT = [1, 2, 4, 8], [21, 26, 35, 40]
TRIALS = [(level, trial < right) for level, right in zip(LEVELS, RIGHT, strict=True) for trial in range(40)]
EXPECTED = pytest.approx(vtlab.fit(LEVELS, RIGHT, 40, alternatives=2).threshold)


@settings(max_examples=10)
@given(st.floats(1.5, 6), st.integers(2, 4))
def test_a_falling_curve_mirrors_a_rising_one(threshold, alternatives):
    levels = np.geomspace(0.5, 16, 7)
    right = np.rint(60 * (1 - (1 - 1 / alternatives) * 2 ** -((levels / threshold) ** 2)))
    rising, falling = (vtlab.fit(x, right, 60, alternatives=alternatives) for x in (levels, 1 / levels))
    assert (1 / falling.threshold, -falling.slope) == pytest.approx((rising.threshold, rising.slope))
    assert falling.predict(1 / levels) == pytest.approx(rising.predict(levels)) and falling.warnings == rising.warnings


@pytest.mark.parametrize(("blank_right", "is_odd"), [(20, False), (33, True), (8, True)])
def test_blank_trials_are_counted_and_compared_with_chance(blank_right, is_odd):
    result = vtlab.fit([0, *LEVELS], [blank_right, *RIGHT], 40, alternatives=2)
    assert (result.threshold, result.blank_correct, result.blank_total) == (EXPECTED, blank_right, 40)
    assert any("blank trials" in warning for warning in result.warnings) == is_odd and result.predict(0) == 0.5


def test_blank_trials_fix_a_yes_no_curves_foot_and_are_no_part_of_a_falling_one():
    assert vtlab.fit([0, *LEVELS], [150, *RIGHT], [400, *[40] * 4], yes_no=True).guess == pytest.approx(0.375, abs=0.03)
    assert "cannot be a blank" in vtlab.fit([0, *LEVELS], [40, *RIGHT[::-1]], 40, alternatives=2).warnings[-1]


def test_a_fixed_lapse_rate_and_slope_are_kept_and_narrow_the_interval():
    free, fixed = (vtlab.fit(LEVELS, RIGHT, 40, alternatives=2, **given) for given in ({}, {"lapse": 0, "slope": 6}))
    assert (fixed.lapse, fixed.slope) == (0, 6) and fixed.ci_high / fixed.ci_low < free.ci_high / free.ci_low
    assert vtlab.fit(LEVELS, RIGHT, 40, alternatives=2, lapse=0.2).predict(99) == pytest.approx(0.8)
    assert "slope's sign" in vtlab.fit(LEVELS, RIGHT, 40, alternatives=2, slope=-3).warnings[0]
    for bad in ({"lapse": 0.25}, {"lapse": -1}, {"slope": 0}, {"slope": float("nan")}):
        with pytest.raises(vtlab.InputError):
            vtlab.fit(LEVELS, RIGHT, 40, alternatives=2, **bad)


@pytest.mark.parametrize(
    "saved",
    [
        json.dumps,
        lambda rows: json.dumps({"trials": rows}, indent=1),
        lambda rows: f"{json.dumps(rows[:50])}\n{json.dumps(rows[50:])}",
    ],
)
def test_jspsychs_json(vtlab_cli, saved):
    rows = [{"trial_type": "quiz", "correct": True, "response": {"Q0": "a"}}]
    rows += [{"trial_type": "image-keyboard-response", "Contrast": level, "correct": right} for level, right in TRIALS]
    words = ("fit", "a.json", "--level", "contrast", "--alternatives", 2, "--json")
    write("a.json", saved(rows))
    result = vtlab_cli(*words).json()
    assert (result["threshold"], result["skipped_lines"]) == (EXPECTED, {"no_trial": [1]})
    write("a.json", saved(rows)[:-9])
    assert "cut short" in vtlab_cli(*words, status=2).err


def test_named_answers(vtlab_cli):
    def fit(rows, *more, status=0):
        write("a.csv", "\n".join(["level,tilt,answer", *rows]))
        return vtlab_cli("fit", "a.csv", "--alternatives", 2, "--response", "answer", *more, "--json", status=status)

    rows = [
        f"{level},{shown},{(shown if right else other).upper()}"
        for (level, right), (shown, other) in zip(TRIALS, [("cw", "ccw"), ("ccw", "cw")] * 80, strict=True)
    ]
    result = fit([*rows, "4,cw,"], "--target", "tilt").json()
    assert (result["threshold"], result["skipped_rows"]) == (EXPECTED, 1)
    assert "'space'" in fit([*rows, "4,cw,space"], "--target", "tilt").err
    assert "no response ever equals" in fit(["1,cw,f", "2,ccw,j"], "--target", "tilt", status=2).err
    assert "'tilt' is empty" in fit([*rows, "4,,cw"], "--target", "tilt", status=2).err
    assert "go together" in fit(rows, status=2).err


@pytest.mark.parametrize(
    ("right", "total", "said"), [([10, 9, 9, 8, 7], 10, "seem to get worse"), ([20, 15, 9, 6, 1], 40, "below chance")]
)
def test_data_that_may_not_rise_get_no_bounds(right, total, said):
    fit = vtlab.fit([10, 30, 50, 70, 90], right, total, alternatives=2)
    assert (fit.ci_low, fit.ci_high) == (0, float("inf")) and said in fit.warnings[0]
