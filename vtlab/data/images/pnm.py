"""PBM, PGM, PPM and PAM. Read here because the libraries rescale or cut depths other than 8 bits."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.images.image import GREY, RGB, Image, image_from_array
from vtlab.data.images.raw_rows import RawRows

_HEADER_BYTES = 2**16
_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_FIELD = _GAP + rb"(\d{1,10})"
_BITMAP = re.compile(rb"P([14])" + _FIELD * 2 + rb"\s")
_GREY_OR_COLOUR = re.compile(rb"P([2356])" + _FIELD * 3 + rb"\s")


def _header(head: bytes) -> tuple[int, int, int, int, int, int]:
    """The kind, width, height, channels, largest value and the header's length."""
    if match := _BITMAP.match(head):
        kind, width, height = map(int, match.groups())
        return kind, width, height, 1, 1, match.end()
    if match := _GREY_OR_COLOUR.match(head):
        kind, width, height, largest = map(int, match.groups())
        return kind, width, height, 3 if kind in (3, 6) else 1, largest, match.end()
    if head.startswith(b"P7") and (end := head.find(b"ENDHDR\n")) > 0:
        fields = dict(re.findall(rb"(?m)^(WIDTH|HEIGHT|DEPTH|MAXVAL)[ \t]+(\d{1,10})", head[:end]))
        if len(fields) == 4:
            width, height, channels, largest = (int(fields[k]) for k in (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"))
            return 7, width, height, channels, largest, end + len(b"ENDHDR\n")
    raise InputError("the PNM header is damaged or cut off. Export the image again.")


def read_pages(path: Path, max_pixels: int | None) -> Iterator[Image]:
    with path.open("rb") as file:
        kind, width, height, channels, largest, offset = _header(file.read(_HEADER_BYTES))
    limits.check_image_size(width, height, channels, max_pixels)
    if not 1 <= largest < 2**16:
        raise InputError(f"the largest value is {largest}, outside 1 to 65535. Export the image again.")
    depth_bits = largest.bit_length()
    shape = (height, width, channels)
    if kind in (1, 2, 3):
        text = re.sub(rb"#[^\r\n]*", b"", path.read_bytes()[offset:])
        words = re.findall(rb"\d" if kind == 1 else rb"\S+", text)[: height * width * channels]
        samples = np.array([int(word) for word in words], np.uint32).reshape(shape)
        image, end = image_from_array(samples == 0 if kind == 1 else samples, depth_bits), path.stat().st_size
    elif kind == 4:
        packed = RawRows(path, offset, (height, -(-width // 8), 1), np.dtype("u1"))[:]
        image, end = image_from_array(np.unpackbits(packed, axis=1)[:, :width] == 0), offset + packed.size
    else:
        rows = RawRows(path, offset, shape, np.dtype(">u2" if depth_bits > 8 else "u1"))
        end = offset + height * width * channels * rows.stored_type.itemsize
        if depth_bits in (8, 16) and channels in (1, 3):  # every stored word is then a valid sample
            image = Image(rows, depth_bits, colour=RGB if channels == 3 else GREY)
        else:
            image = image_from_array(rows[:], depth_bits)
    warnings = []
    if largest != image.peak:
        warnings.append(f"not kept: the white level of {largest}; the file says {depth_bits} bits")
    if path.stat().st_size > end + 2:
        warnings.append("not kept: the data after the first image")
    yield dataclasses.replace(image, warnings=tuple(warnings))
