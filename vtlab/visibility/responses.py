"""How strongly each band of an average eye responds to a picture's error, where the picture itself masks it."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import fft

from vtlab.visibility import bands
from vtlab.visibility.bands import BAND_LEVELS, CELL_PX, COARSEST, ORIENTED_LEVELS, SPOTS, on_cells
from vtlab.visibility.contrast import Coding, contrasts
from vtlab.visibility.eye import Eye, Viewing

_BORDER_CELLS = 4  # mirrored around a picture, since the Fourier transform joins its opposite sides


@functools.lru_cache(maxsize=6)
def _weights(height: int, width: int, colour: int, ppd: float, eye: Eye) -> dict[int, np.ndarray]:
    """By level, what turns a spectrum of contrast into one of thresholds."""
    return {
        number: level.gains
        * (eye.spot_sensitivity if number == SPOTS else eye.sensitivity)(colour, ppd * level.cycles_per_px)
        for number, level in bands.levels_of(height, width).items()
    }


def _like_octave(level: int, ppd: float) -> int:
    """A spot has one size in degrees, so the level that is most like it changes with the distance."""
    if level != SPOTS:
        return level
    return int(np.clip(round(math.log2(ppd / bands.SPOT_CPD)) - 1, 1, ORIENTED_LEVELS))


def _maskers(own: dict[int, np.ndarray], viewing: Viewing) -> dict[int, np.ndarray]:
    """By level. A band is masked by its own contrast, and less by other orientations and the levels beside it."""
    eye = viewing.eye
    squares = {level: np.square(contrast) for level, contrast in own.items()}
    maskers = {}
    for level, square in squares.items():
        beside = sum(squares.get(other, 0) for other in (level - 1, level + 1))
        others = square.sum(axis=0) - square
        maskers[level] = square + eye.other_orientations_share**2 * others + eye.other_levels_share**2 * beside
    maskers[COARSEST] = eye.other_levels_share**2 * squares[ORIENTED_LEVELS].mean(axis=0, keepdims=True)
    maskers[SPOTS] = maskers[_like_octave(SPOTS, viewing.ppd)].sum(axis=0, keepdims=True)
    return maskers


def _energies(
    error: np.ndarray, colour: int, viewing: Viewing, picture: np.ndarray | None = None
) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
    """By level, the error's squared response in each cell. With the `picture`, also the contrast that can mask."""
    weights = _weights(*error.shape, colour, viewing.ppd, viewing.eye)
    cell_rows, spectrum = len(error) // CELL_PX, bands.spectrum_of(error)
    picture_spectrum = None if picture is None else bands.spectrum_of(picture)
    energies, shared = {}, {}
    for number, level in bands.levels_of(*error.shape).items():
        response = level.response(spectrum, weights[number])
        energies[number] = on_cells(np.square(np.abs(response)), cell_rows, np.maximum if number == SPOTS else None)
        if picture_spectrum is not None and number <= ORIENTED_LEVELS:
            before = level.response(picture_spectrum, weights[number])
            response += before
            # Only what both pictures hold can mask, so a texture does not hide its own loss.
            shared[number] = on_cells(np.minimum(np.abs(before), np.abs(response)), cell_rows)
    return energies, shared


@functools.lru_cache(maxsize=32)
def _window(cells: int, sigma_cells: float) -> np.ndarray:
    """A Gaussian blur as a matrix, which is quicker than a filter this wide."""
    offsets = np.arange(cells)
    weights = np.exp(-0.5 * (np.subtract.outer(offsets, offsets) / sigma_cells) ** 2)
    weights[weights < 1e-6] = 0  # float32 is slow below its normal range
    return (weights / max(1, math.sqrt(2 * math.pi) * sigma_cells)).astype(np.float32)


def _padded(pixels: np.ndarray) -> np.ndarray:
    sizes = [
        CELL_PX * fft.next_fast_len(-(-side // CELL_PX) + 2 * _BORDER_CELLS, real=True) for side in pixels.shape[:2]
    ]
    border = _BORDER_CELLS * CELL_PX
    margins = [(border, size - side - border) for size, side in zip(sizes, pixels.shape, strict=False)]
    return np.pad(pixels, [*margins, (0, 0)], "symmetric")


def squared_responses(original: np.ndarray, shown: np.ndarray, viewing: Viewing, coding: Coding) -> np.ndarray:
    """[colour, band, y, x] on a map's cells, where 1 is an average person's threshold."""
    eye, border = viewing.eye, _BORDER_CELLS * CELL_PX
    height, width, colours = original.shape
    before = _padded(original.astype(np.result_type(original, shown), copy=False))
    after = before.copy()  # the error ends at the picture's edge
    after[border : border + height, border : border + width] = shown
    found = contrasts(before, after, coding, viewing.ppd)
    del before, after
    rows, columns = -(-height // CELL_PX), -(-width // CELL_PX)
    inside = np.s_[..., _BORDER_CELLS : _BORDER_CELLS + rows, _BORDER_CELLS : _BORDER_CELLS + columns]
    luminance_cd_m2 = np.float32(viewing.white_cd_m2) * found.luminance[inside]
    squares = np.zeros((colours, len(BAND_LEVELS), rows, columns), np.float32)
    maskers: dict[int, np.ndarray] = {}
    if colours == 3:
        found.error[0] += np.float32(eye.violet_in_grey) * found.error[2]
    for colour, error in enumerate(found.error):
        is_masked = colour == 0 and np.ptp(found.picture) > 0
        energies, shared = _energies(error, colour, viewing, found.picture if is_masked else None)
        if is_masked:
            maskers = _maskers({level: contrast[inside] for level, contrast in shared.items()}, viewing)
        for level, energy in energies.items():
            cpd = viewing.ppd * bands.centre_cycles_per_px(_like_octave(level, viewing.ppd))
            gain = eye.luminance_gain(colour, cpd, luminance_cd_m2)
            energy = energy[inside] * gain
            if maskers:
                strength = eye.colour_masker_gain**2 if colour else 1
                masker = (
                    strength
                    * eye.masker_gain_at(cpd) ** 2
                    * eye.luminance_gain(0, cpd, luminance_cd_m2)
                    * maskers[level]
                )
                energy /= (1 + masker) ** np.float32(eye.masking_exponent)
            if level != SPOTS:
                sigma_cells = eye.window_deg(cpd) * viewing.ppd / CELL_PX
                energy = _window(rows, sigma_cells) @ energy @ _window(columns, sigma_cells)
            squares[colour, level == BAND_LEVELS] = energy
    return squares
