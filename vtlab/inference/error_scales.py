"""What one threshold is measured for, and the error scale on which it is estimated."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from vtlab.chain.models import CoefficientModel
from vtlab.data.settings import check_range
from vtlab.data.subbands import REVERSIBLE, Subband, parse_subband
from vtlab.data.tables import STANDARD_DEAD_ZONE

OCTAVE = math.log(2)  # in levels
TOP_STEP = 128  # a threshold this high is written as infinity
_INTEGER_LADDER = np.arange(1.0, TOP_STEP + 2)
# Four digits, so that the log holds each step exactly, even after a spreadsheet has saved it.
_REAL_LADDER = np.array([float(f"{step:.4g}") for step in np.geomspace(1 / 8, TOP_STEP, 129)])
_NO_ERROR = 1e-9


@dataclass(frozen=True)
class Condition:
    """A subband at one variance. Above 1 JND, the reference panels carry the error of `reference_step`.
    `with_lh` makes an HL condition stand for LH too, each being shown half of the time."""

    subband: str
    variance: float
    reference_step: float = 0.0
    with_lh: bool = False

    def __post_init__(self) -> None:
        parse_subband(self.subband)
        check_range("variance", self.variance, 1e-3, 1e6)
        check_range("reference_step", self.reference_step, 0, TOP_STEP)

    @property
    def subbands(self) -> tuple[Subband, ...]:
        subband = parse_subband(self.subband)
        return (subband, subband._replace(orientation="LH")) if self.with_lh else (subband,)


@dataclass(frozen=True)
class ErrorScale:
    """Steps against the RMS error that they cause, over that of the reference panels.

    The error saturates once the step is far above the coefficients' spread, so thresholds are estimated on
    its logarithm, the *level*, and converted back to steps.
    """

    model: CoefficientModel
    reference_step: float = 0.0
    dead_zone: tuple[float, float] = STANDARD_DEAD_ZONE

    @functools.cached_property
    def ladder(self) -> np.ndarray:
        """The steps that procedures use. The first is too fine to see, and the last is never shown."""
        steps = _INTEGER_LADDER if self.model.integer else _REAL_LADDER
        return steps[np.clip(np.searchsorted(steps, self.reference_step, "right") - 1, 0, len(steps) - 3) :]

    def _rms(self, steps: np.ndarray) -> np.ndarray:
        return self.model.error_norm(steps, 2, *self.dead_zone)

    @functools.cached_property
    def _reference_rms(self) -> float:
        return float(self._rms(np.array(self.reference_step))) if self.reference_step else 0.0

    @functools.cached_property
    def _ladder_errors(self) -> np.ndarray:
        return np.maximum.accumulate(np.maximum(self._rms(self.ladder) - self._reference_rms, _NO_ERROR))

    def error(self, steps: np.ndarray | float) -> np.ndarray:
        if self.model.integer:
            return np.interp(steps, self.ladder, self._ladder_errors)
        return np.maximum(self._rms(np.minimum(steps, 1e9)) - self._reference_rms, _NO_ERROR)

    def level(self, steps: np.ndarray | float) -> np.ndarray:
        return np.log(self.error(steps))

    @functools.cached_property
    def top_level(self) -> float:
        return float(self.level(TOP_STEP))

    def level_at_threshold(self, threshold: float) -> float:
        """Where an observer with this table entry is 75% correct: on the reversible chain, midway between
        the errors of the threshold and the next step."""
        if math.isinf(threshold):
            return math.inf
        steps = math.floor(threshold) + np.arange(2.0) if self.model.integer else threshold
        return math.log(float(np.mean(self.error(steps))))

    def real_step(self, levels: np.ndarray | float) -> np.ndarray:
        """The step, not rounded, whose error is at each level. Infinite where no step reaches it."""
        errors, first = np.unique(self._ladder_errors, return_index=True)
        steps = np.interp(np.exp(np.minimum(levels, 50)), [0, *errors], [self.reference_step, *self.ladder[first]])
        return np.where(np.greater(levels, self.top_level), np.inf, steps)

    def threshold(self, levels: np.ndarray | float) -> np.ndarray:
        """The table entry for each level: on the reversible chain, the largest whole step below it."""
        steps = self.real_step(levels)
        return np.maximum(self.ladder[0], np.ceil(steps - 1e-9) - 1) if self.model.integer else np.maximum(steps, 1e-3)


@functools.cache
def error_scale(condition: Condition, chain: str, dead_zone: tuple[float, float] = STANDARD_DEAD_ZONE) -> ErrorScale:
    model = CoefficientModel.of(condition.subbands[0].orientation, condition.variance, chain == REVERSIBLE)
    return ErrorScale(model, condition.reference_step, dead_zone)
