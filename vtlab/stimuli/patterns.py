"""The stimulus of Liu et al. 2020, section 4.1: the error from quantizing one random code-block."""

from __future__ import annotations

import numpy as np

from vtlab.chain import colour
from vtlab.chain.chains import Chain, get_chain, to_bytes
from vtlab.chain.models import CoefficientModel
from vtlab.chain.quantizers import DeadZone
from vtlab.chain.wavelets import empty_pyramid
from vtlab.data.errors import InputError
from vtlab.data.settings import check_range
from vtlab.data.subbands import COMPONENTS, REVERSIBLE, Subband, parse_subband
from vtlab.data.table_files import published_variances
from vtlab.data.tables import STANDARD_DEAD_ZONE
from vtlab.stimuli.panels import GREY, PANEL_PX

BLOCK_SIDE = 64


def check_dead_zone(chain: Chain, dead_zone: tuple[float, float]) -> None:
    DeadZone(1, *dead_zone)
    if chain.reversible and tuple(dead_zone) != STANDARD_DEAD_ZONE:
        raise InputError("a variable dead zone needs a linear chain. Add --chain irreversible.")


def _synthesised(block: np.ndarray, subband: Subband, chain: Chain) -> np.ndarray:
    """The RGB image of a block at the centre of its subband, with all else zero."""
    pyramid = empty_pyramid(PANEL_PX, subband.level)
    band = pyramid[subband.orientation, subband.level]
    start = (len(band) - len(block)) // 2
    band[start : start + len(block), start : start + len(block)] = block
    plane = chain.wavelet.synthesise(pyramid)
    luma, cb, cr = (plane if name == subband.component else np.zeros_like(plane) for name in COMPONENTS)
    return colour.inverse(luma, cb, cr, chain.reversible)


def stimulus(
    subband: str | Subband,
    step: float,
    *,
    chain: str = REVERSIBLE,
    variance: float | None = None,
    seed: int = 0,
    dead_zone: tuple[float, float] = STANDARD_DEAD_ZONE,
) -> np.ndarray:
    """The panel that an observer sees: (512, 512, 3) uint8, grey 128 plus one subband's quantization error.

    `step` is in 8-bit code values, and whole on the reversible chain. `variance` is that of the block's
    coefficients, by default the published one. `dead_zone` is the quantizer's ξ and δ.

    >>> panel = stimulus("Y:HL1", 16, seed=7)
    >>> panel.shape, int(panel[0, 0, 0]), bool(panel.std() > 0)
    ((512, 512, 3), 128, True)
    """
    place, transforms = parse_subband(subband), get_chain(chain)
    check_dead_zone(transforms, dead_zone)
    check_range("seed", seed, 0)
    if not 1e-6 <= step <= 1e6 or (transforms.reversible and step != int(step)):
        kind = "a whole number from 1 on the reversible chain" if transforms.reversible else "above zero"
        raise InputError(f"the step is {step:g}. It must be {kind}, and at most a million.")
    variance = published_variances(transforms.name)[place] if variance is None else variance
    check_range("variance", variance, 1e-3, 1e6)
    side = min(BLOCK_SIDE, PANEL_PX >> place.level)
    model = CoefficientModel.of(place.orientation, variance, transforms.reversible)
    block = model.sample((side, side), np.random.default_rng(seed))
    quantized = DeadZone(step, *dead_zone, integer=transforms.reversible).quantize(block).values
    if transforms.reversible:  # rounding makes the chain non-linear, so each block is synthesised
        error = _synthesised(quantized, place, transforms) - _synthesised(block, place, transforms)
    else:
        error = _synthesised(quantized - block, place, transforms)
    return to_bytes(GREY + error)
