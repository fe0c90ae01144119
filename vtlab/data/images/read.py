"""Choosing an image file's reader by its first bytes."""

from __future__ import annotations

import importlib
import re
from collections.abc import Iterator
from pathlib import Path

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, open_input
from vtlab.data.images.image import Image

SUFFIXES = frozenset(
    {".png", ".tif", ".tiff", ".btf", ".pbm", ".pgm", ".ppm", ".pnm", ".pam", ".bmp", ".jpg", ".jpeg"}
    | {".webp", ".gif", ".dcm", ".dicom"}
)
# Each reader is imported when it is needed, because its library is slow to load.
_READERS = {
    rb"(?s).{128}DICM": "dicom",
    rb"\x89PNG\r\n\x1a\n": "png",
    rb"II[*+]\0|MM\0[*+]": "tiff",
    rb"P[1-7][\s#]": "pnm",
    rb"(?s)\xff\xd8\xff|BM|GIF8|RIFF....WEBP": "pillow",
}


def read_pages(path: Path, max_pixels: int | None = limits.MAX_PIXELS) -> Iterator[Image]:
    """Each page or frame of an image file."""
    with open_input(path) as file:
        head = file.read(132)
    with naming(path):
        reader = next((name for pattern, name in _READERS.items() if re.match(pattern, head)), None)
        if reader is None:
            raise InputError(
                "the file is corrupt, or not an image that vtlab reads. "
                "Save it as PNG, TIFF, PNM, BMP, JPEG, WebP, JPEG 2000 or DICOM."
            )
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
