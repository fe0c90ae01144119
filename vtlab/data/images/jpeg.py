"""JPEG files: pixels through Pillow, once the stream is known to be whole."""

from __future__ import annotations

import dataclasses
import io
import struct
from collections.abc import Iterator
from pathlib import Path

import PIL.Image

from vtlab.data.images import pillow, profiles
from vtlab.data.images.image import METRES_PER_INCH, RGB, Image, Metadata, not_kept, trailing_data
from vtlab.data.images.jpeg_stream import ADOBE, APP0, COMMENT, JpegStream, parse_jpeg
from vtlab.data.images.refusals import corrupt, unsupported
from vtlab.data.images.request import Request

_XMP, _ICC = b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0"
_CARRIED = (b"JFIF\0", b"Exif\0", b"MPF\0", _XMP, _ICC)
_SEGMENT_NAMES = {
    b"Photoshop": "Photoshop and IPTC data",
    b"JFXX": "the thumbnail",
    b"http://ns.adobe.com/xmp/extension/": "the extended XMP",
}
_X_RESOLUTION, _EXIF_DIRECTORY, _INTEROPERABILITY, _COLOUR_SPACE, _UNCALIBRATED = 282, 0x8769, 0xA005, 0xA001, 0xFFFF
_ADOBE_RGB = profiles.Colorimetry(563 / 256, primaries=(0.64, 0.33, 0.21, 0.71, 0.15, 0.06))
_MP_ENTRIES = 0xB002


def _bodies(stream: JpegStream, prefix: bytes) -> list[bytes]:
    return [s.body.removeprefix(prefix) for s in stream.segments if s.marker >= APP0 and s.body.startswith(prefix)]


def _metadata(opened: PIL.Image.Image, stream: JpegStream) -> Metadata:
    dpi = opened.info.get("dpi")
    if not opened.info.get("jfif_unit") and _X_RESOLUTION not in opened.getexif():
        dpi = None  # Pillow makes up 72 for a JPEG that states none
    if _bodies(stream, _ICC) and not opened.info.get("icc_profile"):
        raise corrupt("JPEG", "a part of its ICC profile is missing")
    return Metadata(
        icc_profile=opened.info.get("icc_profile") or None,
        pixels_per_metre=(float(dpi[0]) / METRES_PER_INCH, float(dpi[1]) / METRES_PER_INCH)
        if dpi and all(dpi)
        else None,
        exif=opened.info.get("exif", b"").removeprefix(b"Exif\0\0") or None,
        xmp=next(reversed(_bodies(stream, _XMP)), None),
    )


def _lost(stream: JpegStream) -> list[str]:
    lost = ["an earlier XMP packet"] if len(_bodies(stream, _XMP)) > 1 else []
    for marker, body, _ in stream.segments:
        if marker == COMMENT:
            lost.append("the comment")
        elif marker >= APP0 and not body.startswith(_CARRIED) and not (marker == ADOBE and body.startswith(b"Adobe")):
            known = (name for prefix, name in _SEGMENT_NAMES.items() if body.startswith(prefix))
            lost.append(next(known, f"the APP{marker - APP0} segment"))
    for jfif in _bodies(stream, b"JFIF\0"):
        if jfif[2:3] == b"\0" and jfif[3:5] != jfif[5:7]:
            lost.append("the pixel aspect ratio")
        if any(jfif[7:9]):
            lost.append("the thumbnail")
    return lost


def _is_adobe_rgb(opened: PIL.Image.Image) -> bool:
    """Cameras say so without a profile: an uncalibrated colour space, and the index R03 (DCF 2.0)."""
    try:
        exif = opened.getexif()
        is_other = exif.get_ifd(_EXIF_DIRECTORY).get(_COLOUR_SPACE) == _UNCALIBRATED
        return is_other and exif.get_ifd(_INTEROPERABILITY).get(1) == "R03"
    except (SyntaxError, KeyError, ValueError, TypeError, OSError, struct.error):  # damaged EXIF travels as it is
        return False


def _checked_stream(content: bytes, start: int, request: Request) -> JpegStream:
    stream = parse_jpeg(content, start)
    frame = stream.frame
    request.check_size(frame.width, frame.height, frame.channels)
    if frame.depth_bits != 8 or frame.channels not in (1, 3, 4):
        raise unsupported(f"a {frame.depth_bits}-bit JPEG with {frame.channels} channels")
    return stream


def _views(content: bytes) -> tuple[list[int], bool]:
    """Where each view of a stereo pair or panorama starts, and whether there are previews besides."""
    with pillow.open_lazily(io.BytesIO(content), "JPEG") as opened:
        entries, starts = getattr(opened, "mpinfo", {}).get(_MP_ENTRIES, [{}]), [0]
        for index, entry in enumerate(entries[1:], start=1):
            if entry["Attribute"]["MPType"].startswith("Multi-Frame"):
                opened.seek(index)
                starts.append(getattr(opened, "offset"))  # noqa: B009
    return starts, len(entries) > len(starts)


def _image(content: bytes, stream: JpegStream) -> Image:
    stream.refuse_damage()
    with pillow.open_lazily(io.BytesIO(content), "JPEG") as opened:
        opened.decodermaxblock = len(content)  # arithmetic decoding cannot pause
        image = dataclasses.replace(pillow.current_frame(opened), metadata=_metadata(opened, stream))
        if image.colour == RGB and not image.metadata.icc_profile and _is_adobe_rgb(opened):
            return profiles.labelled(image, _ADOBE_RGB, "EXIF")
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
        image = _image(content[start : start + stream.size_bytes], stream).warned(*not_kept(_lost(stream) + others))
        yield dataclasses.replace(image, page=page, page_count=len(starts))
