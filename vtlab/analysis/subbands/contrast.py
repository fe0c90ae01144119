"""The luminance contrast of the patterns that observers saw, from a display's measured response to grey.

RMS contrast is the RMS change in luminance over the background's luminance, within the square that the pattern covers.
It is measured on real patterns, so it includes the wavelet's gain, rounding and clipping.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtlab.analysis.subbands.conditions import ConditionResult
from vtlab.chain.block_error import block_error, block_side
from vtlab.chain.chains import CHAINS, to_bytes
from vtlab.data.displays import LuminanceResponse
from vtlab.inference.error_scales import TOP_STEP, Condition, error_scale
from vtlab.stimuli.panels import GREY
from vtlab.visibility.luminance import grey_response, luminance_at

# They are close together under 1, where rounding to 8 bits makes the contrast rise steeply.
_STEPS = (1 / 4, 0.35, 1 / 2, 0.57, 0.65, 0.75, 0.87, 1, 1.4, 2, 3, 5, 9, 16, 40, TOP_STEP)


class ContrastScale(NamedTuple):
    """RMS errors of the coefficients, and the RMS contrast in per cent that each gives. Both rise."""

    errors: np.ndarray
    percents: np.ndarray

    def percent_at(self, error: float) -> float:
        """NaN beyond the errors that a step can give."""
        return _between(error, self.errors, self.percents)

    def error_at(self, percent: float) -> float:
        return _between(percent, self.percents, self.errors)


def _between(value: float, known: np.ndarray, wanted: np.ndarray) -> float:
    return math.exp(np.interp(math.log(value), np.log(known), np.log(wanted), left=math.nan, right=math.nan))


@functools.lru_cache(maxsize=64)
def _measured(
    response: LuminanceResponse, grey: int, condition: Condition, chain: str, dead_zone: tuple[float, float]
) -> ContrastScale | None:
    subband, scale = condition.subbands[0], error_scale(condition, chain, dead_zone)
    luminance = luminance_at(response, np.arange(256))
    if luminance[grey] <= 0:
        return None
    area_px = (block_side(subband.level) << subband.level) ** 2
    errors, percents = [0.0], [0.0]
    for step in (step for step in _STEPS if step > scale.ladder[0] and not (scale.model.integer and step % 1)):
        pattern = block_error(subband, step, CHAINS[chain], condition.variance, 0, dead_zone)[:, :, 1]
        change = luminance[to_bytes(grey + pattern)] / luminance[grey] - 1
        error, percent = float(scale.error(step)), 100 * math.sqrt(np.sum(change**2) / area_px)
        if error > errors[-1] and percent > percents[-1]:
            errors.append(error)
            percents.append(percent)
    return ContrastScale(np.array(errors[1:]), np.array(percents[1:])) if len(errors) > 2 else None


def contrast_scale(results: Sequence[ConditionResult]) -> ContrastScale | None:
    """For one subband's results. There is one only if all saw the same grey pattern on one flat, calibrated grey.

    Colour patterns have none, and nor do those above 1 JND, which are compared with another pattern.
    """
    seen = set()
    for result in results:
        condition = result.condition
        if condition.subbands[0].component != "Y" or condition.reference_step:
            return None
        for setup in (session.setup for session in result.sessions):
            grey = setup.background.in_table if setup.background else GREY
            response = grey_response(setup.display)
            if response is None or not isinstance(grey, int):
                return None
            seen.add((response, grey, condition, setup.chain, setup.dead_zone))
    return _measured(*seen.pop()) if len(seen) == 1 else None
