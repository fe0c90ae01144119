"""Yes/no fits, of simulated answers but for quickpsy's."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import vtlab
from tests.support import shared, write

LEVELS = np.linspace(-9, 3, 9)
RATES = 0.2 + 0.7 * stats.norm.cdf(LEVELS, -3, 1.5)
OPTIONS = {"yes_no": True, "log_levels": False, "sigmoid": "gaussian"}


@pytest.mark.slow
@pytest.mark.parametrize("criterion", [None, 0.3, 0.5, 0.8])
@pytest.mark.parametrize("sign", [1, -1])
def test_both_asymptotes_are_recovered_from_a_rising_or_falling_curve(criterion, sign):
    found = vtlab.fit(sign * LEVELS, np.round(2000 * RATES), 2000, criterion=criterion, **OPTIONS)
    truth = sign * stats.norm.ppf(((criterion or 0.55) - 0.2) / 0.7, -3, 1.5)
    assert found.threshold == pytest.approx(truth, abs=0.05) and found.ci_low < truth < found.ci_high
    assert (found.guess, found.lapse, found.criterion) == pytest.approx((0.2, 0.1, criterion or 0.55), abs=0.01)
    assert found.predict(sign * LEVELS) == pytest.approx(RATES, abs=0.01)
    assert ["slope is negative" in warning for warning in found.warnings] == [True] * (sign < 0)


def test_logarithmic_levels():
    found = vtlab.fit(np.exp(LEVELS), np.round(500 * RATES), 500, yes_no=True, sigmoid="gaussian")
    assert found.threshold == pytest.approx(math.exp(-3), rel=0.05)


@pytest.mark.outside_data
def test_quickpsys_data_agree_with_psignifit(vtlab_cli):
    words = "--yes-no --linear --sigmoid gaussian --level phase --correct resp --group participant,cond --json"
    fits = vtlab_cli("fit", shared("measurements/quickpsy_yes_no.csv"), *words.split()).json()
    fits.sort(key=lambda found: list(found["group"].values()))
    theirs = [-85.6, -123.4, -102.7, -136.5, -88.2, -124.6]  # psignifit 4.3's modes
    for found, threshold in zip(fits, theirs, strict=True):
        assert abs(found["threshold"] - threshold) < (found["ci_high"] - found["ci_low"]) / 6


def test_the_table_and_the_plot_say_yes(vtlab_cli):
    write("d.csv", "level,n_yes,n_no\n-2,8,32\n-1,10,30\n0,24,16\n1,38,2\n2,39,1")
    printed = vtlab_cli("fit", "d.csv", "--yes-no", "--linear", "--plot", "d.svg").out
    assert "guess" in printed and 'proportion "yes"' in Path("d.svg").read_text().replace("&quot;", '"')
    assert "--linear" in vtlab_cli("fit", "d.csv", "--yes-no", status=2).err


@pytest.mark.parametrize(
    ("levels", "yes", "criterion", "bounds", "reason"),
    [
        ([1, 2, 3], [0, 0, 0], None, (3, math.inf), "every answer was no"),
        ([1, 2, 3], [30, 30, 30], None, (-math.inf, 1), "every answer was yes"),
        ([1, 2, 3], [9, 10, 9], None, (-math.inf, math.inf), "do not clearly change"),
        ([1], [22], None, (-math.inf, math.inf), "one level"),
        ([1, 2, 3, 4], [9, 3, 0, 0], 0.5, (-math.inf, 1), "beyond the levels"),
    ],
)
def test_data_that_fix_no_threshold(levels, yes, criterion, bounds, reason):
    found = vtlab.fit(levels, yes, 30, criterion=criterion, **OPTIONS)
    assert (found.threshold, found.guess, (found.ci_low, found.ci_high)) == (None, None, bounds)
    assert reason in found.warnings[0] and found.plot() and np.isnan(found.predict([1])).all()


def test_half_a_curve_is_warned_of():
    found = vtlab.fit([1, 2, 3, 4, 5], [2, 5, 20, 45, 70], 100, **OPTIONS)
    assert "short of where the curve flattens" in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("words", "message"),
    [("", "exactly one"), ("--yes-no --alternatives 2", "exactly one"), ("--yes-no --criterion 50", "between 0 and 1")],
)
def test_the_task_is_checked_before_the_file(vtlab_cli, words, message):
    assert message in vtlab_cli("fit", "absent.csv", *words.split(), status=2).err
