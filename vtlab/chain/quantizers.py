"""The interface of all quantizers, and the dead-zone family that JPEG 2000 uses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from vtlab.chain.compiled import inlined, kernel
from vtlab.data.settings import check_range

Real = Any  # float32 in the encoder, and float64 in the models


class Quantized(NamedTuple):
    """Integer `indices` for the block coder, the `values` that a decoder makes of them, and the bits of
    whatever else the decoder must be told."""

    indices: np.ndarray
    values: np.ndarray
    side_bits: int = 0


class Quantizer(Protocol):
    def quantize(self, coefficients: np.ndarray, /) -> Quantized: ...


@inlined
def dead_zone_index(magnitude: Real, step: Real, xi: Real) -> Real:
    """Equation 5 of Liu et al. 2020 at ξ = 0, and of Martínez-Rach et al. for any ξ."""
    return max(np.floor(magnitude / step + xi), np.float32(0))


@inlined
def dead_zone_value(index: Real, step: Real, xi: Real, delta: Real, integer: bool) -> Real:
    """The magnitude that an index stands for. Integer chains take its floor (Liu's equation 8)."""
    value = (index - xi + delta) * step if index > 0 else np.float32(0)
    return np.floor(value) if integer else value


@kernel
def _quantize(
    coefficients: np.ndarray, settings: np.ndarray, integer: bool, indices: np.ndarray, values: np.ndarray
) -> None:
    step, xi, delta = settings[0], settings[1], settings[2]
    for i in range(len(coefficients)):
        index = dead_zone_index(abs(coefficients[i]), step, xi)
        value = dead_zone_value(index, step, xi, delta, integer)
        indices[i], values[i] = (-index, -value) if coefficients[i] < 0 else (index, value)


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
        kind = np.result_type(coefficients, np.float32)
        indices, values = np.empty((2, coefficients.size), kind)
        settings = np.array([self.step, self.xi, self.delta], kind)
        _quantize(np.require(coefficients, kind, ["C", "W"]).ravel(), settings, self.integer, indices, values)
        return Quantized(indices.reshape(coefficients.shape), values.reshape(coefficients.shape))
