"""JPEG, BMP, WebP, GIF and animated PNG, whose samples have at most 8 bits, through Pillow."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import PIL.Image

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.images.image import CMYK, METRES_PER_INCH, Image, Metadata, image_from_array, not_kept

_FORMATS = ("JPEG", "BMP", "WEBP", "GIF", "PNG")
_LOST = {"comment": "the comment", "photoshop": "Photoshop and IPTC data", "duration": "the animation's timing"}
_X_RESOLUTION = 282
_pixel_limit_lock = threading.Lock()


def open_lazily(path: Path, formats: tuple[str, ...] = _FORMATS) -> PIL.Image.Image:
    """Read the header alone. Our own pixel limit applies, in place of Pillow's."""
    with _pixel_limit_lock:
        limit, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, None
        try:
            return PIL.Image.open(path, formats=formats)
        except PIL.UnidentifiedImageError:
            raise InputError(
                "the header is damaged, or the file is a rare kind such as 12-bit JPEG. Export it again as PNG or TIFF."
            ) from None
        finally:
            PIL.Image.MAX_IMAGE_PIXELS = limit


def _metadata(opened: PIL.Image.Image) -> Metadata:
    dpi, xmp = opened.info.get("dpi"), opened.info.get("xmp")
    if hasattr(opened, "applist") and not opened.info.get("jfif_unit") and _X_RESOLUTION not in opened.getexif():
        dpi = None  # Pillow makes up 72 for a JPEG that states none
    for _, segment in getattr(opened, "applist", []):  # older Pillow leaves a JPEG's XMP here alone
        if segment.startswith(b"http://ns.adobe.com/xap/1.0/\0"):
            xmp = segment.split(b"\0", 1)[1]
    return Metadata(
        icc_profile=opened.info.get("icc_profile") or None,
        pixels_per_metre=(float(dpi[0]) / METRES_PER_INCH, float(dpi[1]) / METRES_PER_INCH)
        if dpi and all(dpi)
        else None,
        exif=opened.info.get("exif", b"").removeprefix(b"Exif\0\0") or None,
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
    )


def _frame(opened: PIL.Image.Image) -> Image:
    if opened.mode == "CMYK":
        return Image(np.array(opened), 8, colour=CMYK)
    if opened.mode not in ("1", "L", "LA", "RGB", "RGBA") or "transparency" in opened.info:
        opened = opened.convert("RGBA" if opened.has_transparency_data else "RGB")
    return image_from_array(np.array(opened) != 0 if opened.mode == "1" else np.array(opened))


def read_pages(path: Path, max_pixels: int | None) -> Iterator[Image]:
    with open_lazily(path) as opened:
        limits.check_image_size(opened.width, opened.height, 1, max_pixels)
        count = getattr(opened, "n_frames", 1)
        lost = [name for key, name in _LOST.items() if opened.info.get(key)]
        if opened.format == "MPO":
            count, lost = 1, [*lost, "the JPEG's previews and other secondary images"]
        metadata = _metadata(opened)
        for index in range(count):
            opened.seek(index)
            yield dataclasses.replace(
                _frame(opened), metadata=metadata, warnings=not_kept(lost), page=index + 1, page_count=count
            )
