"""What a PNG's other chunks say of its samples, and the metadata in them."""

from __future__ import annotations

import dataclasses
import re
import struct
import zlib

import numpy as np

from vtlab.data import limits
from vtlab.data.images import profiles
from vtlab.data.images.image import Image, Metadata, not_kept
from vtlab.data.images.png.chunks import XMP_KEYWORD, Chunk, chunk_name
from vtlab.data.images.profiles import CURVE_INPUTS, Colorimetry
from vtlab.data.images.refusals import corrupt, unsupported

_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"fcTL", b"fdAT")
_COLOUR_CHUNKS = (b"cICP", b"iCCP", b"sRGB", b"cHRM", b"gAMA")  # each overrides those after it
_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
# ImageMagick, GIMP and ExifTool write metadata as hexadecimal text.
_RAW_PROFILE = re.compile(rb"Raw profile type ([ -~]{1,62})\0")
_RAW_FIELDS = {"icc": "icc_profile", "icm": "icc_profile", "exif": "exif", "app1": "exif", "xmp": "xmp"}
_CHUNK_NAMES = {
    b"gAMA": "the gamma value",
    b"cHRM": "the chromaticities",
    b"bKGD": "the background colour",
    b"sBIT": "the count of significant bits",
    b"tIME": "the modification time",
    b"pHYs": "the pixel aspect ratio",
    b"acTL": "the animation's timing",
    **dict.fromkeys(_TEXT_CHUNKS, "text comments"),
}
# The code points of ITU-T H.273 that a profile of curves and a matrix can equal.
_PRIMARIES = {
    1: profiles.SRGB_PRIMARIES,
    9: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    12: (0.680, 0.320, 0.265, 0.690, 0.150, 0.060),
}
_VIDEO_CURVE = np.where(CURVE_INPUTS < 0.081, CURVE_INPUTS / 4.5, ((CURVE_INPUTS + 0.099) / 1.099) ** (1 / 0.45))
_CURVES: dict[int, float | np.ndarray] = {4: 2.2, 5: 2.8, 8: 1.0, 13: profiles.SRGB_CURVE}
_CURVES |= dict.fromkeys((1, 6, 14, 15), _VIDEO_CURVE)


def _inflate(packed: bytes) -> bytes:
    inflater = zlib.decompressobj()
    content = inflater.decompress(packed, limits.MAX_METADATA_BYTES + 1)
    limits.check_metadata_size("a compressed chunk", len(content))
    if not inflater.eof:
        raise corrupt("PNG", "a compressed chunk ends early")
    return content


def _text(chunk: Chunk) -> bytes:
    rest = chunk.body.partition(b"\0")[2]
    if chunk.kind == b"iTXt":
        text = rest[2:].split(b"\0", 2)[2]
        return _inflate(text) if rest[0] else text
    return _inflate(rest[1:]) if chunk.kind == b"zTXt" else rest


def _raw_profile_name(chunk: Chunk) -> str | None:
    found = _RAW_PROFILE.match(chunk.body) if chunk.kind in _TEXT_CHUNKS else None
    return found[1].decode().lower() if found else None


def _raw_profile(chunk: Chunk, field: str) -> dict[str, object]:
    """The text is a name, a length and the digits. Where it is anything else, a warning names the chunk."""
    try:
        _, length, *digits = _text(chunk).split()
        content = bytes.fromhex(b"".join(digits).decode())
        if len(content) != int(length):
            return {}
    except (ValueError, zlib.error):
        return {}
    if field == "exif":
        content = content.removeprefix(b"Exif\0\0")
        return {field: content} if content.startswith((b"II", b"MM")) else {}
    return {field: content}


def _lost_name(chunk: Chunk) -> str:
    if name := _raw_profile_name(chunk):
        return f"the '{name}' profile in a text chunk"
    return _CHUNK_NAMES.get(chunk.kind, chunk_name(chunk.kind))


def _from_code_points(body: bytes) -> Colorimetry:
    primaries, curve, matrix, full_range = body
    if primaries not in _PRIMARIES or curve not in _CURVES or (matrix, full_range) != (0, 1):
        raise unsupported(f"a PNG in an HDR or video colour space (cICP {primaries}/{curve}/{matrix}/{full_range})")
    return Colorimetry(_CURVES[curve], primaries=_PRIMARIES[primaries])


def _from_gamma_and_chromaticities(chunks: dict[bytes, bytes]) -> Colorimetry:
    stated = Colorimetry()
    if b"cHRM" in chunks:
        values = tuple(value / 100_000 for value in struct.unpack(">8I", chunks[b"cHRM"]))
        stated = Colorimetry(white=values[:2], primaries=values[2:])
    if b"gAMA" in chunks:
        stated = dataclasses.replace(stated, curve=100_000 / max(int.from_bytes(chunks[b"gAMA"], "big"), 1))
    return stated


@dataclasses.dataclass
class Labels:
    metadata: Metadata = dataclasses.field(default_factory=Metadata)
    colorimetry: Colorimetry | None = None
    lost: list[str] = dataclasses.field(default_factory=list)

    def put_on(self, image: Image) -> Image:
        image, lost = dataclasses.replace(image, metadata=self.metadata), self.lost
        if (stated := self.colorimetry) is not None:
            image = profiles.labelled(image, stated, "the PNG's colour chunks")
            if isinstance(stated.curve, float) and stated.is_srgb(image.colour):
                lost = ["the gamma value of 2.2, for which the label says sRGB", *lost]
        return image.warned(*not_kept(lost))

    def keep(self, chunk: Chunk) -> bool:
        """Whether the chunk is metadata of a kind that travels, and the first of it."""
        kind, body = chunk
        found: dict[str, object] = {}
        if kind == b"eXIf":
            found = {"exif": body.removeprefix(b"Exif\0\0")}
        elif kind == b"pHYs" and body[8:] == b"\1":
            found = {"pixels_per_metre": struct.unpack(">II", body[:8])}
        elif kind in _TEXT_CHUNKS and body.startswith(XMP_KEYWORD):
            found = {"xmp": _text(chunk)}
        elif field := _RAW_FIELDS.get(_raw_profile_name(chunk) or ""):
            found = _raw_profile(chunk, field)
        if not found or any(getattr(self.metadata, name) for name in found):
            return kind == b"pHYs" and body[8:] == b"\0" and body[:4] == body[4:8]  # square pixels need no word
        self.metadata = dataclasses.replace(self.metadata, **found)  # type: ignore[arg-type]
        return True

    def read_colours(self, chunks: dict[bytes, bytes]) -> None:
        if self.metadata.icc_profile:  # from a text chunk
            if not chunks.keys() & {b"iCCP", b"cICP", b"sRGB"}:
                return
            self.lost.append("the ICC profile in a text chunk, which a colour chunk overrides")
            self.metadata = dataclasses.replace(self.metadata, icc_profile=None)
        if b"iCCP" in chunks:  # beside cICP it is the writer's own equal of it
            self.metadata = dataclasses.replace(
                self.metadata, icc_profile=_inflate(chunks[b"iCCP"].split(b"\0", 1)[1][1:])
            )
            self.lost += [chunk_name(b"cICP")] * (b"cICP" in chunks)
        elif b"cICP" in chunks:
            self.colorimetry = _from_code_points(chunks[b"cICP"])
        elif chunks and b"sRGB" not in chunks:
            self.colorimetry = _from_gamma_and_chromaticities(chunks)


def read_labels(chunks: list[Chunk]) -> Labels:
    labels, colour_chunks = Labels(), dict[bytes, bytes]()
    for chunk in sorted(chunks, key=lambda chunk: bool(_raw_profile_name(chunk))):  # the standard's own come first
        if chunk.kind in _COLOUR_CHUNKS and chunk.kind not in colour_chunks:
            colour_chunks[chunk.kind] = chunk.body
        elif chunk.kind not in _PIXEL_CHUNKS and not labels.keep(chunk):
            labels.lost.append(_lost_name(chunk))
    labels.read_colours(colour_chunks)
    return labels
