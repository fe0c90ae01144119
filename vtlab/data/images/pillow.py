"""What the readers that decode through Pillow share. Their samples have at most 8 bits."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import PIL.Image

from vtlab.data.images.image import CMYK, Image, image_from_array
from vtlab.data.images.refusals import corrupt

_pixel_limit_lock = threading.Lock()


@contextlib.contextmanager
def our_pixel_limit() -> Iterator[None]:
    """Lift Pillow's limit, which is lower than the one that the reader has applied."""
    with _pixel_limit_lock:
        limit, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, None
        try:
            yield
        finally:
            PIL.Image.MAX_IMAGE_PIXELS = limit


def open_lazily(source: Path | BinaryIO, kind: str) -> PIL.Image.Image:
    """Read the header alone."""
    try:
        with our_pixel_limit():
            return PIL.Image.open(source, formats=[kind.upper()])
    except PIL.UnidentifiedImageError:
        raise corrupt(kind, "its header cannot be read") from None


def current_frame(opened: PIL.Image.Image) -> Image:
    if opened.mode == "CMYK":
        return Image(np.array(opened), 8, colour=CMYK)
    if opened.mode not in ("L", "LA", "RGB", "RGBA") or "transparency" in opened.info:
        opened = opened.convert("RGBA" if opened.has_transparency_data else "RGB")
    return image_from_array(np.array(opened))
