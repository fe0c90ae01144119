"""Opening an input of any format, JPEG 2000 included."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path

from vtlab.data import limits
from vtlab.data.files import naming, open_input
from vtlab.data.images import read
from vtlab.data.images.image import Image, not_kept
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.jpeg2000 import BARE_SUFFIXES, BOXED_SUFFIXES, Jpeg2000, is_jpeg2000

IMAGE_SUFFIXES = read.SUFFIXES | {*BOXED_SUFFIXES, *BARE_SUFFIXES}


def open_pages(path: Path, max_pixels: int | None = limits.MAX_PIXELS) -> Iterator[Image]:
    """Each page or frame of an image file in any format."""
    with open_input(path) as opened:
        head = opened.read(16)
    if not is_jpeg2000(head):
        yield from read.read_pages(path, max_pixels)
        return
    file = Jpeg2000.read(path, max_pixels)
    with naming(path):
        image = decode_image(file)
    yield dataclasses.replace(image, warnings=not_kept(file.container.unread_boxes()))
