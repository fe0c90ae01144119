"""The few changes that readers make to samples, where JPEG 2000 has no label for what they mean."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vtlab.data.images.image import COLOUR_CHANNELS, RGB, YCC, Image, Rows

_CONVERTED_ROWS = 256
NOT_EXACT = "the YCbCr samples are converted to RGB, which rounds them, so the file is not an exact copy of them"


@dataclass(frozen=True)
class _MappedRows:
    source: Rows
    change: Callable[[np.ndarray], np.ndarray]
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice) -> np.ndarray:
        return self.change(self.source[rows])


def mapped(rows: Rows, change: Callable[[np.ndarray], np.ndarray], channels: int | None = None) -> Rows:
    """`change` applied to every band of rows: at once, or as each is read where they are still on disk."""
    if isinstance(rows, np.ndarray):
        return change(rows)
    return _MappedRows(rows, change, (*rows.shape[:2], channels or rows.shape[2]))


def without_no_data(image: Image, samples: np.ndarray) -> np.ndarray:
    return samples[(samples < image.no_data[0]) | (samples > image.no_data[1])] if image.no_data else samples


def sample_range(image: Image, channels: Sequence[int] = ()) -> tuple[int, int]:
    """The bits that span zero and the samples, and at least 8, after the value at which they start.

    It counts the colour channels, unless others are given."""
    low = high = 0
    for top in range(0, image.height, _CONVERTED_ROWS):
        band = image.rows[top : top + _CONVERTED_ROWS][:, :, channels or slice(COLOUR_CHANNELS[image.colour])]
        band = without_no_data(image, band)
        low, high = min(low, int(band.min(initial=0))), max(high, int(band.max(initial=0)))
        if (high - low).bit_length() >= image.depth_bits:
            return image.lowest, image.depth_bits
    return low, max(8, (high - low).bit_length())


def inverted(image: Image, cause: str) -> Image:
    """A grey image whose lowest value is white, made to look the same where that value is black."""

    def invert(band: np.ndarray) -> np.ndarray:
        band = band.copy()
        band[:, :, 0] = ~band[:, :, 0] if image.signed else image.peak - band[:, :, 0]
        return band

    warning = f"the lowest value is white in this file ({cause}) and black in JPEG 2000, so the samples are inverted"
    ends = 2 * image.lowest + image.peak
    no_data = image.no_data and (ends - image.no_data[1], ends - image.no_data[0])
    rows = mapped(image.rows, invert)
    return dataclasses.replace(image, rows=rows, is_inverted=not image.is_inverted, no_data=no_data).warned(warning)


def unclipped_rgb(samples: np.ndarray, depth_bits: int) -> np.ndarray:
    """Full-range YCbCr on the last axis, by the equations of ITU-T T.871."""
    luma, blue, red = np.moveaxis(samples[..., :3].astype(np.float64), -1, 0)
    blue, red = blue - (1 << depth_bits - 1), red - (1 << depth_bits - 1)
    return np.stack([luma + 1.402 * red, luma - 0.344136 * blue - 0.714136 * red, luma + 1.772 * blue], axis=-1)


def rgb_from_ycc(samples: np.ndarray, depth_bits: int) -> np.ndarray:
    converted = samples.copy()
    for top in range(0, len(samples), _CONVERTED_ROWS):
        band = converted[top : top + _CONVERTED_ROWS]
        band[..., :3] = np.clip(np.rint(unclipped_rgb(band, depth_bits)), 0, (1 << depth_bits) - 1)
    return converted


def as_rgb(image: Image) -> Image:
    """An sYCC image converted, and any other as it is."""
    if image.colour != YCC:
        return image
    rows = mapped(image.rows, lambda band: rgb_from_ycc(band, image.depth_bits))
    return dataclasses.replace(image, rows=rows, colour=RGB).warned(NOT_EXACT)


def with_usable_profile(image: Image) -> Image:
    """A profile describes RGB, and JPEG 2000 cannot put one behind its sYCC label."""
    return as_rgb(image) if image.metadata.icc_profile else image
