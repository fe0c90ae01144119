"""The Chromatic Induction Wavelet Model as a pre-quantizer (Moreno, Otazu and Vanrell).

The paper gives neither its windows nor its opponent space; both are those of Otazu's own code.
"""

from __future__ import annotations

import math

import numpy as np

from vtlab.chain.wavelets import LINEAR_97
from vtlab.data.subbands import LEVELS

_FINE_SIGMA, _COARSE_SIGMA = 2.0, 4.0
_PEAK_CYCLES_PER_DEGREE = 4
_CENTRE_REACH, _SURROUND = 1, 6
# Steps (down, across) along each subband's features.
_DIRECTIONS = {"LH": ((0, 1),), "HL": ((1, 0),), "HH": ((1, 1), (1, -1))}


def peak_scale(ppd: float) -> float:
    """Equation 9: the wavelet level at which sensitivity peaks."""
    return math.log2(ppd / _PEAK_CYCLES_PER_DEGREE)


def extended_csf(scale_from_peak: float, contrast: np.ndarray | float) -> np.ndarray | float:
    """Equations 5, 7 and 8: a coefficient's weight, from its level and its centre-surround contrast."""
    is_fine = scale_from_peak <= 0
    sensitivity = math.exp(-(scale_from_peak**2) / (2 * (_FINE_SIGMA if is_fine else _COARSE_SIGMA) ** 2))
    return contrast * sensitivity + (sensitivity if is_fine else 1) / 2


def centre_surround_contrast(band: np.ndarray, orientation: str) -> np.ndarray:
    """Equation 6, from 0 where the surround dominates to 1 where the centre does."""
    reach, (height, width) = _CENTRE_REACH + _SURROUND, band.shape
    energy = np.pad(np.square(band), reach, mode="symmetric")
    centre, surround = np.zeros((2, height, width), np.float32)
    for down, across in _DIRECTIONS[orientation]:
        for distance in range(-reach, reach + 1):
            y, x = reach + distance * down, reach + distance * across
            if abs(distance) <= _CENTRE_REACH:
                centre += energy[y : y + height, x : x + width] / (2 * _CENTRE_REACH + 1)
            else:
                surround += energy[y : y + height, x : x + width] / (2 * _SURROUND)
    return centre / np.maximum(centre + surround, 1e-20)


def to_opponent(rgb: np.ndarray) -> np.ndarray:
    """Intensity, red-green and yellow-blue, on the last axis. Black has no colour."""
    red, green, blue = np.moveaxis(rgb, -1, 0)
    intensity = red + green + blue
    divisor = np.where(intensity > 0, intensity, 1)
    return np.stack([intensity, (red - green) / divisor, (red + green - 2 * blue) / divisor], axis=-1)


def from_opponent(opponent: np.ndarray) -> np.ndarray:
    intensity, red_green, yellow_blue = np.moveaxis(opponent, -1, 0)
    yellow = (2 + yellow_blue) / 3
    return intensity[..., None] * np.stack([(yellow + red_green) / 2, (yellow - red_green) / 2, 1 - yellow], axis=-1)


def _perceived_plane(plane: np.ndarray, ppd: float) -> np.ndarray:
    pyramid = LINEAR_97.analyse(plane, LEVELS)
    for (orientation, level), band in pyramid.items():
        if orientation != "LL" and band.size:
            band *= extended_csf(level - peak_scale(ppd), centre_surround_contrast(band, orientation))
    return LINEAR_97.synthesise(pyramid)


def perceived_image(pixels: np.ndarray, ppd: float) -> np.ndarray:
    """Equation 4, for (height, width, 1 or 3) values from zero. The result is neither rounded nor clipped."""
    planes = pixels.astype(np.float32)
    planes = to_opponent(planes) if pixels.shape[2] == 3 else planes
    perceived = np.stack([_perceived_plane(plane, ppd) for plane in np.moveaxis(planes, -1, 0)], axis=-1)
    return from_opponent(perceived) if pixels.shape[2] == 3 else perceived
