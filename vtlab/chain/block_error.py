"""The error from quantizing one random code-block, which is what observers are shown (Liu et al. 2020, section 4.1)."""

from __future__ import annotations

import numpy as np

from vtlab.chain import colour
from vtlab.chain.chains import Chain
from vtlab.chain.models import CoefficientModel
from vtlab.chain.quantizers import DeadZone
from vtlab.chain.wavelets import empty_pyramid
from vtlab.data.subbands import COMPONENTS, Subband

PATTERN_PX = 512
_BLOCK_SIDE = 64


def block_side(level: int) -> int:
    """In coefficients, each of which covers 2**level pixels a side."""
    return min(_BLOCK_SIDE, PATTERN_PX >> level)


def _synthesised(block: np.ndarray, subband: Subband, chain: Chain) -> np.ndarray:
    """The RGB image of a block at the centre of its subband, with all else zero."""
    pyramid = empty_pyramid(PATTERN_PX, subband.level)
    band = pyramid[subband.orientation, subband.level]
    start = (len(band) - len(block)) // 2
    band[start : start + len(block), start : start + len(block)] = block
    plane = chain.wavelet.synthesise(pyramid)
    luma, cb, cr = (plane if name == subband.component else np.zeros_like(plane) for name in COMPONENTS)
    return colour.inverse(luma, cb, cr, chain.reversible)


def block_error(
    subband: Subband, step: float, chain: Chain, variance: float, seed: int, dead_zone: tuple[float, float]
) -> np.ndarray:
    """(512, 512, 3), in 8-bit code values. On a linear chain it is not yet rounded."""
    side = block_side(subband.level)
    model = CoefficientModel.of(subband.orientation, variance, chain.reversible)
    block = model.sample((side, side), np.random.default_rng(seed))
    quantized = DeadZone(step, *dead_zone, integer=chain.reversible).quantize(block).values
    if chain.reversible:  # rounding makes the chain non-linear, so each block is synthesised
        return _synthesised(quantized, subband, chain) - _synthesised(block, subband, chain)
    return _synthesised(quantized - block, subband, chain)
