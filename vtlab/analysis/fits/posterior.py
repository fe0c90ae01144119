"""The posterior of a psychometric function's parameters, on a grid.

The model is the beta-binomial one of Schütt et al. 2016: threshold, slope, lapse rate and overdispersion,
and for yes/no data the guess rate.
The threshold is the level at the criterion itself, so its interval needs no conversion.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from vtlab.inference.psychometric import Sigmoid, proportion_correct

_MOST_LAPSE, _LAPSE_PRIOR_MEAN = 0.2, 0.04
# Of each end of a yes/no curve. A bias towards one answer moves them further than inattention does.
MOST_ASYMPTOTE, _ASYMPTOTE_PRIOR_MEAN = 0.5, 0.08
# Cells of the overdispersion η under a Beta(1, 15) prior. At 0 trials are independent; at 1 a level is one trial.
_OVERDISPERSION_EDGES = np.array([0, 0.03, 0.08, 0.16, 0.3, 0.7])
_OVERDISPERSIONS = np.array([0.0, 0.055, 0.115, 0.22, 0.4])
_MIXED_CELLS = 4000


class Counts(NamedTuple):
    """Trials by level, in rising order. `x` is the level on the axis that the sigmoid uses."""

    x: np.ndarray
    right: np.ndarray
    total: np.ndarray


def _log_likelihood(counts: Counts, chances: np.ndarray, overdispersion: float) -> np.ndarray:
    """`chances` has the levels on its last axis."""
    wrong = counts.total - counts.right
    if not overdispersion:
        return np.log(chances) @ counts.right + np.log1p(-chances) @ wrong
    weight = 1 / overdispersion**2 - 1
    a, b = weight * chances, weight * (1 - chances)
    varying = special.gammaln(counts.right + a) - special.gammaln(a) + special.gammaln(wrong + b) - special.gammaln(b)
    return varying.sum(axis=-1) - np.sum(special.gammaln(counts.total + weight) - special.gammaln(weight))


@dataclass(frozen=True)
class Model:
    """A `guess` of None is fitted, on a fourth axis. A `criterion` of None is midway between the asymptotes.

    A fixed `slope` or `lapse` keeps its axis, along which the likelihood is then flat. `blanks` are the right and the
    total answers to no stimulus, which tell of a fitted guess rate.
    """

    counts: Counts
    guess: float | None
    criterion: float | None
    sigmoid: Sigmoid
    typical_slope: float | None
    slope: float | None = None
    lapse: float | None = None
    blanks: tuple[int, int] = (0, 0)

    def criterion_at(self, lapse: Any, guess: Any) -> Any:
        return (guess + 1 - lapse) / 2 if self.criterion is None else self.criterion

    def chances(self, threshold: Any, slope: Any, lapse: Any, guess: Any) -> np.ndarray:
        above = self.counts.x - np.expand_dims(threshold, -1)
        slope, lapse, guess = (np.expand_dims(values, -1) for values in (slope, lapse, guess))
        chances = proportion_correct(above, slope, guess, lapse, self.criterion_at(lapse, guess), self.sigmoid)
        return chances.clip(1e-12, 1 - 1e-12)

    def _most_rates(self) -> list[float]:
        """Of lapses, and of guesses where they are fitted. The curve must still pass through the criterion."""
        if self.criterion is None:
            return [MOST_ASYMPTOTE] * 2
        above, below = 0.9 * (1 - self.criterion), 0.9 * self.criterion
        if self.guess is None:
            return [min(MOST_ASYMPTOTE, above), min(MOST_ASYMPTOTE, below)]
        return [min(_MOST_LAPSE, above)]

    def ranges(self) -> list[tuple[float, float]]:
        """Of the threshold, the log slope, and the square roots of the lapse rate and of a fitted guess rate."""
        x, rise = self.counts.x, float(np.diff(self.sigmoid.inverse(np.array([0.05, 0.95])))[0])
        if self.typical_slope:
            margin, slopes = (
                max(np.ptp(x) / 2, rise / self.typical_slope),
                (self.typical_slope / 5, self.typical_slope * 5),
            )
        else:  # the rise from 5% to 95% may take from the levels' spacing to four times their range
            margin, slopes = (np.ptp(x) / 2, (rise / (4 * np.ptp(x)), rise / max(np.diff(x).min(), np.ptp(x) / 100)))
        roots = [(0.0, math.sqrt(most)) for most in self._most_rates()]
        return [(x[0] - margin, x[-1] + margin), (math.log(slopes[0]), math.log(slopes[1])), *roots]

    def log_mass(self, edges: list[np.ndarray], spreads: Sequence[int]) -> np.ndarray:
        """Unnormalised, by overdispersion and the cells of each axis. `spreads` indexes the overdispersions."""
        threshold, log_slope, *roots = np.meshgrid(*map(_middles, edges), indexing="ij", sparse=True)
        guess, mean = (roots[1] ** 2, _ASYMPTOTE_PRIOR_MEAN) if self.guess is None else (self.guess, _LAPSE_PRIOR_MEAN)
        slope = np.exp(log_slope) if self.slope is None else np.full_like(log_slope, self.slope)
        lapse = roots[0] ** 2 if self.lapse is None else np.full_like(roots[0], self.lapse)
        chances = self.chances(threshold, slope, lapse, guess)
        log_prior = sum(np.log(root) - root**2 / mean for root in roots)
        if self.guess is None:
            yeses, shown = self.blanks
            log_prior = log_prior + yeses * np.log(guess) + (shown - yeses) * np.log1p(-guess)
        if self.typical_slope:
            log_prior = log_prior - 0.5 * ((log_slope - math.log(self.typical_slope)) / 0.5) ** 2
        weights = -np.diff((1 - _OVERDISPERSION_EDGES) ** 15)
        return np.array(
            [
                _log_likelihood(self.counts, chances, _OVERDISPERSIONS[i]) + log_prior + math.log(weights[i])
                for i in spreads
            ]
        )


class Marginal(NamedTuple):
    """One parameter's posterior: the mass in each cell, and the cells' edges."""

    edges: np.ndarray
    masses: np.ndarray

    def below(self, values: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(values), self.edges, np.append(0, self.masses.cumsum()))

    def quantiles(self, shares: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(shares), np.append(0, self.masses.cumsum()), self.edges)


class Posterior(NamedTuple):
    marginals: list[Marginal]  # in the order of `Model.ranges`
    overdispersion: float  # its mean
    log_evidence: float


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _on_grid(
    model: Model, ranges: list[tuple[float, float]], cells: Sequence[int], spreads: Sequence[int]
) -> Posterior:
    edges = [np.linspace(low, high, count + 1) for (low, high), count in zip(ranges, cells, strict=True)]
    log_mass = model.log_mass(edges, spreads)
    mass = np.exp(log_mass - log_mass.max())
    log_evidence = (
        log_mass.max() + math.log(mass.sum()) + sum(math.log(np.ptp(axis) / (len(axis) - 1)) for axis in edges)
    )
    mass /= mass.sum()
    by_spread, *by_axis = (mass.sum(axis=tuple(set(range(mass.ndim)) - {axis})) for axis in range(mass.ndim))
    return Posterior(list(map(Marginal, edges, by_axis)), float(by_spread @ _OVERDISPERSIONS[spreads]), log_evidence)


def _refined(model: Model, coarse: Sequence[int], fine: Sequence[int], spreads: Sequence[int]) -> Posterior:
    """Close in on the mass with coarse grids, then integrate it with a finer one."""
    ranges = model.ranges()
    for _ in range(6):
        before, ranges = ranges, []
        for edges, masses in _on_grid(model, before, coarse, spreads).marginals:
            held = np.flatnonzero(masses > 1e-4)
            ranges.append((edges[max(held[0] - 1, 0)], edges[min(held[-1] + 2, len(edges) - 1)]))
        if all(np.ptp(now) > 0.55 * np.ptp(then) for now, then in zip(ranges, before, strict=True)):
            break
    return _on_grid(model, ranges, fine, spreads)


def posterior(model: Model) -> Posterior:
    spreads = list(range(len(_OVERDISPERSIONS) if model.counts.total.max() > 1 else 1))
    if model.guess is not None:
        return _refined(model, (20, 8, 5), (48, 12, 7), spreads)
    # With many trials the binomial peak is narrow, and in four dimensions it falls between the points of any
    # grid that also holds the overdispersed tails. So each overdispersion gets its own grid.
    parts = [_refined(model, (12, 8, 7, 7), (32, 10, 8, 8), [spread]) for spread in spreads]
    evidences = [part.log_evidence for part in parts]
    shares, mixed = special.softmax(evidences), []
    for marginals in zip(*(part.marginals for part in parts), strict=True):
        edges = np.linspace(min(m.edges[0] for m in marginals), max(m.edges[-1] for m in marginals), _MIXED_CELLS + 1)
        mixed.append(Marginal(edges, np.diff(shares @ [marginal.below(edges) for marginal in marginals])))
    return Posterior(mixed, float(shares @ _OVERDISPERSIONS[spreads]), special.logsumexp(evidences))
