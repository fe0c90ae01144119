"""How much a coefficient's error counts for the `modelled` rule: by its subband's threshold, and the brightness there.

An error is divided by the error at threshold. Its mean square over a cell of 2×2 coefficients is raised to half
the component's exponent, and the cells are summed. The encoder minimises that sum.
`docs/visibility.md` says how each constant was fitted.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from vtlab.chain.models import CoefficientModel
from vtlab.data.subbands import LEVELS, REVERSIBLE, Subband
from vtlab.data.table_files import stimulus_variance
from vtlab.data.tables import Table

MID_GREY = 128
_BRIGHTNESS_EXPONENT = 0.25
_FLARE_GREY = 40  # the room's light on the screen, in code values


class Channel(NamedTuple):
    """The fitted constants of one component."""

    exponent: float  # of probability summation; a multiple of ½ below 8, for the block coder
    unit_gain: float  # on the error at threshold
    finest_gain: float  # on top of that, at level 1


CHANNELS = {"Y": Channel(4.5, 0.9, 1.4), "Cb": Channel(2.5, 0.72, 3.7), "Cr": Channel(2.5, 0.56, 3.7)}
_UNSEEN_GAIN = 1.2  # where a threshold is infinite, the strongest stimulus is only a lower bound
_LEVEL_WEIGHT = 1.5  # of a cell, over one of the next finer level
_FINEST_STEEPNESS = 0.6


@functools.lru_cache(maxsize=1024)
def _error_at(model: CoefficientModel, step: float) -> float:
    # A whole threshold is the last step not seen, so 75% lies between it and the next.
    return float(
        np.mean(model.error_norm(max(1, math.floor(step)) + np.arange(2.0) if model.integer else np.array(step)))
    )


def threshold_error(table: Table, subband: Subband) -> float:
    """The RMS error of the stimulus that is seen 75% of the time, or of the strongest that was shown."""
    entry, variance = table[subband], stimulus_variance(table, subband)
    model = CoefficientModel.of(subband.orientation, variance, table.chain == REVERSIBLE)
    return model.sigma if math.isinf(entry.step) else _error_at(model, entry.step + entry.slope * variance)


def error_unit(table: Table, subband: Subband) -> float:
    """The RMS error, in 8-bit code values, of a cell that adds 1 to the sum on flat mid-grey.

    A subband that tables lack, in a pyramid of another depth, follows the table's coarsest of its kind.
    """
    channel, level = CHANNELS[subband.component], subband.level
    listed = subband._replace(level=LEVELS) if level > LEVELS or subband.orientation == "LL" else subband
    turned = listed._replace(orientation=listed.orientation[::-1])  # HL and LH share their mean
    gain = channel.unit_gain * _LEVEL_WEIGHT ** ((1 - level) / channel.exponent)
    gain *= _UNSEEN_GAIN if math.isinf(table[listed].step) else 1
    gain *= channel.finest_gain if listed.level == 1 else 1
    return gain * math.sqrt(threshold_error(table, listed) * threshold_error(table, turned))


def steepness(subband: Subband) -> float:
    """The exponent on a tolerance above 1. Far above threshold, fine detail counts for more than it does at it."""
    return _FINEST_STEEPNESS if (subband.component, subband.level) == ("Y", 1) else 1.0


def cell_means(values: np.ndarray) -> np.ndarray:
    """The mean of each 2×2. An odd last row or column stands alone."""
    if values.shape[0] % 2 or values.shape[1] % 2:
        values = np.pad(values, [(0, side % 2) for side in values.shape], "edge")
    rows = values[::2] + values[1::2]
    return (rows[:, ::2] + rows[:, 1::2]) * np.float32(0.25)


def brightness_weights(grey: np.ndarray) -> np.ndarray:
    """What a squared error is multiplied by, where the picture has this grey in 8-bit code values."""
    relative = (np.clip(grey, 0, 255) + np.float32(_FLARE_GREY)) / np.float32(MID_GREY + _FLARE_GREY)
    return relative ** np.float32(-2 * _BRIGHTNESS_EXPONENT)
