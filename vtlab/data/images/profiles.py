"""An ICC profile for a file that states its colours as numbers: primaries, a white point and a curve."""

from __future__ import annotations

import dataclasses
import struct
from dataclasses import dataclass

import imagecodecs
import numpy as np

from vtlab.data.images.image import GREY, Image, not_kept

D65 = (0.3127, 0.3290)
SRGB_PRIMARIES = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
CURVE_INPUTS = np.linspace(0, 1, 1024)
SRGB_CURVE = np.where(CURVE_INPUTS <= 0.04045, CURVE_INPUTS / 12.92, ((CURVE_INPUTS + 0.055) / 1.055) ** 2.4)
_SAME_CHROMATICITY = 0.001
_SAME_GAMMA = 0.005
_SAME_LIGHT = 0.001
_CREATION_DATE = slice(24, 36)
_FIXED_DATE = struct.pack(">6H", 2000, 1, 1, 0, 0, 0)  # so that the same input gives the same bytes


@dataclass(frozen=True)
class Colorimetry:
    """`curve` turns a value into light: an exponent, or one or three rows of light from 0 to 1."""

    curve: float | np.ndarray = dataclasses.field(default_factory=lambda: SRGB_CURVE)
    white: tuple[float, ...] = D65
    primaries: tuple[float, ...] = SRGB_PRIMARIES

    def tables(self) -> np.ndarray:
        """(1 or 3, len(CURVE_INPUTS))"""
        if not isinstance(self.curve, np.ndarray):
            return CURVE_INPUTS[None] ** self.curve
        rows = np.atleast_2d(self.curve)
        return np.array([np.interp(CURVE_INPUTS, np.linspace(0, 1, len(row)), row) for row in rows])

    def is_srgb(self, colour: str) -> bool:
        """A gamma of 2.2 counts: it is how writers say sRGB in a format that has only a gamma."""
        if isinstance(self.curve, np.ndarray):
            same_curve = np.abs(self.tables() - SRGB_CURVE).max() < _SAME_LIGHT
        else:
            same_curve = abs(self.curve - 2.2) < _SAME_GAMMA
        offsets = np.subtract((*self.white, *self.primaries), (*D65, *SRGB_PRIMARIES))
        return bool(same_curve and (colour == GREY or np.abs(offsets).max() < _SAME_CHROMATICITY))

    def is_possible(self) -> bool:
        if not isinstance(self.curve, np.ndarray) and not 0.01 < self.curve < 100:
            return False
        corners = np.column_stack([np.reshape(self.primaries, (3, 2)), np.ones(3)])
        rising = (self.tables()[:, -1] > self.tables()[:, 0]).all()
        return bool(rising and abs(np.linalg.det(corners)) > 1e-4 and min(self.white) > 0 and sum(self.white) < 1)

    def profile(self, colour: str) -> bytes:
        curve: dict[str, object] = {"gamma": self.curve}
        if isinstance(self.curve, np.ndarray):
            tables = np.rint(self.tables() * 65535).astype(np.uint16)
            curve = {"transferfunction": tables[0] if len(tables) == 1 or colour == GREY else tables}
        if colour == GREY:
            made = imagecodecs.cms_profile("gray", whitepoint=(0.3457, 0.3585, 1), **curve)  # the ICC's own D50
        else:
            primaries = np.column_stack([np.reshape(self.primaries, (3, 2)), np.ones(3)]).ravel().tolist()
            made = imagecodecs.cms_profile("rgb", whitepoint=(*self.white, 1), primaries=primaries, **curve)
        return made[: _CREATION_DATE.start] + _FIXED_DATE + made[_CREATION_DATE.stop :]


def labelled(image: Image, stated: Colorimetry, source: str) -> Image:
    """The image with a profile equal to what `source` states, unless that is sRGB."""
    if not stated.is_possible():
        return image.warned(*not_kept([f"{source}, whose values are impossible"]))
    if stated.is_srgb(image.colour):
        return image
    metadata = dataclasses.replace(image.metadata, icc_profile=stated.profile(image.colour))
    return dataclasses.replace(image, metadata=metadata)
