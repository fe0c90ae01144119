"""Handing an image file to the reader of its format."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from pathlib import Path

from vtlab.data.errors import InputError
from vtlab.data.images.formats import identify
from vtlab.data.images.image import Image
from vtlab.data.images.refusals import decoding, unsupported
from vtlab.data.images.request import Request

_REMEDY = "Save it as PNG, TIFF, PNM, BMP, JPEG, WebP, JPEG 2000 or DICOM."


def read_pages(path: Path, head: bytes, request: Request) -> Iterator[Image]:
    """The wanted pages or frames of the image file that starts with `head`."""
    with decoding(path):
        found = identify(head)
        if found is None:
            raise InputError(f"the file is corrupt, or not an image that vtlab reads. {_REMEDY}")
        if found.reader is None:
            raise unsupported(f"the {found.name} format", _REMEDY)
        # Each reader is imported when it is needed, because its library is slow to load.
        yield from importlib.import_module(f"{__package__}.{found.reader}").read_pages(path, request)
