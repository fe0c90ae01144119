"""Fitting a psychometric function, or saying why the data cannot fix one."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from vtlab.analysis.fits.curve import Fit
from vtlab.analysis.fits.posterior import MOST_ASYMPTOTE, Counts, Model, posterior
from vtlab.data.errors import InputError, choose
from vtlab.data.settings import check_range
from vtlab.inference.psychometric import CRITERION, SIGMOIDS

_TAIL = 0.025
_MOST_LEVELS = 100
_SURE_TREND = 2.0  # standard errors
_LEANING_TREND = 1.3  # standard errors
_BELOW_CHANCE_P = 0.002
_CONTRARY_TREND = 3.0
_BLANKS_P = 0.01
_SIMULATIONS = 1000
_TEST_MORE = "test more trials or a wider range"
_FLAT = "the answers do not clearly change across the levels; " + _TEST_MORE
_FALLING = "'yes' grows rarer as the level rises, so the slope is negative; if it should not, check which answer is 1"


def _merged(keys: np.ndarray, x: np.ndarray, right: np.ndarray, total: np.ndarray) -> Counts:
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(which, total)
    return Counts(
        x[first] + np.bincount(which, (x - x[first][which]) * total) / totals, np.bincount(which, right), totals
    )


def _counts(
    levels: ArrayLike, n_correct: ArrayLike, n_total: ArrayLike, log_levels: bool
) -> tuple[Counts, tuple[int, int]]:
    """And the right and the total answers to blank trials."""
    try:
        x, right, total = (
            np.ravel(a) for a in np.broadcast_arrays(*(np.asarray(a, float) for a in (levels, n_correct, n_total)))
        )
    except ValueError as error:
        raise InputError(f"the levels and counts must be lists of numbers, of equal length ({error}).") from error
    if (
        not np.isfinite([x, right, total]).all()
        or (np.mod([right, total], 1) != 0).any()
        or ((right < 0) | (right > total)).any()
    ):
        raise InputError("the levels must be finite, and the counts whole, with n_correct from 0 to n_total.")
    is_blank = (x == 0) & log_levels
    blanks = int(right[is_blank].sum()), int(total[is_blank].sum())
    x, right, total = (column[(total > 0) & ~is_blank] for column in (x, right, total))
    if not len(x):
        raise InputError(f"there are no trials to fit{', apart from blank ones' if blanks[1] else ''}. Add some.")
    if log_levels and x.min() < 0:
        raise InputError(f"the level {x.min():g} has no logarithm. Remove it, or fit on the linear scale (--linear).")
    x = np.log(x) if log_levels else x
    counts = _merged(np.round(x, 9) if log_levels else x, x, right, total)
    if len(counts.x) > _MOST_LEVELS:  # a staircase may never repeat a level
        counts = _merged(np.round((_MOST_LEVELS - 1) * (counts.x - x.min()) / np.ptp(x)), *counts)
    return counts, blanks


def _bounds_without_a_curve(counts: Counts, criterion: float | None) -> tuple[float, float]:
    """If the trials up to some level are together surely above the criterion, the threshold is below that
    level; and the same from the other end. This assumes only that performance does not fall."""
    # A midpoint may lie anywhere that the asymptotes allow.
    least, most = (criterion, criterion) if criterion else ((1 - MOST_ASYMPTOTE) / 2, (1 + MOST_ASYMPTOTE) / 2)
    right, total = counts.right.cumsum().astype(int), counts.total.cumsum().astype(int)
    above = special.bdtrc(right - 1, total, most) < _TAIL
    right, total = counts.right[::-1].cumsum().astype(int), counts.total[::-1].cumsum().astype(int)
    below = (special.bdtr(right, total, least) < _TAIL)[::-1]
    low, high = counts.x[below].max(initial=-math.inf), counts.x[above].min(initial=math.inf)
    return (low, high) if low < high else (-math.inf, math.inf)


def _goodness(counts: Counts, chances: np.ndarray) -> tuple[float, float]:
    """The deviance, and the share of binomial samples from the fitted curve that fit it worse."""

    def deviance(right: np.ndarray) -> np.ndarray:
        expected = counts.total * chances
        return 2 * (
            special.rel_entr(right, expected) + special.rel_entr(counts.total - right, counts.total - expected)
        ).sum(axis=-1)

    samples = np.random.default_rng(0).binomial(counts.total.astype(int), chances, (_SIMULATIONS, len(chances)))
    observed = float(deviance(counts.right))
    return observed, float((1 + np.sum(deviance(samples) >= observed)) / (1 + _SIMULATIONS))


def _trend(counts: Counts) -> float:
    """How surely the proportion rises with the level, in standard errors (the Cochran-Armitage test)."""
    right, total = counts.right.sum(), counts.total.sum()
    if len(counts.x) == 1 or right in (0, total):
        return 0.0
    centred = (counts.x - np.average(counts.x, weights=counts.total)) / np.ptp(counts.x)
    return float(centred @ counts.right * total / math.sqrt(centred**2 @ counts.total * right * (total - right)))


def _why_no_yes_no_threshold(counts: Counts) -> str | None:
    if len(counts.x) == 1:
        return "only one level was tested; test at least four"
    if counts.right.sum() in (0, counts.total.sum()):
        return f"every answer was {'yes' if counts.right.any() else 'no'}; test a wider range of levels"
    if _trend(counts) < _SURE_TREND:
        return _FLAT
    return None


def _why_no_threshold(counts: Counts, guess: float | None) -> str | None:
    if guess is None:
        return _why_no_yes_no_threshold(counts)
    right, total = int(counts.right.sum()), int(counts.total.sum())
    if right == total:
        return "every answer was right; test weaker levels"
    best_level_chance = special.bdtrc(counts.right.astype(int) - 1, counts.total.astype(int), guess).min()
    if special.bdtrc(right - 1, total, guess) > 0.05 and best_level_chance * len(counts.x) > 0.05:
        return "the answers are no better than chance; test stronger levels"
    if _trend(counts) < -_CONTRARY_TREND:
        return "the answers change in the opposite direction to the slope that was given; check the slope's sign"
    return "only one level was tested; test at least three" if len(counts.x) == 1 else None


def _estimate(model: Model) -> dict[str, Any] | str:
    """The curve's values on the sigmoid's axis, or the reason that there are none."""
    x = model.counts.x
    (thresholds, log_slopes, *roots), overdispersion, _ = posterior(model)
    low, threshold, high = thresholds.quantiles((_TAIL, 0.5, 1 - _TAIL))
    # A known slope carries the curve a little way past the levels, which adaptive trials keep close together.
    reach = 1 / model.typical_slope if model.typical_slope else 0
    if not x[0] - reach / 2 <= threshold <= x[-1] + reach / 2:
        if model.guess is None:  # the levels may be mirrored
            return "the criterion is reached beyond the levels tested; test a wider range"
        side = (
            "below the weakest level; test weaker" if threshold < x[0] else "above the strongest level; test stronger"
        )
        return f"the criterion is reached {side} ones"
    if low < x[0] - reach and high > x[-1] + reach:
        return _FLAT if model.guess is None else "performance does not clearly rise across the levels; " + _TEST_MORE
    slope = model.slope or math.exp(log_slopes.quantiles(0.5))
    lapse = float(roots[0].quantiles(0.5)) ** 2 if model.lapse is None else model.lapse
    guess = model.guess or float(roots[1].quantiles(0.5)) ** 2
    deviance, p_value = _goodness(model.counts, model.chances(threshold, slope, lapse, guess))
    warnings = []
    if low < x[0] - reach or high > x[-1] + reach:
        warnings.append("the interval reaches beyond the levels tested, where it depends on the curve's assumed shape")
    ends = model.chances(threshold, slope, lapse, guess)[[0, -1]]
    if model.criterion is None and max(ends[0] - guess, 1 - lapse - ends[1]) > 0.2 * (1 - lapse - guess):
        warnings.append(
            "the levels stop short of where the curve flattens, so its midpoint is partly assumed; test a wider range"
        )
    if p_value < 0.01:
        warnings.append("the data scatter more than the curve explains; look for drift or try another sigmoid")
    # An interval that runs into the end of the prior's range has no real end there.
    open_ends = thresholds.masses[[0, -1]] > 0.2 * thresholds.masses.max()
    return {
        "threshold": threshold,
        "ci_low": -math.inf if open_ends[0] else low,
        "ci_high": math.inf if open_ends[1] else high,
        "slope": slope,
        "lapse": lapse,
        "guess": guess,
        "criterion": model.criterion_at(lapse, guess),
        "overdispersion": overdispersion,
        "deviance": deviance,
        "p_value": p_value,
        "warnings": tuple(warnings),
    }


def _values(model: Model) -> dict[str, Any]:
    """Of a rising curve, or the bounds that stand in for them."""
    values = _why_no_threshold(model.counts, model.guess) or _estimate(model)
    if not isinstance(values, str):
        return values
    low, high = _bounds_without_a_curve(model.counts, model.criterion)
    right, total = int(model.counts.right.sum()), int(model.counts.total.sum())
    if model.guess and special.bdtr(right, total, model.guess) < _BELOW_CHANCE_P:
        low, high = -math.inf, math.inf
        values = "the answers are well below chance; check the alternatives, and whether right and wrong are swapped"
    elif model.guess and not model.slope and right > total * model.guess and _trend(model.counts) < -_LEANING_TREND:
        low, high = -math.inf, math.inf  # the bounds hold only for a curve that rises
        values = "the answers seem to get worse at higher levels, but too few trials show it; add trials"
    return {
        **dict.fromkeys(("threshold", "slope", "lapse", "overdispersion", "deviance", "p_value")),
        "guess": model.guess,
        "criterion": model.criterion or 0.5,
        "ci_low": low,
        "ci_high": high,
        "warnings": (f"no threshold can be estimated: {values}",),
    }


def _falling_values(model: Model) -> dict[str, Any]:
    """A falling curve is the mirror image of a rising one."""
    x, right, total = (column[::-1] for column in model.counts)
    values = _values(dataclasses.replace(model, counts=Counts(-x, right, total), blanks=(0, 0)))
    values.update(ci_low=-values["ci_high"], ci_high=-values["ci_low"])
    if values["threshold"] is not None:
        values.update(threshold=-values["threshold"], slope=-values["slope"])
        if model.guess is None and model.slope is None:
            values["warnings"] = (_FALLING, *values["warnings"])
    elif model.guess is not None:
        values["warnings"] += ("the curve was taken to fall, so a weaker level is a higher number",)
    return values


def _blank_warnings(model: Model, falls: bool) -> Iterator[str]:
    right, total = model.blanks
    if total and falls:
        yield (
            f"the curve falls, so level 0 cannot be a blank, and its {total} trials are left out; "
            "add --linear to include them"
        )
    elif total and model.guess and stats.binomtest(right, total, model.guess).pvalue < _BLANKS_P:
        yield (
            f"{right} of {total} blank trials (level 0) were right, where chance is {model.guess:.0%}; "
            "check the number of alternatives, and whether something other than the stimulus gives the answer away"
        )


def check_fixed(lapse: float | None, slope: float | None, criterion: float | None) -> None:
    most_lapse = MOST_ASYMPTOTE if criterion is None else 1 - criterion
    if lapse is not None and not 0 <= lapse < most_lapse:
        raise InputError(f"the lapse rate is {lapse:g}. Give a proportion from 0 to under {most_lapse:.3g}, like 0.02.")
    if slope is not None and not 1e-9 < abs(slope) < 1e9:
        raise InputError(f"the slope is {slope:g}. Give a number above 0, or below 0 for a falling curve.")


class _Unstated(float):
    """The default criterion, told from the same number given on purpose."""


_UNSTATED = _Unstated(CRITERION)


def guess_and_criterion(
    alternatives: int | None, yes_no: bool, criterion: float | None
) -> tuple[float | None, float | None]:
    """Check the task. The guess rate is None where it is fitted, and the criterion where it is the midpoint."""
    if bool(yes_no) == (alternatives is not None):
        raise InputError("give exactly one of --alternatives N, for forced choice, and --yes-no.")
    if alternatives is None:
        if criterion is not None and not 0 < criterion < 1:
            raise InputError(f"the criterion is {criterion:g}. Give a proportion of yes between 0 and 1.")
        return None, criterion
    check_range("alternatives", alternatives, 2, 1000)
    guess, criterion = 1 / alternatives, CRITERION if criterion is None else criterion
    if not guess < criterion < 1:
        raise InputError(f"the criterion is {criterion:g}. Give a proportion correct between {guess:.3g} and 1.")
    return guess, criterion


def fit(
    levels: ArrayLike,
    n_correct: ArrayLike,
    n_total: ArrayLike = 1,
    *,
    alternatives: int | None = None,
    criterion: float | None = _UNSTATED,
    sigmoid: str = "weibull",
    log_levels: bool = True,
    typical_slope: float | None = None,
    yes_no: bool = False,
    lapse: float | None = None,
    slope: float | None = None,
) -> Fit:
    """Fit 1-D counts by level, or one entry a trial with `n_total` left at 1.

    Give `alternatives` for forced choice, or else `yes_no`: then `n_correct` counts the answers "yes", and both
    asymptotes are fitted. The curve may rise or fall. `criterion` is the proportion at threshold: by default 0.75
    for forced choice, and midway between the asymptotes for yes/no.

    `sigmoid` is weibull, logistic or gaussian, on the logarithm of the levels unless `log_levels` is false.
    `typical_slope` centres a prior on the slope, which helps with few trials; without it the levels' range and
    spacing bound the slope. `lapse` and `slope` fix those values instead of fitting them. The sign of a fixed
    slope says which way the curve runs, and forced choice with a `typical_slope` rises.

    >>> result = fit([1, 2, 4, 8], [52, 60, 88, 99], 100, alternatives=2)
    >>> result.ci_low < 3 < result.ci_high
    True
    >>> result = fit([-8, -6, -4, -2, 0, 2], [20, 21, 25, 60, 97, 99], 100, yes_no=True, log_levels=False)
    >>> round(result.threshold), round(result.guess, 1)
    (-2, 0.2)
    """
    guess, criterion = guess_and_criterion(alternatives, yes_no, None if criterion is _UNSTATED else criterion)
    check_range("typical_slope", typical_slope, 1e-9)
    sigmoid = choose(sigmoid, SIGMOIDS, "sigmoid")
    check_fixed(lapse, slope, criterion)
    counts, blanks = _counts(levels, n_correct, n_total, log_levels)
    steepness = slope and abs(slope)
    model = Model(counts, guess, criterion, SIGMOIDS[sigmoid], steepness or typical_slope, steepness, lapse, blanks)
    falls = slope < 0 if slope else (yes_no or not typical_slope) and _trend(counts) <= -_SURE_TREND
    values = _falling_values(model) if falls else _values(model)
    values["warnings"] += tuple(_blank_warnings(model, falls))

    def level(x: float) -> float:
        return float(f"{np.exp(x) if log_levels else x:.12g}")

    values.update({key: level(values[key]) for key in ("threshold", "ci_low", "ci_high") if values[key] is not None})
    return Fit(
        **values,
        sigmoid=sigmoid,
        log_levels=log_levels,
        levels=tuple(map(level, counts.x)),
        n_correct=tuple(map(int, counts.right)),
        n_total=tuple(map(int, counts.total)),
        yes_no=guess is None,
        blank_correct=blanks[0],
        blank_total=blanks[1],
    )
