import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import vtlab
from tests.support import read_csv, shared, write

LEVELS = np.geomspace(1, 8, 7)


def weibull(levels, scale=3.0, slope=3.0, guess=0.5, lapse=0.02):
    return guess + (1 - guess - lapse) * stats.weibull_min.cdf(levels, slope, scale=scale)


@pytest.mark.outside_data
def test_psignifits_demonstration_data(vtlab_cli):
    found = vtlab_cli("fit", shared("measurements/psignifit_demo_2afc.csv"), "--alternatives", 2, "--json").json()
    assert found["threshold"] == pytest.approx(0.0046, rel=0.03)
    assert found["ci_low"] < 0.0046 < found["ci_high"] < 1.3 * found["ci_low"]


@pytest.mark.outside_data
def test_groups_and_other_column_names(vtlab_cli):
    path = shared("measurements/ecc2_4afc.csv")
    words = (
        "--alternatives",
        4,
        "--level",
        "Contr",
        "--correct",
        "Correct",
        "--incorrect",
        "Incorrect",
        "--group",
        "task,Size",
    )
    fits = vtlab_cli("fit", path, *words, "--json", "--plot", "fits.svg").json()
    assert len(fits) == 8 and "<svg" in Path("fits.svg").read_text()
    for found in fits:
        rows = [row for row in read_csv(path) if found["group"].items() <= row.items()]
        rates = [int(row["Correct"]) / (int(row["Correct"]) + int(row["Incorrect"])) for row in rows]
        crossing = math.exp(
            np.interp(0.75, np.maximum.accumulate(rates), [math.log(float(row["Contr"])) for row in rows])
        )
        assert found["threshold"] == pytest.approx(crossing, rel=0.08)


@pytest.mark.parametrize(
    ("sigmoid", "curve"),
    [
        ("weibull", stats.weibull_min(3, scale=3).cdf),
        ("logistic", stats.fisk(4, scale=3).cdf),
        ("gaussian", stats.lognorm(0.4, scale=3).cdf),
    ],
)
@pytest.mark.parametrize("criterion", [0.6, 0.82])
def test_each_sigmoid_recovers_scipys_curve(sigmoid, curve, criterion):
    levels = np.geomspace(0.5, 20, 14)
    rates = 1 / 3 + (2 / 3 - 0.03) * curve(levels)
    found = vtlab.fit(levels, np.round(3000 * rates), 3000, alternatives=3, criterion=criterion, sigmoid=sigmoid)
    assert found.threshold == pytest.approx(
        optimize.brentq(lambda x: 1 / 3 + (2 / 3 - 0.03) * curve(x) - criterion, 1, 9), rel=0.01
    )
    assert found.predict(levels) == pytest.approx(rates, abs=0.01)


@pytest.mark.slow
def test_intervals_hold_the_truth():
    rng, truth = np.random.default_rng(0), optimize.brentq(lambda x: weibull(x) - 0.75, 1, 8)
    fits = [vtlab.fit(LEVELS, rng.binomial(30, weibull(LEVELS)), 30, alternatives=2) for _ in range(300)]
    assert 0.92 <= np.mean([found.ci_low <= truth <= found.ci_high for found in fits]) <= 0.98


def test_scatter_widens_the_interval_and_is_reported():
    steady = np.round(400 * weibull(LEVELS))
    calm, wild = (
        vtlab.fit(LEVELS, steady + shake, 400, alternatives=2)
        for shake in (0, np.array([40, -40, 45, -45, 10, -40, 0]))
    )
    assert calm.p_value > 0.5 > 0.01 > wild.p_value and wild.overdispersion > 0.1 > calm.overdispersion
    assert wild.ci_high / wild.ci_low > 1.2 * calm.ci_high / calm.ci_low


@pytest.mark.parametrize(
    ("levels", "right", "bounds", "reason"),
    [
        ([1, 2, 4], [30, 30, 30], (0, 1), "every answer was right"),
        ([1, 2, 4], [15, 14, 15], (4, math.inf), "chance"),
        ([2], [23], (0, math.inf), "one level"),
        ([2], [29], (0, 2), "one level"),
        ([1, 2, 4], [29, 30, 29], (0, 1), "below the weakest"),
        ([1, 2, 4, 8], [23, 22, 23, 22], (0, math.inf), "does not clearly rise"),
    ],
)
def test_data_that_fix_no_threshold_give_a_bound(vtlab_cli, levels, right, bounds, reason):
    found = vtlab.fit(levels, right, 30, alternatives=2)
    assert (found.threshold, (found.ci_low, found.ci_high)) == (None, bounds) and reason in found.warnings[0]
    write("d.csv", "level,n_correct,n_total\n" + "".join(f"{x},{n},30\n" for x, n in zip(levels, right, strict=True)))
    result = vtlab_cli("fit", "d.csv", "--alternatives", 2, "--json")
    assert result.json()["threshold"] is None and "Infinity" not in result.out and reason in result.err


def test_a_row_a_trial_equals_counts_and_staircases_work(vtlab_cli):
    right = np.round(20 * weibull(LEVELS)).astype(int)
    rows = [
        f"{level:.6f};{'Yes' if n < k else 'no'}" for level, k in zip(LEVELS, right, strict=True) for n in range(20)
    ]
    found = vtlab_cli("fit", write("d.csv", "Level;Correct\n" + "\n".join(rows)), "--alternatives", 2, "--json").json()
    assert found["threshold"] == pytest.approx(vtlab.fit(LEVELS, right, 20, alternatives=2).threshold, rel=1e-4)
    rng = np.random.default_rng(0)
    levels = rng.uniform(1, 6, 5000)
    assert vtlab.fit(levels, rng.random(5000) < weibull(levels), alternatives=2).threshold == pytest.approx(
        2.71, rel=0.04
    )


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.floats(1e-3, 1e3), st.integers(0, 50), st.integers(0, 50)), min_size=1, max_size=8),
    st.booleans(),
)
def test_any_counts_give_an_ordered_result_that_scales_with_the_units(rows, log_levels):
    levels, right, wrong = np.array(rows).T
    found, scaled = (
        vtlab.fit(levels * unit, right, right + wrong + 1, alternatives=3, log_levels=log_levels) for unit in (1, 1024)
    )
    assert found.ci_low <= (found.threshold or found.ci_low) <= found.ci_high
    assert scaled.threshold == (found.threshold and pytest.approx(1024 * found.threshold, rel=1e-3))
