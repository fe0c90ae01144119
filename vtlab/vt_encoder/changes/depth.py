"""Giving an image another depth: widening, which loses nothing, and narrowing through a window."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vtlab.data.errors import InputError
from vtlab.data.images.conversions import mapped, sample_range
from vtlab.data.images.image import CMYK, COLOUR_CHANNELS, OTHER, YCC, Image, sample_type
from vtlab.data.images.refusals import unsupported
from vtlab.vt_encoder.changes.flatness import flatness_warnings

WIDENED, NARROWED = "widened", "narrowed"


def _levels(image: Image) -> np.ndarray:
    return np.arange(image.lowest, image.lowest + image.peak + 1, dtype=float)


def at_depth(image: Image, depth_bits: int, brightness: np.ndarray | None = None) -> Image:
    """`brightness[channel]`, from 0 to 1, is of each value from the lowest. Without it, the whole range is kept."""
    brightness = np.tile(np.linspace(0, 1, image.peak + 1), (image.channels, 1)) if brightness is None else brightness
    # Rolled, so that a negative sample indexes its own entry.
    tables = np.roll(np.rint(brightness * ((1 << depth_bits) - 1)), image.lowest, axis=1)
    tables, colours = tables.astype(sample_type(depth_bits, False)), COLOUR_CHANNELS[image.colour]

    def look_up(band: np.ndarray) -> np.ndarray:
        found = tables[0][band]
        for channel in range(colours, len(tables)):
            found[:, :, channel] = tables[channel][band[:, :, channel]]
        return found

    rows = mapped(image.rows, look_up)
    return dataclasses.replace(
        image, rows=rows, depth_bits=depth_bits, signed=False, window_width=None, view=None, no_data=None
    )


def widened(image: Image) -> Image:
    if not image.is_grey_or_rgb and image.colour != CMYK:
        raise unsupported(f"widening {image.colour} samples", "Leave out --bits.")
    width = image.window_width and image.window_width * 255 / image.peak
    return at_depth(image, 8).changed(WIDENED, window_width=width)


def middle_of_view(image: Image) -> float | None:
    """The sample that the file's own window shows as mid-grey, if it has one."""
    return float(_levels(image)[np.abs(_brightness(image, None)[0] - 0.5).argmin()]) if image.view else None


def range_in_view(image: Image, window: tuple[float, float] | None) -> tuple[float, float] | None:
    """The samples beyond which `window`, or the file's own narrowest, shows no change. None if there is neither."""
    if window is None and not image.view:
        return None
    changing = _levels(image)[:-1][np.diff(np.clip(_brightness(image, window)[0], 0, 1)) != 0]
    if not changing.size or (window is None and len(changing) > (image.window_width or 0) + 2):
        return None  # another window is narrower, and may lie elsewhere
    return float(changing[0]), float(changing[-1] + 1)


def _brightness(
    image: Image, window: tuple[float, float] | None, channels: Sequence[int] = ()
) -> tuple[np.ndarray, str]:
    """Of each value from the lowest, and the name of the window. A window is in the file's own values."""
    levels = _levels(image)
    stored = levels[::-1] if image.is_inverted else levels
    if window is None and image.view:
        return image.view(stored), "the file's own window"
    if window is not None:
        rising = (stored - window[0]) / (window[1] - window[0])
        return 1 - rising if image.is_inverted else rising, f"the window {window[0]:g}:{window[1]:g}"
    # A profile describes the whole range, and inverting has moved the values in use to its top.
    if image.metadata.icc_profile or image.is_inverted or not image.is_grey_or_rgb or image.depth_bits <= 8:
        return (levels - image.lowest) / image.peak, "their whole range"
    black, bits = sample_range(image, channels)
    span = (1 << bits) - 1
    return (levels - black) / span, f"the window {black}:{black + span}, which holds the {bits} bits in use"


def _by_channel(image: Image, window: tuple[float, float] | None, of_colours: np.ndarray) -> np.ndarray:
    """Alpha keeps its whole range. An extra band is narrowed like the colours, or more if its values need that."""
    colours = range(COLOUR_CHANNELS[image.colour])
    as_stored = dataclasses.replace(image, is_inverted=False, view=None)  # only the grey channel is ever inverted
    of_extras = [
        _brightness(as_stored, window, [*colours, index])[0] if kind == OTHER else np.linspace(0, 1, image.peak + 1)
        for index, kind in enumerate(image.extras, start=len(colours))
    ]
    return np.clip([*[of_colours] * len(colours), *of_extras], 0, 1)


def narrowed(image: Image, window: tuple[float, float] | None, depth_bits: int) -> Image:
    """To `depth_bits`, which is over 8 only where a conversion of the colours is still to come."""
    if not image.is_grey_or_rgb and image.colour not in (CMYK, YCC):
        raise unsupported(f"narrowing {image.colour} samples", "Leave out --bits.")
    if window and not image.is_grey_or_rgb:
        raise InputError(f"a window does not apply to {image.colour_name} samples. Leave out --window.")
    brightness, name = _brightness(image, window)
    brightness = _by_channel(image, window, brightness)
    warning = f"the {image.depth_bits}-bit samples are narrowed to 8 bits through {name}, so no layer is lossless"
    if window is None and image.is_grey_or_rgb:
        warning += "; --window BLACK:WHITE chooses another range of values"
    if image.measurement:
        warning += f". It is {image.measurement}, so the new values may no longer mean what the old ones did"
    return (
        at_depth(image, depth_bits, brightness)
        .changed(NARROWED, narrowing_window=window and (float(window[0]), float(window[1])))
        .warned(warning, *flatness_warnings(image, 255 * brightness))
    )
