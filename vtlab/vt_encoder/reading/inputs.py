"""Opening an input of any format, JPEG 2000 included."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, open_input
from vtlab.data.images import formats, read
from vtlab.data.images.image import Image, not_kept
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.jpeg2000 import BARE_SUFFIXES, BOXED_SUFFIXES, Jpeg2000, is_jpeg2000

IMAGE_SUFFIXES = formats.SUFFIXES | {*BOXED_SUFFIXES, *BARE_SUFFIXES}


def is_image(path: Path) -> bool:
    """Whether the content is an image, even in a format that we refuse. A file that cannot be read is an error."""
    if path.is_file() and path.stat().st_size == 0:
        return False
    with open_input(path) as opened:
        head = opened.read(formats.HEAD_BYTES)
    return is_jpeg2000(head) or formats.identify(head) is not None


def open_pages(path: Path, max_pixels: int | None = limits.MAX_PIXELS, page: int | None = None) -> Iterator[Image]:
    """Each page or frame of an image file in any format, or only `page`, which counts from 1.

    A single page keeps its own number, and the file's `page_count`.
    """
    for image in _every_page(path, max_pixels):
        if page is not None and not 1 <= page <= image.page_count:
            raise InputError(f"{path}: it has no page {page}. Give --page a number from 1 to {image.page_count}.")
        if page in (None, image.page):
            yield image
        if page == image.page:
            return


def _every_page(path: Path, max_pixels: int | None) -> Iterator[Image]:
    with open_input(path) as opened:
        head = opened.read(16)
    if not is_jpeg2000(head):
        yield from read.read_pages(path, max_pixels)
        return
    file = Jpeg2000.read(path, max_pixels)
    with naming(path):
        image = decode_image(file)
    yield dataclasses.replace(image, warnings=not_kept(file.container.unread_boxes()))
