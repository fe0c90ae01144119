"""The truncation rules: from a subband's thresholds to its base step and the limit on each block's error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vtlab.chain.models import GUARD_SIGMAS, CoefficientModel
from vtlab.data.subbands import REVERSIBLE, Subband
from vtlab.data.table_files import stimulus_variance
from vtlab.data.tables import Table
from vtlab.visibility import sensitivity
from vtlab.vt_encoder.blocks.truncation import PEAK_LIU, PEAK_OH, POOLED

_LUMINANCE_STEP_RATIO = 1.03  # of the base step to the threshold, as vt-openjpeg has it
_LINEAR_ALLOWANCE = 1.25  # without rounding noise, the model's unit can be this much larger at the same quality


@dataclass(frozen=True)
class BlockLimits:
    """One layer's demand on the blocks of one subband. `scale` is stored values per 8-bit code value."""

    rule: str
    threshold: float
    slope: float
    model: CoefficientModel
    scale: float
    tolerance: float
    is_clipped: bool  # by a window, so a block's variance may come from contrast that nobody is shown

    @classmethod
    def of(
        cls, table: Table, subband: Subband, rule: str, scale: float, tolerance: float, is_clipped: bool
    ) -> BlockLimits:
        model = CoefficientModel.of(subband.orientation, stimulus_variance(table, subband), table.chain == REVERSIBLE)
        threshold = table.thresholds[subband].step
        if math.isinf(threshold) and rule != "paper":
            threshold = model.guard
        return cls(rule, threshold, table.thresholds[subband].slope, model, scale, tolerance, is_clipped)

    def for_blocks(self, block_variances: np.ndarray) -> np.ndarray:
        """The limit on each block's error, in stored values."""
        most_variance = self.model.sigma**2 * self.scale**2 if self.is_clipped else math.inf
        thresholds = self.threshold + self.slope * np.minimum(block_variances, most_variance) / self.scale**2
        finer_than_measured, gain = self.model.integer and self.scale > 1, self.scale * self.tolerance
        if self.rule != "pooled":
            # A whole error under VT is, before rounding, an error under VT − ½.
            return gain * (np.maximum(thresholds, 1) - 0.5 if finer_than_measured else thresholds)
        steps = np.maximum(1, np.floor(thresholds)) if self.model.integer else thresholds
        # Step 1 has no error in 8 bits. A deeper image, or a tolerance, allows one that is uniform within ±¼.
        floor = 0.25 / 5**0.25 if self.model.integer and max(self.scale, gain) > 1 else 0
        return gain * np.maximum(self.model.error_norm(steps, power=4), floor)


@dataclass(frozen=True)
class Valuation:
    """What the visibility model makes of one subband's error. `unit` is in stored values.

    A layer some octaves above the thresholds allows so many doublings of the error, times `steepness`.
    """

    unit: float
    exponent: float
    steepness: float

    @classmethod
    def of(cls, table: Table, subband: Subband, scale: float) -> Valuation:
        unit = scale * sensitivity.error_unit(table, subband) * (1 if table.chain == REVERSIBLE else _LINEAR_ALLOWANCE)
        return cls(unit, sensitivity.CHANNELS[subband.component].exponent, sensitivity.steepness(subband))

    def price(self, octaves: float) -> float:
        """Of a bit, in the units of this valuation."""
        return 2 ** (self.exponent * octaves * (self.steepness if octaves > 0 else 1))

    def octaves(self, prices: np.ndarray) -> np.ndarray:
        """The inverse of `price`."""
        with np.errstate(divide="ignore"):
            doublings = np.log2(prices) / self.exponent
        return np.where(doublings > 0, doublings / self.steepness, doublings)


def error_test(rule: str, integer: bool) -> int:
    return POOLED if rule == "pooled" else PEAK_LIU if integer else PEAK_OH


def base_step(tables: Sequence[Table], subband: Subband) -> float:
    """A linear chain's quantizer step in 8-bit code values, which the finest table sets."""
    ratio = _LUMINANCE_STEP_RATIO if subband.component == "Y" and subband.orientation != "LL" else 1.0
    return min(
        GUARD_SIGMAS * math.sqrt(stimulus_variance(table, subband))
        if math.isinf(table.thresholds[subband].step)
        else ratio * table.thresholds[subband].step
        for table in tables
    )
