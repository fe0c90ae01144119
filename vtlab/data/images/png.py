"""PNG: pixels through libpng, metadata from the chunks."""

from __future__ import annotations

import dataclasses
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.images.image import Image, Metadata, image_from_array, not_kept

SIGNATURE = b"\x89PNG\r\n\x1a\n"
XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_GREY_TYPE = 0
_CARRIED = {b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"sRGB"}
_CHUNK_NAMES = {
    b"gAMA": "the gamma value",
    b"cHRM": "the chromaticities",
    b"bKGD": "the background colour",
    b"sBIT": "the count of significant bits",
    b"tIME": "the modification time",
    b"pHYs": "the pixel aspect ratio",
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text comments"),
}


def _chunks(content: bytes) -> Iterator[tuple[bytes, memoryview]]:
    view, position = memoryview(content), len(SIGNATURE)
    while True:
        length = int.from_bytes(view[position : position + 4], "big")
        kind, end = bytes(view[position + 4 : position + 8]), position + 8 + length
        if end + 4 > len(content):
            raise InputError("the PNG is cut off. Copy or export it again.")
        if zlib.crc32(view[position + 4 : end]) != int.from_bytes(view[end : end + 4], "big"):
            raise InputError(f"the PNG is corrupt: chunk {kind!r} fails its checksum. Restore it from a copy.")
        yield kind, view[position + 8 : end]
        if kind == b"IEND":
            return
        position = end + 4


def _inflate(packed: bytes) -> bytes:
    inflater = zlib.decompressobj()
    content = inflater.decompress(packed, limits.MAX_METADATA_BYTES)
    if not inflater.eof:
        raise InputError("a metadata chunk is cut off or past the size limit. Export the image again.")
    return content


def _metadata(chunks: list[tuple[bytes, memoryview]]) -> tuple[Metadata, list[str]]:
    metadata, lost = Metadata(), []
    for kind, view in chunks:
        if kind in _CARRIED:
            continue
        body = bytes(view)
        if kind == b"iCCP":
            metadata = dataclasses.replace(metadata, icc_profile=_inflate(body.split(b"\0", 1)[1][1:]))
        elif kind == b"eXIf":
            metadata = dataclasses.replace(metadata, exif=body.removeprefix(b"Exif\0\0"))
        elif kind == b"pHYs" and body[8:] == b"\1":
            metadata = dataclasses.replace(metadata, pixels_per_metre=struct.unpack(">II", body[:8]))
        elif kind == b"iTXt" and body.startswith(XMP_KEYWORD):
            rest = body[len(XMP_KEYWORD) :]
            text = rest[2:].split(b"\0", 2)[2]
            metadata = dataclasses.replace(metadata, xmp=_inflate(text) if rest[0] else text)
        else:
            lost.append(_CHUNK_NAMES.get(kind, f"the {kind.decode('ascii', 'replace')} chunk"))
    return metadata, lost


def read_pages(path: Path, max_pixels: int | None) -> Iterator[Image]:
    with path.open("rb") as file:
        width, height, depth_bits, colour_type = struct.unpack(">IIBB", file.read(26)[16:])
    limits.check_image_size(width, height, 1, max_pixels)
    content = path.read_bytes()
    chunks = list(_chunks(content))
    if any(kind == b"acTL" for kind, _ in chunks):
        yield from _animation(path, depth_bits, max_pixels)
        return
    pixels = imagecodecs.png_decode(content)
    if colour_type == _GREY_TYPE and depth_bits < 8:  # libpng stretches these to 8 bits
        image = image_from_array(pixels >> (8 - depth_bits), depth_bits)
    else:
        image = image_from_array(pixels)
    metadata, lost = _metadata(chunks)
    yield dataclasses.replace(image, metadata=metadata, warnings=not_kept(lost))


def _animation(path: Path, depth_bits: int, max_pixels: int | None) -> Iterator[Image]:
    from vtlab.data.images import pillow

    if depth_bits <= 8:
        yield from pillow.read_pages(path, max_pixels)
        return
    frames = imagecodecs.apng_decode(path.read_bytes())  # Pillow would cut these to 8 bits
    with pillow.open_lazily(path) as opened:
        count = getattr(opened, "n_frames", 1)
    for page, frame in enumerate(frames if count > 1 else [frames], start=1):
        lost = not_kept(["the animation's timing and metadata"])
        yield dataclasses.replace(image_from_array(frame), warnings=lost, page=page, page_count=count)
