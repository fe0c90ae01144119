"""The stimuli of published detection experiments, as 16-bit sRGB pictures on grey 128.

A stimulus is background × (1 + masker + threshold × pattern × direction), in linear light. Each row of the data file
gives a shape, its size, its direction in cone contrast, and the contrast at which people just saw it.
"""

import math

import numpy as np
import pandas as pd

from vtlab.data.displays import PAPER_DISPLAY

PPD = PAPER_DISPLAY.ppd
DIMMEST_CD_M2, FINEST_CYCLES_A_PIXEL = 10, 0.45
_EDGE_SQUARE_DEG = 4

# Written here apart from the model's own, so that a slip in one shows against the other.
_XYZ_FROM_RGB = [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]  # IEC 61966-2-1
_CONES_FROM_XYZ = [  # CIE 2006 cones for an LED screen, from Mantiuk et al. 2024
    [0.187596, 0.585169, -0.026384],
    [-0.133397, 0.405506, 0.034502],
    [0.000244, -0.000543, 0.019407],
]
_CONES_FROM_RGB = np.array(_CONES_FROM_XYZ) @ _XYZ_FROM_RGB
GREY_LIGHT = ((128 / 255 + 0.055) / 1.055) ** 2.4


def read_thresholds(path, dimmest_cd_m2=DIMMEST_CD_M2):
    rows = pd.read_csv(path).fillna({"cpd": 0, "masker_contrast": 0, "noise": "none"})
    rows["is_masked"] = rows.masker_contrast > 0
    return rows[(rows.cd_m2 >= dimmest_cd_m2) & (rows.cpd <= FINEST_CYCLES_A_PIXEL * PPD)].reset_index(drop=True)


def _noise(name, side, ppd, seed):
    frequencies = ppd * np.hypot(*np.meshgrid(np.fft.fftfreq(side), np.fft.fftfreq(side)))
    frequencies[0, 0] = np.inf
    if name.startswith("narrow"):
        octaves = np.log2(frequencies / float(name.removeprefix("narrow")))
        amplitudes = 0.5 ** ((2 * octaves) ** 2)
    else:
        amplitudes = frequencies ** -{"white": 1e-9, "pink1": 1, "pink2": 2}[name]
    noise = np.fft.ifft2(amplitudes * np.fft.fft2(np.random.default_rng(seed).normal(size=(side, side)))).real
    return noise / noise.std()


def pattern_and_masker(row, ppd=PPD, seed=0):
    """Both in contrast. The pattern is still to be multiplied by the threshold."""
    width_deg = max(3, 6 * row.sigma_deg) if row.shape != "cornsweet" else 6
    side = 64 * math.ceil(width_deg * ppd / 64)
    y, x = (np.mgrid[:side, :side] - side // 2) / ppd
    phase, radius = 2 * np.pi * row.cpd * x, np.hypot(x, y)
    window, nothing = np.exp(-0.5 * (radius / row.sigma_deg) ** 2), np.zeros((side, side))
    if row.shape == "gabor":
        return window * np.sin(phase), nothing
    if row.shape == "disk":
        return np.clip((row.sigma_deg - radius) * ppd + 0.5, 0, 1), nothing
    if row.shape == "square_grating":
        return np.sin(phase) * (np.maximum(abs(x), abs(y)) <= math.sqrt(math.pi) * row.sigma_deg / 2), nothing
    if row.shape == "gabor_on_grating":
        return window * np.cos(phase), row.masker_contrast * np.cos(phase)
    square_px = round(_EDGE_SQUARE_DEG * ppd)
    rise = (np.arange(square_px) - square_px // 2 + 0.5) / ppd
    edge = np.tile((np.sign(rise) * np.maximum(0, 1 - abs(rise) / row.ramp_deg))[:, None], square_px)
    noise = row.masker_contrast * _noise(row.noise, square_px, ppd, seed) if row.is_masked else 0 * edge
    before = (side - square_px) // 2
    return tuple(np.pad(part, (before, side - square_px - before)) for part in (edge / edge.std(), noise))


def as_picture(cone_contrast):
    """From (height, width, 3). None if a screen could not show it; noise may clip in a few pixels."""
    light = GREY_LIGHT * (1 + cone_contrast * _CONES_FROM_RGB.sum(axis=1) @ np.linalg.inv(_CONES_FROM_RGB).T)
    if ((light < 0) | (light > 1)).mean() > 1e-4:
        return None
    light = light.clip(0, 1)
    encoded = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return np.rint(65535 * encoded).astype(np.uint16)


def pictures(row, ppd=PPD, seed=0):
    """The reference, and the stimulus at people's threshold. None if that is out of gamut."""
    pattern, masker = (part[:, :, None] for part in pattern_and_masker(row, ppd, seed))
    shown = as_picture(masker + row.threshold * pattern * [row.kL, row.kM, row.kS])
    return None if shown is None else (as_picture(masker * np.ones(3)), shown)
