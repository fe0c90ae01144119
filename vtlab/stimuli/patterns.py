"""The stimulus of Liu et al. 2020, section 4.1: the error from quantizing one random code-block."""

from __future__ import annotations

import numpy as np

from vtlab.chain.block_error import block_error
from vtlab.chain.chains import Chain, get_chain, to_bytes
from vtlab.chain.quantizers import DeadZone
from vtlab.data.errors import InputError
from vtlab.data.settings import check_range
from vtlab.data.subbands import REVERSIBLE, Subband, parse_subband
from vtlab.data.table_files import published_variances
from vtlab.data.tables import STANDARD_DEAD_ZONE
from vtlab.stimuli.panels import GREY


def check_dead_zone(chain: Chain, dead_zone: tuple[float, float]) -> None:
    DeadZone(1, *dead_zone)
    if chain.reversible and tuple(dead_zone) != STANDARD_DEAD_ZONE:
        raise InputError("a variable dead zone needs a linear chain. Add --chain irreversible.")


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
    return to_bytes(GREY + block_error(place, step, transforms, variance, seed, dead_zone))
