"""The metadata of a TIFF page that travels with it, and the names of what does not."""

from __future__ import annotations

import struct
from typing import Any

from vtlab.data import limits
from vtlab.data.images.image import METRES_PER_INCH, Metadata
from vtlab.data.images.tiff import tags
from vtlab.data.images.tiff.meaning import COLORIMETRY_TAGS

_UNITS_PER_METRE = {2: 1 / METRES_PER_INCH, 3: 100.0, 4: 1e3, 5: 1e6}
# Description, make, model, software, date, artist and copyright, which EXIF shares with TIFF.
_TEXT_TAGS = (270, 271, 272, 305, 306, 315, 33432)
# Tags that say how the samples were stored, and so mean nothing once they are decoded.
_STORAGE_TAGS = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 280, 281, 282, 283, 284, 292, 293, 296, 297),
    *(317, 322, 323, 324, 325, 332, 336, 338, 339, 342, 346, 347, 529, 530, 531, 532),
}
_KEPT_TAGS = (*_TEXT_TAGS, tags.ICC_PROFILE, tags.XMP, tags.ORIENTATION)


def check_metadata_sizes(directory: Any) -> None:
    for tag in directory.tags:
        if tag.code in _KEPT_TAGS:
            limits.check_metadata_size(f"the {tag.name} tag", tag.valuebytecount)


def _stored_bytes(directory: Any, code: int) -> bytes | None:
    """Writers give these tags all manner of types."""
    if (tag := directory.tags.get(code)) is None:
        return None
    directory.parent.filehandle.seek(tag.valueoffset)
    return directory.parent.filehandle.read(tag.valuebytecount) or None


def _exif(directory: Any) -> bytes | None:
    """The orientation and the descriptive text, as a little-endian TIFF structure."""
    entries = [(tags.ORIENTATION, 3, struct.pack("<H", directory.tags.valueof(tags.ORIENTATION, 1)))]
    for tag in _TEXT_TAGS:
        if isinstance(text := directory.tags.valueof(tag), str) and text:
            entries.append((tag, 2, text.encode() + b"\0"))
    if len(entries) == 1 and tags.ORIENTATION not in directory.tags:
        return None
    table, values = b"", b""
    for tag, kind, value in sorted(entries):
        table += struct.pack("<HHI", tag, kind, len(value) if kind == 2 else 1)
        if len(value) <= 4:
            table += value.ljust(4, b"\0")
        else:
            table += struct.pack("<I", 14 + 12 * len(entries) + len(values))
            values += value + b"\0" * (len(value) % 2)
    return b"II*\0" + struct.pack("<IH", 8, len(entries)) + table + bytes(4) + values


def _dots(directory: Any) -> tuple[float, float] | None:
    across = directory.tags.valueof("XResolution")
    stated = [
        dots if isinstance(dots, tuple) else (dots, 1)
        for dots in (across, directory.tags.valueof("YResolution", across))
    ]
    return (stated[0][0] / stated[0][1], stated[1][0] / stated[1][1]) if all(map(all, stated)) else None


def read_metadata(directory: Any) -> Metadata:
    dots, per_metre = _dots(directory), _UNITS_PER_METRE.get(directory.resolutionunit)
    resolution = (dots[0] * per_metre, dots[1] * per_metre) if dots and per_metre else None
    return Metadata(
        _stored_bytes(directory, tags.ICC_PROFILE), resolution, _exif(directory), _stored_bytes(directory, tags.XMP)
    )


def lost_tags(directory: Any) -> list[str]:
    used = {
        *_STORAGE_TAGS,
        *_KEPT_TAGS,
        *COLORIMETRY_TAGS,
        *[tags.COLOUR_MAP] * (directory.photometric == tags.PALETTE),
    }
    lost = []
    for tag in directory.tags:
        is_second = tag is not directory.tags[tag.code]
        if tag.code not in used or is_second or (tag.code in _TEXT_TAGS and not isinstance(tag.value, str)):
            lost.append(f"{'a second' if is_second else 'the'} {tag.name} tag")
    if (dots := _dots(directory)) and dots[0] != dots[1] and directory.resolutionunit not in _UNITS_PER_METRE:
        lost.append("the pixel aspect ratio")
    return lost
