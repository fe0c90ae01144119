"""JPEG files: pixels through Pillow, once the stream is known to be whole."""

from __future__ import annotations

import dataclasses
import io
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path

import PIL.Image

from vtlab.data import limits
from vtlab.data.images import conversions, pillow, profiles
from vtlab.data.images.image import METRES_PER_INCH, RGB, YCC, Image, Metadata, not_kept, trailing_data
from vtlab.data.images.jpeg_segments import XMP, icc_profile, iptc_records, lost_segments
from vtlab.data.images.jpeg_stream import COMMENT, JpegStream, parse_jpeg
from vtlab.data.images.refusals import unsupported
from vtlab.data.images.request import Request

_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _INCH = 282, 283, 296, 2
_JFIF_UNITS_PER_METRE = {1: 1 / METRES_PER_INCH, 2: 100.0}
_EXIF_UNITS_PER_METRE = {_INCH: 1 / METRES_PER_INCH, 3: 100.0}
_EXIF_DAMAGE = (SyntaxError, KeyError, ValueError, TypeError, OSError, struct.error)  # such EXIF travels as it is
_EXIF_DIRECTORY, _INTEROPERABILITY, _COLOUR_SPACE, _UNCALIBRATED = 0x8769, 0xA005, 0xA001, 0xFFFF
_ADOBE_RGB = profiles.Colorimetry(563 / 256, primaries=(0.64, 0.33, 0.21, 0.71, 0.15, 0.06))
_MP_ENTRIES = 0xB002
# What the metadata of a gain map, depth map or matte holds.
_AUXILIARY = re.compile(rb"hdrgm:|HDRGainMap|AuxiliaryImageType|urn:iso:std:iso:ts:21496|depthData|GDepth")


def _resolution(opened: PIL.Image.Image) -> tuple[float, float] | None:
    """JFIF's, or else EXIF's. Pillow's own `dpi` ignores EXIF's second axis, and makes up what is missing."""
    per_metre = _JFIF_UNITS_PER_METRE.get(opened.info.get("jfif_unit", 0))
    across, down = opened.info.get("jfif_density", (0, 0))
    if not (per_metre and across and down):
        try:
            exif = opened.getexif()
            per_metre = _EXIF_UNITS_PER_METRE.get(exif.get(_RESOLUTION_UNIT, _INCH))
            across = float(exif.get(_X_RESOLUTION, 0))
            down = float(exif.get(_Y_RESOLUTION, across))
        except _EXIF_DAMAGE:
            return None
    is_stated = 0 < across < math.inf and 0 < down < math.inf
    return (across * per_metre, down * per_metre) if per_metre and is_stated else None


def _metadata(opened: PIL.Image.Image, stream: JpegStream) -> Metadata:
    return Metadata(
        icc_profile=icc_profile(stream),
        pixels_per_metre=_resolution(opened),
        exif=opened.info.get("exif", b"").removeprefix(b"Exif\0\0") or None,
        xmp=next(reversed(stream.bodies(XMP)), None),
        iptc=iptc_records(stream)[0],
    )


def _is_adobe_rgb(opened: PIL.Image.Image) -> bool:
    """Cameras say so without a profile: an uncalibrated colour space, and the index R03 (DCF 2.0)."""
    try:
        exif = opened.getexif()
        is_other = exif.get_ifd(_EXIF_DIRECTORY).get(_COLOUR_SPACE) == _UNCALIBRATED
        return is_other and exif.get_ifd(_INTEROPERABILITY).get(1) == "R03"
    except _EXIF_DAMAGE:
        return False


def _checked_stream(content: bytes, start: int, request: Request) -> JpegStream:
    stream = parse_jpeg(content, start)
    frame = stream.frame
    request.check_size(frame.width, frame.height, frame.channels)
    if frame.depth_bits != 8 or frame.channels not in (1, 3, 4):
        raise unsupported(f"a {frame.depth_bits}-bit JPEG with {frame.channels} channels")
    return stream


def _is_picture(opened: PIL.Image.Image, index: int) -> bool:
    """Whether a secondary image of no stated kind stands by itself, and is no small copy or map of the first."""
    (width, height), mode = opened.size, opened.mode
    try:
        opened.seek(index)
    except (ValueError, SyntaxError, OSError, EOFError, struct.error):  # editors keep the index and drop the images
        return False
    across, down = opened.width / width, opened.height / height
    is_small_copy = across < 1 and abs(across - down) <= 1 / width + 1 / height
    is_marked = any(_AUXILIARY.search(body) for _, body in getattr(opened, "applist", []))
    return not (is_small_copy or is_marked or (opened.mode == "L" and mode != "L"))


def _views(content: bytes) -> tuple[list[int], bool]:
    """Where each full picture starts, such as the views of a stereo pair, and whether there are previews besides."""
    with pillow.open_lazily(io.BytesIO(content), "JPEG") as opened:
        entries = getattr(opened, "mpinfo", {}).get(_MP_ENTRIES, [{}])
    limits.check_page_count(len(entries))
    starts = [0]
    for index, entry in enumerate(entries[1:], start=1):
        kind = entry["Attribute"]["MPType"]
        with pillow.open_lazily(io.BytesIO(content), "JPEG") as opened:  # a failed seek spoils it
            if kind.startswith("Multi-Frame") or ("Thumbnail" not in kind and _is_picture(opened, index)):
                opened.seek(index)
                starts.append(getattr(opened, "offset"))  # noqa: B009
    return starts, len(entries) > len(starts)


def _decoded(content: bytes) -> Image:
    with pillow.open_lazily(io.BytesIO(content), "JPEG") as opened:
        opened.decodermaxblock = len(content)  # arithmetic decoding cannot pause
        return pillow.current_frame(opened)


def _lossless_colours(stream: JpegStream) -> Image:
    """libjpeg converts no colours in a lossless JPEG, and calls them RGB whatever they are."""
    is_ycc = stream.states_ycc()
    if is_ycc and stream.frame.channels == 4:
        raise unsupported("a lossless JPEG in YCCK")
    if is_ycc and any(s.marker == COMMENT and s.body.startswith(b"CS=ITU601") for s in stream.segments):
        raise unsupported("a lossless JPEG in video-range YCbCr")
    image = _decoded(stream.untransformed())
    if is_ycc is None:
        return image.warned(f"the lossless JPEG does not state its colour space, so it is read as {image.colour_name}")
    if not is_ycc:
        return image
    image = dataclasses.replace(image, colour=YCC)
    return conversions.as_rgb(image) if len(set(stream.frame.sampling)) > 1 else image


def _image(content: bytes, stream: JpegStream) -> Image:
    stream.refuse_damage()
    image = _lossless_colours(stream) if stream.is_lossless and stream.frame.channels > 1 else _decoded(content)
    with pillow.open_lazily(io.BytesIO(content), "JPEG") as opened:
        image = conversions.with_usable_profile(dataclasses.replace(image, metadata=_metadata(opened, stream)))
        if image.colour in (RGB, YCC) and not image.metadata.icc_profile and _is_adobe_rgb(opened):
            return profiles.labelled(conversions.as_rgb(image), _ADOBE_RGB, "EXIF")
    return image


def read_pages(path: Path, request: Request) -> Iterator[Image]:
    content = path.read_bytes()
    first = _checked_stream(content, 0, request)
    starts, has_previews = _views(content)
    others = ["the JPEG's previews and other secondary images"] if has_previews else []
    if len(starts) == 1 and not has_previews:
        others = trailing_data(content[first.size_bytes :])
    for page in request.pages(len(starts)):
        start = starts[page - 1]
        stream = _checked_stream(content, start, request) if start else first
        image = _image(content[start : start + stream.size_bytes], stream).warned(
            *not_kept(lost_segments(stream) + others)
        )
        yield dataclasses.replace(image, page=page, page_count=len(starts), was_lossy=not stream.is_lossless)
