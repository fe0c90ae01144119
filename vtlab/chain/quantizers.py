"""The interface of all quantizers, and the dead-zone family that JPEG 2000 uses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numba.extending import register_jitable

from vtlab.data.settings import check_range


class Quantized(NamedTuple):
    """Integer `indices` for the block coder, the `values` that a decoder makes of them, and the bits of
    whatever else the decoder must be told."""

    indices: np.ndarray
    values: np.ndarray
    side_bits: int = 0


class Quantizer(Protocol):
    def quantize(self, coefficients: np.ndarray, /) -> Quantized: ...


# These two run on arrays under numpy, and on single samples inside the encoder's kernels.
@register_jitable
def dead_zone_index(magnitude: np.ndarray, step: np.float32, xi: np.float32) -> np.ndarray:
    """Equation 5 of Liu et al. 2020 at ξ = 0, and of Martínez-Rach et al. for any ξ."""
    return np.floor(magnitude / step + xi)


@register_jitable
def dead_zone_value(index: np.ndarray, step: np.float32, xi: np.float32, delta: np.float32) -> np.ndarray:
    """The magnitude that an index stands for. Integer chains take its floor (Liu's equation 8)."""
    return (index - xi + delta) * step * (index > 0)


@dataclass(frozen=True)
class DeadZone:
    """A uniform quantizer whose zero bin is 2 (1 − ξ) steps wide, reconstructing δ of the way along a bin.

    The defaults are JPEG 2000 Part 1's. ξ = 0.5 is the plain uniform quantizer.
    """

    step: float
    xi: float = 0.0
    delta: float = 0.5
    integer: bool = False

    def __post_init__(self) -> None:
        check_range("step", self.step, 1e-6)
        check_range("xi", self.xi, -1, 1)
        check_range("delta", self.delta, 0, 1)

    def quantize(self, coefficients: np.ndarray, /) -> Quantized:
        index = np.maximum(dead_zone_index(np.abs(coefficients), self.step, self.xi), 0)
        value = dead_zone_value(index, self.step, self.xi, self.delta)
        sign = np.sign(coefficients)
        return Quantized(sign * index, sign * (np.floor(value) if self.integer else value))
