"""The reversible and irreversible colour transforms (ISO/IEC 15444-1, Annex G)."""

from __future__ import annotations

import numpy as np
from numpy import float32, uint64

from vtlab.chain.compiled import kernel

# The RCT is this matrix and then a floor (equation 1 of Liu et al. 2020).
RCT = np.array([[0.25, 0.5, 0.25], [0, -1, 1], [1, -1, 0]], float32)
ICT = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], float32)
_INVERSE_ICT = np.linalg.inv(ICT.astype(float)).astype(float32)


@kernel
def _mix(
    out: np.ndarray,
    rows: np.ndarray,
    left: int,
    weights: np.ndarray,
    shift: float32,
    rounded: bool,
    samples: np.ndarray,
) -> None:
    """In three plain loops a row, each of which LLVM turns into vector instructions. `samples` is room for a row."""
    width = out.shape[1]
    red, green, blue = weights[0], weights[1], weights[2]
    for y in range(len(out)):
        for i in range(3 * width):
            samples[i] = float32(rows[y, uint64(3 * left + i)]) - shift
        for x in range(width):
            out[y, x] = red * samples[3 * x] + green * samples[3 * x + 1] + blue * samples[3 * x + 2]
        for x in range(width if rounded else 0):
            out[y, x] = np.floor(out[y, x])


def forward_component(
    pixels: np.ndarray, component: int, reversible: bool, level_shift: float = 0, columns: slice = slice(None)
) -> np.ndarray:
    """Y, Cb or Cr of the first three channels of (height, width, channels), less `level_shift`."""
    if pixels.shape[2] > 3:
        pixels, columns = pixels[:, columns, :3], slice(None)
    height, width, _ = pixels.shape
    left, right, _ = columns.indices(width)
    out = np.empty((height, right - left), float32)
    weights = (RCT if reversible else ICT)[component]
    rows = np.require(pixels, requirements=["C", "W"]).reshape(height, 3 * width)
    _mix(out, rows, left, weights, float32(level_shift), reversible, np.empty(3 * (right - left), float32))
    return out


def inverse(luma: np.ndarray, cb: np.ndarray, cr: np.ndarray, reversible: bool) -> np.ndarray:
    """(height, width, 3) RGB, neither level-shifted nor clipped."""
    if reversible:  # equation 2
        green = luma - np.floor((cb + cr) / 4)
        return np.stack([cr + green, green, cb + green], axis=-1)
    return np.stack([luma + row[1] * cb + row[2] * cr for row in _INVERSE_ICT], axis=-1)
