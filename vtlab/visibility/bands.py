"""Splitting a picture by frequency and orientation, as the eye does.

Unlike a wavelet's subbands, these bands respond alike wherever a pattern lies, so they favour no codec's grid.
An oriented band is a one-sided filter, whose complex output has a smooth magnitude.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft

CELL_PX = 8  # the side of the squares that a map is made of
ORIENTED_LEVELS = 6
COARSEST = ORIENTED_LEVELS + 1  # all that is coarser, down to a uniform change
SPOTS = COARSEST + 1  # no octave, but a broad band for small spots
DIRECTIONS = ((-1, 0), (0, -1), (-1, -1), (1, -1))  # of change, as (x, y): HL, LH, and the two diagonals of HH
SPOT_CPD = 3.5  # the frequency that is most like a spot

# The level and the orientation of each band, in the order of their responses.
BAND_LEVELS = np.array([*np.repeat(np.arange(1, COARSEST), len(DIRECTIONS)), COARSEST, SPOTS])
BAND_ORIENTATIONS = np.array(["HL", "LH", "HH", "HH"] * ORIENTED_LEVELS + ["LL", "spot"])


def centre_cycles_per_px(level: int) -> float:
    """Level 1 is the finest. Its centre is the lower edge of a wavelet's level 1, which is the part that shows most."""
    return 0.5 ** (level + 1)


class Level(NamedTuple):
    """`boxes` are the parts of a centred spectrum that its orientations lie in. Arrays are [orientation, y, x]."""

    boxes: list[tuple[slice, slice]]
    gains: np.ndarray
    cycles_per_px: np.ndarray

    def response(self, spectrum: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Complex, and as coarsely sampled as it can be. Its mean squared magnitude is the power in each band."""
        filtered = np.empty(weights.shape, np.complex64)
        for box, weight, out in zip(self.boxes, weights, filtered, strict=True):
            np.multiply(spectrum[box], weight, out=out)
        return fft.ifft2(filtered, norm="forward", overwrite_x=True)


def _span(side: int, stride: int, direction: int) -> slice:
    """The frequencies on one side of zero, or around it."""
    length = side // stride
    start = side // 2 - length * (1 - direction) // 2
    return slice(start, start + length)


def _tuning(x: np.ndarray, y: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """cos 2θ within 45° of each direction. The √2 makes up for the opposite side, which is left out."""
    units = (np.array(DIRECTIONS) / np.hypot(*np.transpose(DIRECTIONS))[:, None]).astype(np.float32)
    cosine = np.maximum(0, x * units[:, :1, None] + y * units[:, 1:, None]) / frequency
    return np.float32(np.sqrt(2)) * np.maximum(0, 2 * cosine**2 - 1)


def _level(height: int, width: int, level: int) -> Level:
    stride = CELL_PX // 2 if level == SPOTS else min(2**level, CELL_PX)
    directions = DIRECTIONS if level < COARSEST else [(0, 0)]
    boxes = [(_span(height, stride, dy), _span(width, stride, dx)) for dx, dy in directions]
    all_y, all_x = (fft.fftshift(fft.fftfreq(side)).astype(np.float32) for side in (height, width))
    y = np.stack([all_y[rows, None] for rows, _ in boxes])
    x = np.stack([all_x[None, columns] for _, columns in boxes])
    frequency = np.maximum(np.sqrt(x**2 + y**2), np.float32(1e-6))
    if level == SPOTS:
        return Level(boxes, np.ones_like(frequency), frequency)
    # The squares of neighbouring levels' gains sum to 1. The first and the last level stay at 1 beyond their centres.
    octaves = np.log2(frequency / np.float32(centre_cycles_per_px(level)))
    gains = np.cos(np.float32(np.pi / 2) * octaves.clip(0 if level == COARSEST else -1, 0 if level == 1 else 1))
    return Level(boxes, gains if level == COARSEST else gains * _tuning(x, y, frequency), frequency)


@functools.lru_cache(maxsize=2)
def levels_of(height: int, width: int) -> dict[int, Level]:
    """For sides that are whole numbers of cells."""
    return {level: _level(height, width, level) for level in range(1, SPOTS + 1)}


def spectrum_of(plane: np.ndarray) -> np.ndarray:
    return fft.fftshift(fft.fft2(plane, norm="forward"))


def on_cells(values: np.ndarray, cell_rows: int, combine: np.ufunc | None = None) -> np.ndarray:
    """[..., y, x] reduced to a map's cells, by the mean or else by `combine`."""
    reduce, count = combine or np.add, 1
    while values.shape[-2] > cell_rows:
        rows = reduce(values[..., ::2, :], values[..., 1::2, :])
        values, count = reduce(rows[..., ::2], rows[..., 1::2]), 4 * count
    return values if combine or count == 1 else values / np.float32(count)
