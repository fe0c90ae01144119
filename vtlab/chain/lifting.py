"""One level of a lifted wavelet, in place (ISO/IEC 15444-1, Annex F).

Every chain works in float32. The reversible 5/3 is the linear one with each update rounded:
⌊w·(a + b) + ½⌋ equals the standard's integer steps for w = −½ and w = ¼, and is exact in float32 below
2²², where 16-bit images stay below 2²⁰.

A transformed plane keeps its rows interleaved, low-pass rows at even coordinates, and holds each row as
its low-pass half and then its high-pass half. A parity is that of the plane's first coordinate.
"""

from __future__ import annotations

import numpy as np
from numpy import float32

from vtlab.chain.compiled import helper, int64, kernel

FORWARD, INVERSE = float32(1), float32(-1)


@helper
def _lift(
    target: np.ndarray, before: np.ndarray, after: np.ndarray, weight: float32, direction: float32, rounded: bool
) -> None:
    if rounded:
        for i in range(len(target)):
            target[i] += direction * np.floor(weight * (before[i] + after[i]) + float32(0.5))
    else:
        for i in range(len(target)):
            target[i] += direction * weight * (before[i] + after[i])


@helper
def _scale(target: np.ndarray, source: np.ndarray, gain: float32) -> None:
    for i in range(len(target)):
        target[i] = source[i] * gain


@helper
def _lift_down(plane: np.ndarray, y: int, weight: float32, direction: float32, rounded: bool) -> None:
    """Update row `y` from the rows above and below, mirrored at the edges."""
    below = y + 1 if y + 1 < len(plane) else y - 1
    _lift(plane[y], plane[abs(y - 1)], plane[below], weight, direction, rounded)


@helper
def _lift_across(
    even: np.ndarray, odd: np.ndarray, into_odd: bool, weight: float32, direction: float32, rounded: bool
) -> None:
    """Update one half of a row from the other. Each half has a spare sample at both ends, for mirroring."""
    target, source = (odd, even) if into_odd else (even, odd)
    source[0], source[-1] = source[1], source[-2]
    _lift(target[1:-1], source[int(into_odd) :], source[int(into_odd) + 1 :], weight, direction, rounded)


@helper
def _gain(gains: np.ndarray, high: int, length: int, rounded: bool) -> float32:
    if length > 1:
        return gains[high]
    return float32(2 if high and rounded else 1)  # a lone sample is not filtered (F.4.8)


def row_room(plane: np.ndarray) -> np.ndarray:
    """Working space for one row: two halves, each with a spare sample at both ends."""
    return np.empty(plane.shape[1] + 4, float32)


@helper
def _row_halves(room: np.ndarray, width: int, parity_x: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Room for a row's even and odd samples, and the same memory as its low-pass and high-pass half."""
    even, odd = room[: (width + 1) // 2 + 2], room[(width + 1) // 2 + 2 :]
    low, high = (odd[1:-1], even[1:-1]) if parity_x else (even[1:-1], odd[1:-1])
    return even, odd, low, high


@kernel
def analyse_level(
    plane: np.ndarray,
    parity_x: int,
    parity_y: int,
    weights: np.ndarray,
    gains: np.ndarray,
    rounded: bool,
    room: np.ndarray,
) -> None:
    """Filter columns and then rows. The steps trail each other down the plane, so rows stay in cache."""
    height, width = plane.shape
    steps = len(weights)
    even, odd, low, high = _row_halves(room, width, parity_x)
    for lead in range(height + steps):
        if height > 1 and (lead + parity_y) % 2 == 1:
            for step in range(max(0, lead - height + 1), min(steps, lead + 1)):
                _lift_down(plane, lead - step, weights[step], FORWARD, rounded)
        y = lead - steps
        if y < 0:
            continue
        row, row_gain = plane[y], _gain(gains, (y + parity_y) % 2, height, rounded)
        for i in range(width // 2):
            even[i + 1], odd[i + 1] = row[2 * i] * row_gain, row[2 * i + 1] * row_gain
        if width % 2:
            even[-2] = row[-1] * row_gain
        for step in range(steps if width > 1 else 0):
            _lift_across(even, odd, (step + parity_x) % 2 == 0, weights[step], FORWARD, rounded)
        _scale(row[: len(low)], low, _gain(gains, int64(0), width, rounded))
        _scale(row[len(low) :], high, _gain(gains, int64(1), width, rounded))


@kernel
def synthesise_level(
    plane: np.ndarray,
    parity_x: int,
    parity_y: int,
    weights: np.ndarray,
    gains: np.ndarray,
    rounded: bool,
    room: np.ndarray,
) -> None:
    """Undo `analyse_level`."""
    height, width = plane.shape
    steps = len(weights)
    even, odd, low, high = _row_halves(room, width, parity_x)
    for y in range(height):
        row, row_gain = plane[y], float32(1) / _gain(gains, (y + parity_y) % 2, height, rounded)
        _scale(low, row[: len(low)], float32(1) / _gain(gains, int64(0), width, rounded))
        _scale(high, row[len(low) :], float32(1) / _gain(gains, int64(1), width, rounded))
        for step in range(steps - 1 if width > 1 else -1, -1, -1):
            _lift_across(even, odd, (step + parity_x) % 2 == 0, weights[step], INVERSE, rounded)
        for i in range(width // 2):
            row[2 * i], row[2 * i + 1] = even[i + 1] * row_gain, odd[i + 1] * row_gain
        if width % 2:
            row[-1] = even[-2] * row_gain
    for step in range(steps - 1 if height > 1 else -1, -1, -1):
        for y in range((1 + parity_y + step) % 2, height, 2):
            _lift_down(plane, y, weights[step], INVERSE, rounded)
