"""Small files built byte by byte, and short ways to ask what the readers make of them."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageCms
import pytest

from vtlab import InputError
from vtlab.vt_encoder.reading.inputs import open_pages

SRGB_PROFILE = PIL.ImageCms.ImageCmsProfile(PIL.ImageCms.createProfile("sRGB")).tobytes()
XMP = b"<x:xmpmeta xmlns:x='adobe:ns:meta/'/>"


def noise(*shape, top=256):
    return np.random.default_rng(0).integers(0, top, shape).astype(np.uint8 if top <= 256 else np.uint16)


def as_file(source):
    if isinstance(source, bytes):
        Path("input").write_bytes(source)
        return Path("input")
    return Path(source)


def pages(source, **options):
    return list(open_pages(as_file(source), **options))


def read(source, **options):
    [image] = pages(source, **options)
    return image


def values(source):
    return read(source).pixels().ravel().tolist()


def said(source):
    return " | ".join(warning for image in pages(source) for warning in image.warnings)


def refusal(source, **options):
    """The message, which names the file and never calls it both unsupported and corrupt."""
    with pytest.raises(InputError) as caught:
        [image.pixels() for image in open_pages(as_file(source), **options)]
    assert str(caught.value).startswith(f"{as_file(source)}: ")
    return str(caught.value)


def is_unsupported(source, name):
    message = refusal(source)
    assert "unsupported" in message and "corrupt" not in message and name in message, message
    return True


def is_corrupt(source, cause):
    message = refusal(source)
    assert "corrupt" in message and "unsupported" not in message and cause in message, message
    return True


def by_pillow(pixels, kind, **options):
    content = io.BytesIO()
    (PIL.Image.fromarray(pixels) if isinstance(pixels, np.ndarray) else pixels).save(content, kind, **options)
    return content.getvalue()


def shown(profile, colour):
    """The sRGB colour that Little CMS makes of one pixel under a profile."""
    pixel = PIL.Image.new("L" if isinstance(colour, int) else "RGB", (1, 1), colour)
    moved = PIL.ImageCms.profileToProfile(pixel, io.BytesIO(profile), io.BytesIO(SRGB_PROFILE), 1, "RGB")
    return moved.getpixel((0, 0))


def _tiff_value(value):
    """The type, count and bytes of text, bytes, integers, or floats as rationals."""
    if isinstance(value, str):
        return 2, len(value) + 1, value.encode() + b"\0"
    if isinstance(value, bytes):
        return 7, len(value), value
    numbers = np.atleast_1d(value)
    if numbers.dtype.kind == "f":
        return 5, len(numbers), np.column_stack([numbers * 10**4 + 0.5, [10**4] * len(numbers)]).astype("<u4").tobytes()
    kind, stored = (3, "<u2") if numbers.max() < 2**16 else (4, "<u4")
    return kind, len(numbers), numbers.astype(stored).tobytes()


def tiff(fields=(), segments=(b"\0\1\2\3",), after=b""):
    """One directory and then its segments: 2×2 grey pixels, unless `fields` say otherwise. None drops a tag."""
    stated = {256: 2, 257: 2, 258: 8, 259: 1, 262: 1, 277: 1, **dict(fields)}
    offsets_tag, counts_tag = (324, 325) if 322 in stated else (273, 279)
    start, lengths = 2048, [len(segment) for segment in segments]
    start += sum(len(_tiff_value(value)[2]) for value in stated.values() if value is not None)
    offsets = [(start + sum(lengths[:index])) * bool(length) for index, length in enumerate(lengths)]
    stated = {offsets_tag: offsets, counts_tag: lengths, **stated}
    entries = {code: _tiff_value(value) for code, value in sorted(stated.items()) if value is not None}
    table, rest = b"", b""
    for code, (kind, count, value) in entries.items():
        place = value.ljust(4, b"\0") if len(value) <= 4 else struct.pack("<I", 14 + 12 * len(entries) + len(rest))
        table, rest = table + struct.pack("<HHI", code, kind, count) + place, rest + value * (len(value) > 4)
    front = b"II*\0" + struct.pack("<IH", 8, len(entries)) + table + bytes(4) + rest
    return front.ljust(start, b"\0") + b"".join(segments) + after


def chunk(kind, body=b""):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png(*chunks, rows=b"\0\x80\x80\x80", size=(1, 1), depth=8, colour_type=2, later=b""):
    header = chunk(b"IHDR", struct.pack(">IIBB3x", *size, depth, colour_type))
    pixels = chunk(b"IDAT", zlib.compress(rows)) if rows else b""
    return b"\x89PNG\r\n\x1a\n" + header + b"".join(chunks) + pixels + later + chunk(b"IEND")
