"""Any image as the 8-bit photograph that experiments and studies take."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from vtlab.data.errors import InputError
from vtlab.data.images.conversions import as_rgb
from vtlab.data.images.image import Image
from vtlab.vt_encoder.changes.srgb import has_far_curve
from vtlab.vt_encoder.planning.depth_scaling import threshold_scale
from vtlab.vt_encoder.reading.inputs import open_pages


def read_photograph(path: Path) -> np.ndarray:
    """An image's first page as (height, width, 1 or 3) 8-bit values, for experiments and studies."""
    return as_photograph(next(open_pages(path)), path)


def as_photograph(image: Image, path: Path) -> np.ndarray:
    image = as_rgb(image)
    if not image.is_grey_or_rgb or image.signed:
        raise InputError(f"{path}: experiments and studies take grey or RGB images. Convert it.")
    colours = image.pixels()[:, :, : image.channels - len(image.extras)]
    return np.ascontiguousarray(colours if image.depth_bits == 8 else np.rint(colours * (255 / image.peak)), np.uint8)


def unfaithful_ways(page: Image) -> list[tuple[str, str]]:
    """Each way in which `as_photograph` gives less than a viewer would see, with its remedy."""
    ways, export = [], "Export it as it is viewed."
    if (count := page.page_count) > 1:
        ways.append((f"it has {count} pages, but only the first is shown", "Save each page as a file of its own."))
    if threshold_scale(page, None)[0] != page.peak / 255:
        ways.append(("it is viewed through a window, but its whole range is shown", export))
    if has_far_curve(page):
        ways.append(("its colour profile's brightness curve is far from sRGB's, but is not applied", export))
    return ways
