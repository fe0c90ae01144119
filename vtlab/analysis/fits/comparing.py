"""Whether the thresholds of some groups differ.

One person's answers are alike, so a hundred trials from each of three people are not three hundred independent ones.
Where observers are known, each is left out in turn, and the error comes from how far that moves the difference (the
jackknife). An observer who is in both groups is left out of both, so their own sensitivity cancels.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from vtlab.analysis.fits.curve import Fit
from vtlab.inference.psychometric import SIGMOIDS, proportion_correct
from vtlab.inference.support import INTERVAL_TAIL

MOST_GROUPS = 20
_MOST_LEFT_OUT = 400  # times; more observers than this are left out several at a time
# In log slope, and in widths of the curve. They only keep a fit finite.
_SLOPE_PRIOR_SD, _THRESHOLD_PRIOR_SD = 1.0, 20.0
_NUDGE = 1e-4  # in widths of the curve, for a derivative

Counts = Sequence[tuple[float, int, int]]  # level, right, total


class Group(NamedTuple):
    """`by_observer` is empty where observers are not known."""

    name: str
    fit: Fit
    by_observer: Mapping[str, Counts]


class Difference(NamedTuple):
    """`value` is the first threshold over the second, or on a linear scale the first less the second.

    The interval and `p_value` allow for the number of pairs (Bonferroni). `differs` is None where nothing can be said.
    """

    first: str
    second: str
    value: float | None
    ci_low: float | None
    ci_high: float | None
    p_value: float | None
    differs: bool | None
    verdict: str


def _on_axis(fit: Fit, levels: np.ndarray | float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(levels) if fit.log_levels else np.asarray(levels, float)


def _chances(fit: Fit, above: np.ndarray, slope: float) -> np.ndarray:
    chances = proportion_correct(above, slope, fit.guess or 0, fit.lapse or 0, fit.criterion, SIGMOIDS[fit.sigmoid])
    return chances.clip(1e-9, 1 - 1e-9)


def _thresholds_without(group: Group, left_out: Sequence[set[str]]) -> np.ndarray:
    """By maximum likelihood, with the asymptotes held where the whole group's fit has them."""
    fit = group.fit
    owners = np.array([name for name, counts in group.by_observer.items() for _ in counts])
    levels, right, total = np.transpose([row for counts in group.by_observer.values() for row in counts])
    x, which = np.unique(_on_axis(fit, levels), return_inverse=True)
    widths = (x - _on_axis(fit, fit.threshold or 0)) * (fit.slope or 0)

    def refit(kept: np.ndarray) -> float:
        rights, totals = (np.bincount(which, counts * kept, len(x)) * np.isfinite(x) for counts in (right, total))

        def cost(values: np.ndarray) -> float:
            shift, log_slope = values
            above = np.nan_to_num(widths, neginf=0, posinf=0) - shift
            chances = _chances(fit, above, math.exp(min(log_slope, 9)))
            likelihood = special.xlogy(rights, chances) + special.xlogy(totals - rights, 1 - chances)
            return ((shift / _THRESHOLD_PRIOR_SD) ** 2 + (log_slope / _SLOPE_PRIOR_SD) ** 2) / 2 - likelihood.sum()

        return optimize.minimize(cost, np.zeros(2), jac="3-point").x[0] / (fit.slope or 1)

    whole = refit(np.ones(len(owners)))
    return np.array(
        [refit(~np.isin(owners, list(names))) if names & group.by_observer.keys() else whole for names in left_out]
    )


def _error_by_trials(fit: Fit) -> float:
    return float(np.ptp(_on_axis(fit, np.array([fit.ci_low, fit.ci_high])))) / (2 * special.ndtri(1 - INTERVAL_TAIL))


def _least_variance(fit: Fit) -> float:
    """Of a threshold, if all else about the curve were known: one over the Fisher information."""
    widths = (_on_axis(fit, np.array(fit.levels)) - _on_axis(fit, fit.threshold or 0)) * (fit.slope or 0)
    chances, nudged = (_chances(fit, widths + nudge, 1) for nudge in (0, _NUDGE))
    rates = (nudged - chances) / _NUDGE * (fit.slope or 0)
    return 1 / max(1e-12, float(np.sum(fit.n_total * rates**2 / (chances * (1 - chances)))))


def _difference(first: Group, second: Group, moves: np.ndarray | None, pairs: int) -> Difference:
    """`moves` has the difference without each observer of either group."""
    unknown = Difference(first.name, second.name, None, None, None, None, None, "")
    if lacking := next((group for group in (first, second) if group.fit.threshold is None), None):
        return unknown._replace(verdict=f"cannot tell, because {lacking.name} has no threshold")
    value = float(np.subtract(*(_on_axis(group.fit, group.fit.threshold or 0) for group in (first, second))))
    if moves is None:
        error, freedom = math.hypot(_error_by_trials(first.fit), _error_by_trials(second.fit)), math.inf
    elif (freedom := min(len(first.by_observer), len(second.by_observer)) - 1) < 1:
        return unknown._replace(verdict="cannot tell, because each group needs at least two observers")
    else:
        # A few people may agree by luck, but the result can be no surer than their trials allow.
        error = math.sqrt(max((len(moves) - 1) * moves.var(), _least_variance(first.fit) + _least_variance(second.fit)))
    if not 0 < error < math.inf:
        return unknown._replace(verdict="cannot tell, because a threshold's uncertainty is not known; add trials")
    half = float(stats.t.ppf(1 - INTERVAL_TAIL / pairs, freedom)) * error
    p_value = min(1.0, pairs * 2 * float(stats.t.sf(abs(value) / error, freedom)))
    ends = np.array([value, value - half, value + half])
    middle, low, high = (np.exp(ends.clip(max=700)) if first.fit.log_levels else ends).tolist()
    differs = abs(value) > half
    verdict = f"they differ: {first.name} is {'higher' if value > 0 else 'lower'}" if differs else "no clear difference"
    return Difference(first.name, second.name, middle, low, high, p_value, differs, verdict)


def compare_groups(groups: Sequence[Group]) -> Iterator[Difference]:
    """Each pair."""
    observers = sorted({name for group in groups for name in group.by_observer})
    left_out = [set(observers[start::_MOST_LEFT_OUT]) for start in range(min(len(observers), _MOST_LEFT_OUT))]
    without = [
        _thresholds_without(g, left_out) if observers and g.fit.threshold is not None else np.zeros(len(left_out))
        for g in groups
    ]
    pairs = list(itertools.combinations(zip(groups, without, strict=True), 2))
    for (first, first_without), (second, second_without) in pairs:
        takes_part = [bool(names & {*first.by_observer, *second.by_observer}) for names in left_out]
        yield _difference(
            first, second, (first_without - second_without)[takes_part] if observers else None, len(pairs)
        )
