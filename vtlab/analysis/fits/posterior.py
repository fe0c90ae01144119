"""The posterior of a psychometric function's parameters, on a grid.

The model is the beta-binomial one of Schütt et al. 2016: threshold, slope, lapse rate and overdispersion.
The threshold is the level at the criterion itself, so its interval needs no conversion.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from vtlab.experiments.procedures.psychometric import Sigmoid, proportion_correct

_MOST_LAPSE, _LAPSE_PRIOR_MEAN = 0.2, 0.04
# Cells of the overdispersion η under a Beta(1, 15) prior. At 0 trials are independent; at 1 a level is one trial.
_OVERDISPERSION_EDGES = np.array([0, 0.03, 0.08, 0.16, 0.3, 0.7])
OVERDISPERSIONS = np.array([0.0, 0.055, 0.115, 0.22, 0.4])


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
    counts: Counts
    guess: float
    criterion: float
    sigmoid: Sigmoid
    typical_slope: float | None

    def chances(self, threshold: Any, slope: Any, lapse: Any) -> np.ndarray:
        above = self.counts.x - np.expand_dims(threshold, -1)
        slope, lapse = np.expand_dims(slope, -1), np.expand_dims(lapse, -1)
        return proportion_correct(above, slope, self.guess, lapse, self.criterion, self.sigmoid).clip(1e-12, 1 - 1e-12)

    def ranges(self) -> list[tuple[float, float]]:
        """Of the threshold, the log slope and the square root of the lapse rate."""
        x, rise = self.counts.x, float(np.diff(self.sigmoid.inverse(np.array([0.05, 0.95])))[0])
        if self.typical_slope:
            margin, slopes = (
                max(np.ptp(x) / 2, rise / self.typical_slope),
                (self.typical_slope / 5, self.typical_slope * 5),
            )
        else:  # the rise from 5% to 95% may take from the levels' spacing to four times their range
            margin, slopes = (np.ptp(x) / 2, (rise / (4 * np.ptp(x)), rise / max(np.diff(x).min(), np.ptp(x) / 100)))
        most_lapse = min(_MOST_LAPSE, 0.9 * (1 - self.criterion))
        return [(x[0] - margin, x[-1] + margin), (math.log(slopes[0]), math.log(slopes[1])), (0, math.sqrt(most_lapse))]

    def posterior(
        self, ranges: list[tuple[float, float]], cells: tuple[int, ...]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The cells' edges on each of the three axes, and the mass by overdispersion and those axes."""
        edges = [np.linspace(low, high, count + 1) for (low, high), count in zip(ranges, cells, strict=True)]
        threshold, log_slope, root_lapse = np.meshgrid(*map(_middles, edges), indexing="ij", sparse=True)
        chances = self.chances(threshold, np.exp(log_slope), root_lapse**2)
        log_prior = np.log(root_lapse) - root_lapse**2 / _LAPSE_PRIOR_MEAN
        if self.typical_slope:
            log_prior = log_prior - 0.5 * ((log_slope - math.log(self.typical_slope)) / 0.5) ** 2
        weights = -np.diff((1 - _OVERDISPERSION_EDGES) ** 15)
        spreads = OVERDISPERSIONS if self.counts.total.max() > 1 else OVERDISPERSIONS[:1]
        log_mass = np.array(
            [
                _log_likelihood(self.counts, chances, eta) + log_prior + math.log(w)
                for eta, w in zip(spreads, weights, strict=False)
            ]
        )
        mass = np.exp(log_mass - log_mass.max())
        return edges, mass / mass.sum()


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def marginal(mass: np.ndarray, axis: int) -> np.ndarray:
    return mass.sum(axis=tuple(other for other in range(4) if other != axis + 1))


def quantiles(edges: np.ndarray, masses: np.ndarray, shares: ArrayLike) -> np.ndarray:
    return np.interp(np.asarray(shares), np.append(0, masses.cumsum()), edges)


def refined_posterior(model: Model) -> tuple[list[np.ndarray], np.ndarray]:
    """Close in on the mass with coarse grids, then integrate it with a finer one."""
    ranges = model.ranges()
    for _ in range(6):
        edges, mass = model.posterior(ranges, (20, 8, 5))
        before, ranges = ranges, []
        for axis, axis_edges in enumerate(edges):
            held = np.flatnonzero(marginal(mass, axis) > 1e-4)
            ranges.append((axis_edges[max(held[0] - 1, 0)], axis_edges[min(held[-1] + 2, len(axis_edges) - 1)]))
        if all(np.ptp(now) > 0.55 * np.ptp(then) for now, then in zip(ranges, before, strict=True)):
            break
    return model.posterior(ranges, (48, 12, 7))
