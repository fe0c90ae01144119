"""Choosing an image file's reader by its first bytes."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from pathlib import Path

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, open_input
from vtlab.data.images.formats import HEAD_BYTES, identify
from vtlab.data.images.image import Image

_REMEDY = "Save it as PNG, TIFF, PNM, BMP, JPEG, WebP, JPEG 2000 or DICOM."


def read_pages(path: Path, max_pixels: int | None = limits.MAX_PIXELS) -> Iterator[Image]:
    """Each page or frame of an image file."""
    with open_input(path) as file:
        head = file.read(HEAD_BYTES)
    with naming(path):
        found = identify(head)
        if found is None:
            raise InputError(f"the file is corrupt, or not an image that vtlab reads. {_REMEDY}")
        if (reader := found.reader) is None:
            raise InputError(f"the {found.name} format is unsupported. {_REMEDY}")
        try:
            for image in importlib.import_module(f"{__package__}.{reader}").read_pages(path, max_pixels):
                if image.page_count > limits.MAX_PAGES:
                    raise InputError(f"the file is past the limit of {limits.MAX_PAGES:,} pages. Split it.")
                yield image
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own ways to fail on a damaged file
            cause = " ".join(str(error).split()) or type(error).__name__
            raise InputError(f"the image is corrupt or cut off ({cause}). Copy or export it again.") from error
