"""Fitting a psychometric function, or saying why the data cannot fix one."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from vtlab.analysis.fits.curve import Fit
from vtlab.analysis.fits.posterior import OVERDISPERSIONS, Counts, Model, marginal, quantiles, refined_posterior
from vtlab.data.errors import InputError, choose
from vtlab.data.settings import check_range
from vtlab.experiments.procedures.psychometric import CRITERION, SIGMOIDS

if TYPE_CHECKING:
    pass

_TAIL = 0.025
_MOST_LEVELS = 100
_SIMULATIONS = 1000


def _merged(keys: np.ndarray, x: np.ndarray, right: np.ndarray, total: np.ndarray) -> Counts:
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(which, total)
    return Counts(
        x[first] + np.bincount(which, (x - x[first][which]) * total) / totals, np.bincount(which, right), totals
    )


def _counts(levels: ArrayLike, n_correct: ArrayLike, n_total: ArrayLike, log_levels: bool) -> Counts:
    try:
        x, right, total = (
            np.ravel(a) for a in np.broadcast_arrays(*(np.asarray(a, float) for a in (levels, n_correct, n_total)))
        )
    except ValueError as error:
        raise InputError(f"the levels and counts must be numbers, and as many of each ({error}).") from error
    if (
        not np.isfinite([x, right, total]).all()
        or (np.mod([right, total], 1) != 0).any()
        or ((right < 0) | (right > total)).any()
    ):
        raise InputError("the levels must be finite, and the counts whole, with n_correct from 0 to n_total.")
    x, right, total = x[total > 0], right[total > 0], total[total > 0]
    if not len(x):
        raise InputError("there are no trials to fit. Add some.")
    if log_levels and x.min() <= 0:
        raise InputError(f"the level {x.min():g} has no logarithm. Remove it, or fit on the linear scale (--linear).")
    x = np.log(x) if log_levels else x
    counts = _merged(np.round(x, 9) if log_levels else x, x, right, total)
    if len(counts.x) > _MOST_LEVELS:  # a staircase may never repeat a level
        return _merged(np.round((_MOST_LEVELS - 1) * (counts.x - x.min()) / np.ptp(x)), *counts)
    return counts


def _bounds_without_a_curve(counts: Counts, criterion: float) -> tuple[float, float]:
    """If the trials up to some level are together surely above the criterion, the threshold is below that
    level; and the same from the other end. This assumes only that performance does not fall."""
    right, total = counts.right.cumsum().astype(int), counts.total.cumsum().astype(int)
    above = special.bdtrc(right - 1, total, criterion) < _TAIL
    right, total = counts.right[::-1].cumsum().astype(int), counts.total[::-1].cumsum().astype(int)
    below = (special.bdtr(right, total, criterion) < _TAIL)[::-1]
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


def _why_no_threshold(counts: Counts, guess: float) -> str | None:
    right, total = int(counts.right.sum()), int(counts.total.sum())
    if right == total:
        return "every answer was right; test weaker levels"
    best_level_chance = special.bdtrc(counts.right.astype(int) - 1, counts.total.astype(int), guess).min()
    if special.bdtrc(right - 1, total, guess) > 0.05 and best_level_chance * len(counts.x) > 0.05:
        return "the answers are no better than chance; test stronger levels"
    trend = counts.x - np.average(counts.x, weights=counts.total)
    if trend @ counts.right < -3 * math.sqrt(trend**2 @ counts.total * right * (total - right)) / total - 1e-9:
        return "performance falls as the level rises; give levels that grow with the stimulus's strength"
    return "only one level was tested; test at least three" if len(counts.x) == 1 else None


def _estimate(model: Model) -> dict[str, Any] | str:
    """The curve's values on the sigmoid's axis, or the reason that there are none."""
    x = model.counts.x
    edges, mass = refined_posterior(model)
    marginals = [marginal(mass, axis) for axis in range(3)]
    low, threshold, high = quantiles(edges[0], marginals[0], (_TAIL, 0.5, 1 - _TAIL))
    # A known slope carries the curve a little way past the levels, which adaptive trials keep close together.
    reach = 1 / model.typical_slope if model.typical_slope else 0
    if not x[0] - reach / 2 <= threshold <= x[-1] + reach / 2:
        side = (
            "below the weakest level; test weaker" if threshold < x[0] else "above the strongest level; test stronger"
        )
        return f"the criterion is reached {side} ones"
    if low < x[0] - reach and high > x[-1] + reach:
        return "performance does not clearly rise across the levels; test more trials or a wider range"
    slope = math.exp(quantiles(edges[1], marginals[1], 0.5))
    lapse = float(quantiles(edges[2], marginals[2], 0.5)) ** 2
    deviance, p_value = _goodness(model.counts, model.chances(threshold, slope, lapse))
    warnings = []
    if low < x[0] - reach or high > x[-1] + reach:
        warnings.append("the interval reaches beyond the levels tested; there it rests on the curve's shape")
    if p_value < 0.01:
        warnings.append("the data scatter more than the curve explains; look for drift or try another sigmoid")
    # An interval that runs into the end of the prior's range has no real end there.
    open_ends = marginals[0][[0, -1]] > 0.2 * marginals[0].max()
    return {
        "threshold": threshold,
        "ci_low": -math.inf if open_ends[0] else low,
        "ci_high": math.inf if open_ends[1] else high,
        "slope": slope,
        "lapse": lapse,
        "overdispersion": float(mass.sum(axis=(1, 2, 3)) @ OVERDISPERSIONS[: len(mass)]),
        "deviance": deviance,
        "p_value": p_value,
        "warnings": tuple(warnings),
    }


def fit(
    levels: ArrayLike,
    n_correct: ArrayLike,
    n_total: ArrayLike = 1,
    *,
    alternatives: int,
    criterion: float = CRITERION,
    sigmoid: str = "weibull",
    log_levels: bool = True,
    typical_slope: float | None = None,
) -> Fit:
    """Fit forced-choice data: 1-D counts by level, or one entry a trial with `n_total` left at 1.

    `criterion` is the proportion correct at threshold. `sigmoid` is weibull, logistic or gaussian, on the
    logarithm of the levels unless `log_levels` is false. `typical_slope` centres a prior on the slope, which
    helps with few trials; without it the levels' range and spacing bound the slope.

    >>> result = fit([1, 2, 4, 8], [52, 60, 88, 99], 100, alternatives=2)
    >>> result.ci_low < 3 < result.ci_high
    True
    """
    check_range("alternatives", alternatives, 2, 1000)
    check_range("typical_slope", typical_slope, 1e-9)
    guess, sigmoid = 1 / alternatives, choose(sigmoid, SIGMOIDS, "sigmoid")
    if not guess < criterion < 1:
        raise InputError(f"the criterion is {criterion:g}. Give a proportion correct between {guess:.3g} and 1.")
    counts = _counts(levels, n_correct, n_total, log_levels)
    values = _why_no_threshold(counts, guess) or _estimate(
        Model(counts, guess, criterion, SIGMOIDS[sigmoid], typical_slope)
    )
    if isinstance(values, str):
        low, high = _bounds_without_a_curve(counts, criterion)
        unknown = dict.fromkeys(("threshold", "slope", "lapse", "overdispersion", "deviance", "p_value"))
        values = {**unknown, "ci_low": low, "ci_high": high, "warnings": (f"no threshold can be fixed: {values}",)}

    def level(x: float) -> float:
        return float(f"{np.exp(x) if log_levels else x:.12g}")

    values.update({key: level(values[key]) for key in ("threshold", "ci_low", "ci_high") if values[key] is not None})
    return Fit(
        **values,
        criterion=criterion,
        guess=guess,
        sigmoid=sigmoid,
        log_levels=log_levels,
        levels=tuple(map(level, counts.x)),
        n_correct=tuple(map(int, counts.right)),
        n_total=tuple(map(int, counts.total)),
    )
