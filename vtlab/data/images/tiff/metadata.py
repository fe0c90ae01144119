"""The metadata of a TIFF page that travels with it, and the names of what does not."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import tifffile

from vtlab.data import limits
from vtlab.data.images.image import METRES_PER_INCH, Metadata
from vtlab.data.images.tiff import tags
from vtlab.data.images.tiff.carried_tags import CARRIED_TAGS, SHARED_TAGS, TEXT_TAGS, CarriedTags, holder
from vtlab.data.images.tiff.directories import Contents, Page
from vtlab.data.images.tiff.meaning import COLORIMETRY_TAGS

_UNITS_PER_METRE = {2: 1 / METRES_PER_INCH, 3: 100.0, 4: 1e3, 5: 1e6}
# Tags that say how the samples were stored, and so mean nothing once they are decoded.
_STORAGE_TAGS = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 282, 283, 284, 292, 293, 296),
    *(317, 322, 323, 324, 325, 332, 336, 338, 339, 342, 346, 347, 529, 530, 531, 532),
}
_KEPT_TAGS = (*TEXT_TAGS, tags.ICC_PROFILE, tags.XMP, tags.ORIENTATION)
_LAYOUT_TAGS = (tags.MIN_SAMPLE, tags.MAX_SAMPLE, tags.PAGE_NUMBER, tags.COLOUR_MAP, tags.SUB_DIRECTORIES)


def check_metadata_sizes(directory: Any) -> None:
    for tag in directory.tags:
        if tag.code in _KEPT_TAGS or tag.code in CARRIED_TAGS:
            limits.check_metadata_size(f"the {tag.name} tag", tag.valuebytecount)


def _stored_bytes(directory: Any, code: int) -> bytes | None:
    """Writers give these tags all manner of types."""
    if (tag := directory.tags.get(code)) is None:
        return None
    directory.parent.filehandle.seek(tag.valueoffset)
    return directory.parent.filehandle.read(tag.valuebytecount) or None


def _dots_along(directory: Any, code: int) -> float:
    """A resolution of any numeric type, or 0."""
    if (tag := directory.tags.get(code)) is None or (stated := np.ravel(tag.value)).dtype.kind not in "iuf":
        return 0
    is_rational = tag.dtype in (tifffile.DATATYPE.RATIONAL, tifffile.DATATYPE.SRATIONAL)
    dots, per = [*stated.tolist(), 0, 0][:2]
    return dots if not is_rational else dots / per if per else 0


def _dots(directory: Any) -> tuple[float, float] | None:
    across = _dots_along(directory, tags.X_RESOLUTION)
    down = _dots_along(directory, tags.Y_RESOLUTION) if tags.Y_RESOLUTION in directory.tags else across
    return (across, down) if 0 < across < math.inf and 0 < down < math.inf else None


def no_data(directory: Any) -> tuple[float, float] | None:
    try:
        value = float(directory.tags.valueof(tags.GDAL_NO_DATA))
    except (TypeError, ValueError):
        return None
    return (value, value) if math.isfinite(value) else None


def read_metadata(page: Page) -> tuple[Metadata, list[str]]:
    """With warnings."""
    dots, per_metre = _dots(page.directory), _UNITS_PER_METRE.get(page.directory.resolutionunit)
    resolution = (dots[0] * per_metre, dots[1] * per_metre) if dots and per_metre else None
    profile, xmp = (_stored_bytes(holder(page, code), code) for code in (tags.ICC_PROFILE, tags.XMP))
    carried = CarriedTags(page)
    return Metadata(profile, resolution, carried.exif(xmp), xmp, carried.iptc(), carried.geo()), carried.warnings


def lost_with_other_directories(contents: Contents) -> list[str]:
    """The tags of previews, masks and labels that no page has, or has with another value."""

    def value(directory: Any, code: int) -> int:
        if code not in _KEPT_TAGS or code == tags.DESCRIPTION:  # a slide describes each level by its size
            return code in directory.tags
        check_metadata_sizes(directory)
        return hash(_stored_bytes(directory, code))

    stated: dict[tuple[int, str], set[int]] = {}
    for other in contents.others:
        for tag in other.tags:
            if tag.code not in _STORAGE_TAGS and tag.code not in _LAYOUT_TAGS:
                stated.setdefault((tag.code, tag.name), set()).add(value(other, tag.code))
    pages = [page for page in contents.pages if page.slice_index == 0]
    return [
        f"the {name} tag of a directory that is no page"
        for (code, name), values in stated.items()
        if values
        - {value(holder(page, code) if code in (*_KEPT_TAGS, *SHARED_TAGS) else page.directory, code) for page in pages}
    ]


def _self_evident_tags(directory: Any, number: int, count: int) -> list[int]:
    """Those that say only what the output shows anyway: the whole range, and the page's place in this file."""
    ends = {tags.MIN_SAMPLE: 0, tags.MAX_SAMPLE: (1 << directory.bitspersample) - 1}
    evident = [code for code, end in ends.items() if set(np.ravel(directory.tags.valueof(code, end))) == {end}]
    places = [[place, total] for place in (number - 1, number) for total in (0, count)]  # from 0 or 1; 0 is unknown
    return evident + [tags.PAGE_NUMBER] * (np.ravel(directory.tags.valueof(tags.PAGE_NUMBER)).tolist() in places)


def lost_tags(directory: Any, number: int, count: int) -> list[str]:
    """Of page `number` among `count`."""
    used = {
        *_STORAGE_TAGS,
        *_KEPT_TAGS,
        *CARRIED_TAGS,
        *COLORIMETRY_TAGS,
        *_self_evident_tags(directory, number, count),
        *[tags.COLOUR_MAP] * (directory.photometric == tags.PALETTE),
    }
    lost = []
    for tag in directory.tags:
        is_second = tag is not directory.tags[tag.code]
        if tag.code not in used or is_second or (tag.code in TEXT_TAGS and not isinstance(tag.value, str)):
            lost.append(f"{'a second' if is_second else 'the'} {tag.name} tag")
    if (dots := _dots(directory)) and dots[0] != dots[1] and directory.resolutionunit not in _UNITS_PER_METRE:
        lost.append("the pixel aspect ratio")
    return lost
