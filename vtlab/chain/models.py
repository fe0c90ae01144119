"""Models of a subband's coefficients, and the quantization error that they imply (Liu et al., section 3)."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from vtlab.chain.quantizers import DeadZone

# About the largest of the 4,096 Laplacian coefficients in a stimulus: ln(4096) / √2.
GUARD_SIGMAS = 5.9
_TAIL_SIGMAS = 18  # a Laplacian holds 1e-11 of its mass beyond this
_STEPS_IN_SIGMAS = np.geomspace(2.0**-5, 2.0**5, 321)


@dataclass(frozen=True)
class CoefficientModel:
    """Gaussian for LL and Laplacian otherwise; rounded to integers on the reversible chain."""

    gaussian: bool
    variance: float
    integer: bool

    @classmethod
    def of(cls, orientation: str, variance: float, integer: bool) -> CoefficientModel:
        return cls(orientation == "LL", variance, integer)

    @property
    def sigma(self) -> float:
        return math.sqrt(self.variance)

    @property
    def guard(self) -> float:
        """What stands in for an infinite step: about the largest coefficient that observers were shown."""
        return max(1, math.floor(GUARD_SIGMAS * self.sigma)) if self.integer else GUARD_SIGMAS * self.sigma

    def sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        # Made from uniform numbers alone, whose stream numpy keeps, so that a logged seed stays good.
        first, second = 1 - rng.random(shape), 1 - rng.random(shape)
        if self.gaussian:
            values = self.sigma * np.sqrt(-2 * np.log(first)) * np.cos(2 * np.pi * second)
        else:
            values = self.sigma / math.sqrt(2) * np.log(first / second)
        return np.rint(values) if self.integer else values

    @functools.cached_property
    def probabilities(self) -> tuple[np.ndarray, np.ndarray]:
        """Each integer and its probability (equations 6 and 7)."""
        reach = math.ceil(_TAIL_SIGMAS * self.sigma)
        edges = (np.arange(reach + 1) + 0.5) / self.sigma
        if self.gaussian:
            beyond = np.array([math.erfc(edge / math.sqrt(2)) for edge in edges])
        else:
            beyond = np.exp(-math.sqrt(2) * edges)
        positive = -np.diff(beyond) / 2
        return np.arange(-reach, reach + 1.0), np.concatenate([positive[::-1], [1 - beyond[0]], positive])

    def error_distribution(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Each integer error and its probability (Figures 2 and 3)."""
        values, probabilities = self.probabilities
        errors = values - DeadZone(step, integer=True).quantize(values).values
        distinct, which = np.unique(errors, return_inverse=True)
        return distinct, np.bincount(which, probabilities)

    def error_norm(self, steps: np.ndarray, power: int = 2, xi: float = 0.0, delta: float = 0.5) -> np.ndarray:
        """E[|error|^power]^(1/power) at each step: the RMS error, by default."""
        steps = np.asarray(steps, float)
        if self.integer:
            distributions = (self.error_distribution(min(step, 1e9)) for step in steps.flat)
            moments = [probabilities @ np.abs(errors) ** power for errors, probabilities in distributions]
            return np.reshape(moments, steps.shape) ** (1 / power)
        # The error scales with σ, so one curve serves every variance. Below its range it follows the step.
        relative = np.minimum(steps / self.sigma, _STEPS_IN_SIGMAS[-1])
        curve = _unit_error_norms(self.gaussian, power, xi, delta) / _STEPS_IN_SIGMAS
        return self.sigma * relative * np.exp(np.interp(np.log(relative), np.log(_STEPS_IN_SIGMAS), np.log(curve)))


@functools.cache
def _unit_error_norms(gaussian: bool, power: int, xi: float, delta: float) -> np.ndarray:
    """The real-valued error at unit variance, by Gauss-Legendre quadrature that never spans a bin's edge."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    norms = []
    for step in _STEPS_IN_SIGMAS:
        bin_edges = np.arange((1 - xi) * step, _TAIL_SIGMAS, step)
        edges = np.union1d(np.linspace(0, _TAIL_SIGMAS, 4 * _TAIL_SIGMAS + 1), bin_edges)
        half_widths = np.diff(edges)[:, None] / 2
        y = edges[:-1, None] + half_widths * (1 + nodes)
        density = math.sqrt(2 / math.pi) * np.exp(-(y**2) / 2) if gaussian else math.sqrt(2) * np.exp(-math.sqrt(2) * y)
        error = np.abs(y - DeadZone(step, xi, delta).quantize(y).values)
        norms.append(np.sum(half_widths * weights * density * error**power) ** (1 / power))
    return np.array(norms)
