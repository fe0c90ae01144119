"""Quantizers whose bins follow the data: Srivastava and Panigrahi's, and Lloyd-Max as their limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vtlab.chain.quantizers import Quantized
from vtlab.data.settings import check_range

_CENTROID_BITS = 16
_MOST_ITERATIONS = 1000


def _by_centroids(coefficients: np.ndarray, boundaries: np.ndarray) -> Quantized:
    """Equation 7. Indices count from the fullest bin, which the block coder then sees as zero."""
    bins = np.searchsorted(boundaries, coefficients, side="right")
    counts = np.bincount(bins.ravel())
    centroids = np.bincount(bins.ravel(), coefficients.ravel()) / np.maximum(counts, 1)
    return Quantized(bins - counts.argmax(), centroids[bins], _CENTROID_BITS * (len(boundaries) + 1))


@dataclass(frozen=True)
class MeanDeviation:
    """Each boundary lies κ deviations past the mean of the coefficients beyond the one before (equations 4
    to 6). An odd number of levels leaves out the last boundary on the left."""

    levels: int
    kappa: float = 1.0

    def __post_init__(self) -> None:
        check_range("levels", self.levels, 2, 256)
        check_range("kappa", self.kappa, 0.01, 10)

    def _outward(self, values: np.ndarray, count: int) -> list[float]:
        boundaries: list[float] = []
        while len(boundaries) < count and values.size:
            boundaries.append(float(values.mean() + self.kappa * values.std()))
            values = values[values > boundaries[-1]]
        return boundaries

    def boundaries(self, coefficients: np.ndarray) -> np.ndarray:
        values = coefficients.astype(float).ravel()
        left, right = (self._outward(-values, self.levels // 2 - 1), self._outward(values, (self.levels - 1) // 2))
        return np.array([*(-boundary for boundary in reversed(left)), values.mean(), *right])

    def quantize(self, coefficients: np.ndarray, /) -> Quantized:
        return _by_centroids(coefficients, self.boundaries(coefficients))


@dataclass(frozen=True)
class LloydMax:
    """The least squared error for a number of levels, by Lloyd's iteration from Panter and Dite's start."""

    levels: int

    def boundaries(self, coefficients: np.ndarray) -> np.ndarray:
        values = np.sort(coefficients.astype(float).ravel())
        sums = np.append(0, values.cumsum())
        histogram, edges = np.histogram(values, 256)
        spacing = np.append(0, np.cbrt(histogram).cumsum())
        boundaries = np.interp(np.arange(1, self.levels) / self.levels, spacing / spacing[-1], edges)
        for _ in range(_MOST_ITERATIONS):
            cuts = np.unique([0, *np.searchsorted(values, boundaries), len(values)])
            centroids = np.diff(sums[cuts]) / np.diff(cuts)
            boundaries, before = (centroids[1:] + centroids[:-1]) / 2, boundaries
            if np.array_equal(boundaries, before):
                break
        return boundaries

    def quantize(self, coefficients: np.ndarray, /) -> Quantized:
        return _by_centroids(coefficients, self.boundaries(coefficients))
