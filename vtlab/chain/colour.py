"""The reversible and irreversible colour transforms (ISO/IEC 15444-1, Annex G)."""

from __future__ import annotations

import numpy as np
from numpy import float32, uint64

from vtlab.chain.compiled import inlined, int64, kernel

# The RCT is this matrix and then a floor (equation 1 of Liu et al. 2020).
RCT = np.array([[0.25, 0.5, 0.25], [0, -1, 1], [1, -1, 0]], float32)
ICT = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], float32)
_INVERSE_ICT = np.linalg.inv(ICT.astype(float)).astype(float32)


@inlined
def _mix_row(
    out: np.ndarray, row: np.ndarray, stride: int, weights: np.ndarray, shift: float32, rounded: bool
) -> None:
    red, green, blue = weights[0], weights[1], weights[2]
    for x in range(len(out)):
        at = x * stride
        value = red * (float32(row[uint64(at)]) - shift) + green * (float32(row[uint64(at + 1)]) - shift)
        value += blue * (float32(row[uint64(at + 2)]) - shift)
        out[x] = np.floor(value) if rounded else value


@kernel
def _mix(
    out: np.ndarray,
    rows: np.ndarray,
    left: int,
    channels: int,
    weights: np.ndarray,
    shift: float32,
    rounded: bool,
) -> None:
    for y in range(len(out)):
        row = rows[y, left * channels :]
        if channels == 3:  # a constant stride lets the loop use vector instructions
            _mix_row(out[y], row, int64(3), weights, shift, rounded)
        else:
            _mix_row(out[y], row, channels, weights, shift, rounded)


def forward_component(
    pixels: np.ndarray, component: int, reversible: bool, level_shift: float = 0, columns: slice = slice(None)
) -> np.ndarray:
    """Y, Cb or Cr of the first three channels of (height, width, channels), less `level_shift`."""
    height, width, channels = pixels.shape
    left, right, _ = columns.indices(width)
    out = np.empty((height, right - left), float32)
    weights = (RCT if reversible else ICT)[component]
    rows = np.require(pixels, requirements=["C", "W"]).reshape(height, width * channels)
    _mix(out, rows, left, channels, weights, float32(level_shift), reversible)
    return out


def inverse(luma: np.ndarray, cb: np.ndarray, cr: np.ndarray, reversible: bool) -> np.ndarray:
    """(height, width, 3) RGB, neither level-shifted nor clipped."""
    if reversible:  # equation 2
        green = luma - np.floor((cb + cr) / 4)
        return np.stack([cr + green, green, cb + green], axis=-1)
    return np.stack([luma + row[1] * cb + row[2] * cr for row in _INVERSE_ICT], axis=-1)
