"""Noticing that narrowing to 8 bits has left almost nothing of a picture."""

from __future__ import annotations

import numpy as np

from vtlab.data.images.conversions import without_no_data
from vtlab.data.images.image import ALPHA, COLOUR_CHANNELS, OTHER, Image

_BANDS, _BAND_ROWS = 16, 64  # the rows that are looked at
_OUTER_PERCENT = 0.1  # at each end, so that a hot pixel does not count as contrast
_FLAT_LEVELS = 24  # of 255
_ALPHA_NAME = "the alpha channel"
_PAPER_LEVEL = 160  # a blank page is light and flat in the original too


def _sampled(image: Image) -> np.ndarray:
    step = max(_BAND_ROWS, image.height // _BANDS)
    bands = [image.rows[top : top + _BAND_ROWS][:, :: 1 + image.width // 1024] for top in range(0, image.height, step)]
    return np.concatenate(bands)


def flatness_warnings(image: Image, shown_levels: np.ndarray) -> list[str]:
    """`shown_levels[channel, value - image.lowest]` is what a sample becomes, from 0 to 255."""
    samples, colours = _sampled(image), COLOUR_CHANNELS[image.colour]
    groups = [("the picture", slice(colours))] + [
        (_ALPHA_NAME if kind == ALPHA else f"band {index + 1}", slice(index, index + 1))
        for index, kind in enumerate(image.extras, start=colours)
        if kind in (ALPHA, OTHER)
    ]
    found = []
    for name, channels in groups:
        if not (values := without_no_data(image, samples[:, :, channels])).size:
            continue
        low, high = np.percentile(values, [_OUTER_PERCENT, 100 - _OUTER_PERCENT]).astype(int).tolist()
        shown = shown_levels[channels.start or 0, low - image.lowest : high - image.lowest + 1]
        darkest, lightest = round(shown.min()), round(shown.max())
        is_alpha = name == _ALPHA_NAME
        is_paper = darkest >= _PAPER_LEVEL and lightest < 255
        spread = high - (image.lowest if is_alpha else low)  # one value of alpha throughout counts too
        is_flat = lightest - darkest <= _FLAT_LEVELS and (lightest <= _FLAT_LEVELS or not is_alpha)
        if is_flat and spread > 2 * _FLAT_LEVELS and not is_paper:
            if image.is_inverted and not channels.start:
                low, high = (2 * image.lowest + image.peak - value for value in (high, low))
            remedy = "" if is_alpha else "; give a --window that fits them"
            found.append(
                f"{name} becomes nearly flat: its values from {low} to {high} become {darkest} to {lightest}{remedy}"
            )
    return found
