"""Measures of image quality, for 8-bit values. Each is a model's prediction, not a person's verdict.

The dead-zone study scores thousands of images against one original, and the libraries for MS-SSIM and
PSNR-HVS-M take from 50 ms to a second each. So these are compiled here, keep what they learn of the
original, and are tested against those libraries.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy import float32, uint64
from scipy import interpolate, ndimage

from vtlab.chain.compiled import kernel
from vtlab.chain.distortion import PEAK, decibels, mse
from vtlab.data.errors import InputError, import_extra

if TYPE_CHECKING:
    from vtlab.data.displays import Display

_WINDOW_SIDE = 11
_WINDOW = np.exp(-((np.arange(_WINDOW_SIDE) - 5) ** 2) / (2 * 1.5**2)).astype(float32)
_WINDOW /= _WINDOW.sum()
_C1, _C2 = (0.01 * PEAK) ** 2, (0.03 * PEAK) ** 2
_SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)  # Wang, Simoncelli and Bovik 2003

# fmt: off
_JPEG_LUMINANCE = np.array([  # ITU-T T.81, Table K.1
    [16, 11, 10, 16, 24, 40, 51, 61], [12, 12, 14, 19, 26, 58, 60, 55],
    [14, 13, 16, 24, 40, 57, 69, 56], [14, 17, 22, 29, 51, 87, 80, 62],
    [18, 22, 37, 56, 68, 109, 103, 77], [24, 35, 55, 64, 81, 104, 113, 92],
    [49, 64, 78, 87, 103, 121, 120, 101], [72, 92, 95, 98, 112, 100, 103, 99],
], float32)[:, :, None]
# fmt: on
_SENSITIVITY, _MASKING = float32(25.73509) / _JPEG_LUMINANCE, (10 / _JPEG_LUMINANCE) ** 2
_DCT = (np.cos(np.outer(np.arange(8), np.arange(8) + 0.5) * np.pi / 8) / np.sqrt([[8]] + [[4]] * 7)).astype(float32)


def wpsnr(original: np.ndarray, decoded: np.ndarray) -> float:
    """Equations 14 and 15 of Moreno et al. They give no window for the variance; this is the original's 3×3."""
    values, size = original.astype(float), (3, 3, 1)[: original.ndim]
    variance = ndimage.uniform_filter(values**2, size) - ndimage.uniform_filter(values, size) ** 2
    return decibels(float(np.mean(((values - decoded) / (1 + np.maximum(variance, 0))) ** 2)))


@kernel
def _similarity_sum(
    original: np.ndarray, decoded: np.ndarray, with_luminance: bool, room: tuple[np.ndarray, ...]
) -> float:
    """Of SSIM under a Gaussian window, wherever all of it fits. Both images are centred on zero."""
    height, width = original.shape
    # Local means of a, b, a² + b² and a·b: first down the columns, and then along the row.
    down, local, totals = room
    for y in range(height - _WINDOW_SIDE + 1):
        for x in range(width):
            a = b = squares = products = float32(0)
            for tap in range(_WINDOW_SIDE):
                first, second = original[uint64(y + tap), x], decoded[uint64(y + tap), x]
                a, b = a + _WINDOW[tap] * first, b + _WINDOW[tap] * second
                squares += _WINDOW[tap] * (first * first + second * second)
                products += _WINDOW[tap] * first * second
            down[0, x], down[1, x], down[2, x], down[3, x] = a, b, squares, products
        for moment in range(4):
            for x in range(len(totals)):
                mean = float32(0)
                for tap in range(_WINDOW_SIDE):
                    mean += _WINDOW[tap] * down[moment, uint64(x + tap)]
                local[moment, x] = mean
        for x in range(len(totals)):
            a, b = local[0, x], local[1, x]
            structure = (2 * (local[3, x] - a * b) + _C2) / (local[2, x] - a * a - b * b + _C2)
            luminance = 1 - (a - b) * (a - b) / ((a + 128) * (a + 128) + (b + 128) * (b + 128) + _C1)
            totals[x] += structure * luminance if with_luminance else structure
    return totals.sum()


def _scales(image: np.ndarray) -> list[np.ndarray]:
    """Centred on zero, so that float32 keeps the variances. Each is the 2×2 mean of the one before."""
    scales = [np.subtract(image, 128, dtype=float32, order="C")]
    while len(scales) < len(_SCALE_WEIGHTS) and min(scales[-1].shape) >= 2 * _WINDOW_SIDE:
        even = scales[-1][: scales[-1].shape[0] // 2 * 2, : scales[-1].shape[1] // 2 * 2]
        rows = even[::2] + even[1::2]
        scales.append((rows[:, ::2] + rows[:, 1::2]) / 4)
    return scales


class StructuralSimilarity:
    """SSIM and MS-SSIM against one grey original. Under 176 pixels a side, MS-SSIM uses fewer scales."""

    def __init__(self, original: np.ndarray) -> None:
        if min(original.shape) < _WINDOW_SIDE:
            raise InputError(f"SSIM needs an image of at least {_WINDOW_SIDE} pixels a side. Use a larger one.")
        self._originals = _scales(original)

    def _similarity(self, scale: int, decoded: np.ndarray, with_luminance: bool) -> float:
        if decoded.shape != self._originals[scale].shape:
            raise InputError("the two images differ in size. Compare an image with its own original.")
        windows = math.prod(side - _WINDOW_SIDE + 1 for side in decoded.shape)
        width = decoded.shape[1]
        across = width - _WINDOW_SIDE + 1
        room = np.empty((4, width), float32), np.empty((4, across), float32), np.zeros(across)
        return _similarity_sum(self._originals[scale], decoded, with_luminance, room) / windows

    def ssim(self, decoded: np.ndarray) -> float:
        return self._similarity(0, np.subtract(decoded, 128, dtype=float32, order="C"), True)

    def ms_ssim(self, decoded: np.ndarray) -> float:
        scales = _scales(decoded)
        values = [max(0, self._similarity(i, scale, i == len(scales) - 1)) for i, scale in enumerate(scales)]
        return math.prod(value**weight for value, weight in zip(values, _SCALE_WEIGHTS, strict=False))


def global_ssim(original: np.ndarray, decoded: np.ndarray) -> float:
    """Srivastava and Panigrahi's MSSIM (equation 9): one window over the whole image, with C1 = 4, C2 = 0.5."""
    (own, covariance), (_, other) = np.cov(original.ravel(), decoded.ravel())
    a, b = original.mean(), decoded.mean()
    return float((2 * a * b + 4) * (2 * covariance + 0.5) / ((a**2 + b**2 + 4) * (own + other + 0.5)))


def _dct_and_masking(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[8, 8, block] coefficients of the whole 8×8 blocks, and each block's masking (Ponomarenko et al. 2007)."""
    down, across = image.shape[0] // 8, image.shape[1] // 8
    blocks = image[: 8 * down, : 8 * across].reshape(down, 8, across, 8).transpose(1, 3, 0, 2)
    blocks = np.subtract(blocks, 128, dtype=float32, order="C").reshape(8, 8, -1)
    spectra = _DCT @ (_DCT @ blocks.reshape(8, -1)).reshape(blocks.shape)
    energies = (spectra * spectra).reshape(64, -1)[1:]
    quarter_sums = blocks.reshape(2, 4, 2, 4, -1).sum(axis=(1, 3)).reshape(4, -1)
    scatter = energies.sum(axis=0)  # of the samples about their mean, as the transform is orthonormal
    within_quarters = np.maximum(0, scatter - ((quarter_sums - quarter_sums.mean(axis=0)) ** 2).sum(axis=0) / 16)
    texture = (within_quarters * (16 / 15)) / np.maximum(scatter * (64 / 63), 1e-6)
    return spectra, np.sqrt(_MASKING.ravel()[1:] @ energies * texture) / 32


class HvsPsnr:
    """PSNR-HVS and PSNR-HVS-M against one grey original."""

    def __init__(self, original: np.ndarray) -> None:
        self._spectra, self._masking = _dct_and_masking(original)

    def hvs(self, decoded: np.ndarray) -> float:
        return decibels(mse(self._spectra * _SENSITIVITY, _dct_and_masking(decoded)[0] * _SENSITIVITY))

    def hvs_m(self, decoded: np.ndarray) -> float:
        spectra, masking = _dct_and_masking(decoded)
        hidden = np.maximum(masking, self._masking) / _MASKING
        hidden[0, 0] = 0  # nothing masks a block's mean
        visible = np.maximum(np.abs(spectra - self._spectra) - hidden, 0) * _SENSITIVITY
        return decibels(float(np.mean(visible * visible, dtype=float)))


Curve = tuple[Sequence[float], Sequence[float]]  # rates and qualities


def _pchip(x: np.ndarray, y: np.ndarray) -> interpolate.PchipInterpolator | None:
    """Through the finite points that rise in both."""
    x, y = (values[np.isfinite(x) & np.isfinite(y)] for values in (x, y))
    x, first = np.unique(x, return_index=True)
    rising = y[first] >= np.maximum.accumulate(y[first])
    return interpolate.PchipInterpolator(x[rising], y[first][rising]) if rising.sum() > 1 else None


def _mean_gap(
    anchor: interpolate.PchipInterpolator | None, test: interpolate.PchipInterpolator | None, within: Sequence[float]
) -> float:
    if anchor is None or test is None:
        return math.nan
    low, high = max(anchor.x[0], test.x[0], within[0]), min(anchor.x[-1], test.x[-1], within[1])
    return float(test.integrate(low, high) - anchor.integrate(low, high)) / (high - low) if low < high else math.nan


def bd_quality(anchor: Curve, test: Curve, rates: tuple[float, float] = (1e-9, 1e9)) -> float:
    """Bjøntegaard's mean gain in quality at equal rate, over the part of `rates` that both curves span."""
    first, second = (_pchip(np.log(rate), np.array(quality)) for rate, quality in (anchor, test))
    return _mean_gap(first, second, np.log(rates).tolist())


def bd_rate_percent(anchor: Curve, test: Curve, rates: tuple[float, float] = (1e-9, 1e9)) -> float:
    """Bjøntegaard's mean change in rate at equal quality, over the anchor's qualities within `rates`."""
    by_rate = _pchip(np.log(anchor[0]), np.array(anchor[1]))
    if by_rate is None:
        return math.nan
    first, second = (_pchip(np.array(quality), np.log(rate)) for rate, quality in (anchor, test))
    return 100 * math.expm1(_mean_gap(first, second, by_rate(np.clip(np.log(rates), by_rate.x[0], by_rate.x[-1]))))


class ColorVideoVdp:
    """ColorVideoVDP's prediction in JOD, where 10 is no visible difference, for sRGB images on a display.
    What the display file does not state is taken as an office: 200 cd/m², contrast 1000, 250 lux."""

    def __init__(self, display: Display) -> None:
        cvvdp = import_extra("pycvvdp", "cvvdp", "ColorVideoVDP")
        models = import_extra("pycvvdp.display_model", "cvvdp", "ColorVideoVDP")
        white = display.white_cd_m2 or 200.0
        photometry = models.vvdp_display_photo_eotf(
            white,
            contrast=white / display.black_cd_m2 if display.black_cd_m2 else 1000,
            source_colorspace="sRGB",
            E_ambient=250 if display.ambient_lux is None else display.ambient_lux,
        )
        geometry = models.vvdp_display_geometry((display.width_px, display.height_px), ppd=display.ppd)
        self._metric = cvvdp.cvvdp(display_photometry=photometry, display_geometry=geometry, quiet=True)

    def jod(self, original: np.ndarray, decoded: np.ndarray) -> float:
        test, reference = (np.repeat(image, 3 // image.shape[2], axis=2) for image in (decoded, original))
        return float(self._metric.predict(test, reference, dim_order="HWC")[0])
