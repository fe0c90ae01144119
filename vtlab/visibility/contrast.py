"""From two pictures' code values to the contrast of their difference, as the eye's cones get it."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from vtlab.visibility.bands import CELL_PX, on_cells
from vtlab.visibility.sensitivity import MID_GREY

_FLARE = 0.01  # the room's light on the screen, as a share of white (IEC 61966-2-1)
_ADAPTATION_SIGMA_DEG = 0.13  # of the area that sets the eye's sensitivity at a point (Vangorp et al. 2015)

# CIE 2006 cones on an LED screen with sRGB primaries (Mantiuk et al. 2024), scaled so that white gives 1 in each.
_CONES = np.array([[0.2739, 0.6566, 0.0695], [0.1007, 0.7792, 0.1201], [0.0173, 0.0966, 0.8861]], np.float32)
_OPPONENTS = np.array([[0.698, 0.302, 0], [1, -1, 0], [-0.698, -0.302, 1]], np.float32)


class Coding(NamedTuple):
    """`scale` stored values make one 8-bit code value. Where `black` is unknown, a picture counts as mid-grey."""

    scale: float = 1.0
    black: float | None = 0.0


class Contrasts(NamedTuple):
    error: np.ndarray  # [colour, y, x]
    picture: np.ndarray  # the log of its luminance, so that a difference is a contrast
    luminance: np.ndarray  # around each cell, as a share of white


def srgb_light(codes: np.ndarray | float) -> np.ndarray:
    """As a share of white. The curve goes on beyond black and white, so no error is lost there."""
    share = np.asarray(codes, np.float32) / 255
    return np.where(share <= 0.04045, share / 12.92, ((np.maximum(share, 0) + 0.055) / 1.055) ** np.float32(2.4))


GREY_LIGHT = float(srgb_light(MID_GREY))
_LIGHT_A_CODE = float(srgb_light(MID_GREY + 0.5) - srgb_light(MID_GREY - 0.5))


@functools.lru_cache(maxsize=4)
def _light_table(values: int, scale: float, black: float) -> np.ndarray:
    return srgb_light((np.arange(values) - black) / scale)


def _light(pixels: np.ndarray, coding: Coding) -> np.ndarray:
    """[channel, y, x]"""
    planes = np.moveaxis(pixels, 2, 0)
    if coding.black is None:
        return np.multiply(planes, _LIGHT_A_CODE / coding.scale, dtype=np.float32, order="C")
    if pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        table = _light_table(256**pixels.itemsize, *coding)
        return np.stack([table[plane] for plane in planes])
    return srgb_light(np.ascontiguousarray(planes - np.float32(coding.black)) / coding.scale)


def _mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Grey stays as it is."""
    return planes if len(planes) == 1 else np.tensordot(matrix, planes, 1)


def contrasts(original: np.ndarray, shown: np.ndarray, coding: Coding, ppd: float) -> Contrasts:
    """Both are (height, width, 1 or 3), in whole cells."""
    height, width, _ = original.shape
    before = _light(original, coding)
    error = _mixed(_CONES, _light(shown, coding) - before)
    picture = _mixed(_OPPONENTS[:1] @ _CONES, before)[0]
    adapted = _mixed(_CONES, on_cells(before, height // CELL_PX))
    if coding.black is None:
        adapted = np.full_like(adapted, GREY_LIGHT + _FLARE)
        picture = picture / np.float32(GREY_LIGHT + _FLARE)
    else:
        sigma = min(_ADAPTATION_SIGMA_DEG * ppd / CELL_PX, height)
        adapted = ndimage.gaussian_filter(np.maximum(adapted, 0), (0, sigma, sigma)) + np.float32(_FLARE)
        picture = np.log(np.maximum(picture, 0) + np.float32(_FLARE))
    error.reshape(len(error), -1, CELL_PX, width)[...] /= adapted.repeat(CELL_PX, axis=2)[:, :, None]
    return Contrasts(_mixed(_OPPONENTS, error), picture, _mixed(_OPPONENTS[:1], adapted)[0])
