"""The JP2 file format (Annex I), and JPX where JP2 cannot label the colours."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.images import image as kinds
from vtlab.data.images.image import Image, Metadata

SIGNATURE = b"\0\0\0\x0cjP  \r\n\x87\n"
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_EXIF_UUID = b"JpgTiffExif->JP2"
_ENUMERATED, _RESTRICTED_ICC, _ANY_ICC = 1, 2, 3
_SPACES = {kinds.RGB: 16, kinds.GREY: 17, kinds.CMYK: 12}
_SYCC = 18
_CHANNEL_TYPES = {kinds.ALPHA: 1, kinds.PREMULTIPLIED: 2, kinds.OTHER: 0xFFFF}
_ICC_SPACES = {kinds.GREY: b"GRAY", kinds.RGB: b"RGB ", kinds.CMYK: b"CMYK"}
_MOST_BOXES = 10_000


def box(kind: bytes, body: bytes) -> bytes:
    return box_header(kind, len(body)) + body


def box_header(kind: bytes, body_bytes: int, long: bool = False) -> bytes:
    if long or body_bytes + 8 >= 2**32:
        return struct.pack(">I4sQ", 1, kind, body_bytes + 16)
    return struct.pack(">I4s", body_bytes + 8, kind)


def _is_restricted(profile: bytes) -> bool:
    """JP2 allows input and display profiles made of curves and a matrix (I.3.2)."""
    tag_table = profile[132 : 132 + 12 * int.from_bytes(profile[128:132], "big")]
    tags = {tag_table[start : start + 4] for start in range(0, len(tag_table), 12)}
    return profile[12:16] in (b"scnr", b"mntr") and b"A2B0" not in tags and bool({b"kTRC", b"rXYZ"} & tags)


def _colour_boxes(image: Image) -> tuple[bytes, bool, list[str]]:
    """The colr boxes, whether they need JPX, and warnings."""
    profile, warnings = image.metadata.icc_profile, []
    if profile and profile[16:20] != _ICC_SPACES[image.colour]:
        profile, warnings = None, [f"not kept: the ICC profile, which is not for {image.colour} samples"]
    if profile and image.colour != kinds.CMYK and _is_restricted(profile):
        return box(b"colr", bytes([_RESTRICTED_ICC, 0, 0]) + profile), False, warnings
    is_jpx = bool(profile) or image.colour == kinds.CMYK
    boxes = box(b"colr", struct.pack(">BBBI", _ENUMERATED, 0, 4 if profile else is_jpx, _SPACES[image.colour]))
    if profile:  # JP2 readers take the first box, and JPX readers the one of higher precedence
        boxes += box(b"colr", bytes([_ANY_ICC, 1, 1]) + profile)
    if is_jpx:
        cause = "label CMYK" if image.colour == kinds.CMYK else "hold this kind of ICC profile"
        warnings.append(f"JP2 cannot {cause}, so the file is JPX (Part 2 boxes around a Part 1 codestream)")
    return boxes, is_jpx, warnings


def _ratio(value: float) -> tuple[int, int, int]:
    """A numerator, denominator and power of ten (I.5.3.7.1), exact for whole dots per inch or metre."""
    dots_per_inch = value * kinds.METRES_PER_INCH
    if math.isclose(dots_per_inch, round(dots_per_inch), rel_tol=1e-9) and dots_per_inch < 2**16 - 1:
        return round(dots_per_inch), 254, 4
    exponent = math.ceil(math.log10(value / 65535))
    return round(value / 10**exponent), 1, exponent


def _header_box(image: Image, colour_boxes: bytes) -> bytes:
    depth = image.signed << 7 | image.depth_bits - 1
    content = box(b"ihdr", struct.pack(">IIHBBBB", image.height, image.width, image.channels, depth, 7, 0, 0))
    content += colour_boxes
    if image.extras:
        colours = image.channels - len(image.extras)
        channels = [(0, index + 1) for index in range(colours)]
        channels += [(_CHANNEL_TYPES[extra], 0xFFFF * (extra == kinds.OTHER)) for extra in image.extras]
        entries = b"".join(struct.pack(">HHH", index, *channel) for index, channel in enumerate(channels))
        content += box(b"cdef", struct.pack(">H", len(channels)) + entries)
    resolution = image.metadata.pixels_per_metre
    if resolution and all(1e-9 < value < 1e30 for value in resolution):
        across, down = map(_ratio, resolution)
        content += box(b"res ", box(b"resc", struct.pack(">4H2b", *down[:2], *across[:2], down[2], across[2])))
    return box(b"jp2h", content)


def _reader_requirements(image: Image) -> bytes:
    """JPX's list of features (ISO/IEC 15444-2, M.11.1): a Part 1 codestream, and CMYK or any ICC profile."""
    features = (5, 55 if image.colour == kinds.CMYK else 44)
    flags = b"".join(struct.pack(">HB", feature, 0x80) for feature in features)
    return box(b"rreq", struct.pack(">BBBH", 1, 0x80, 0x80, len(features)) + flags + bytes(2))


def leading_boxes(image: Image) -> tuple[bytes, list[str]]:
    """All that comes before the codestream's box, and warnings."""
    colour_boxes, is_jpx, warnings = _colour_boxes(image)
    if is_jpx:
        brands = b"jpx " + bytes(4) + b"jpx " + (b"" if image.colour == kinds.CMYK else b"jp2 ")
        content = box(b"ftyp", brands) + _reader_requirements(image)
    else:
        content = box(b"ftyp", b"jp2 " + bytes(4) + b"jp2 ")
    content += _header_box(image, colour_boxes)
    for uuid, payload in ((_EXIF_UUID, image.metadata.exif), (_XMP_UUID, image.metadata.xmp)):
        if payload:
            content += box(b"uuid", uuid + payload)
    return SIGNATURE + content, warnings


class Box(NamedTuple):
    kind: bytes
    whole: memoryview
    body: memoryview


def _boxes(content: memoryview) -> Iterator[Box]:
    for _ in range(_MOST_BOXES):
        if not any(content[:8]):  # the end, or padding after it
            return
        length, header = int.from_bytes(content[:4], "big") or len(content), 8
        if length == 1:
            length, header = int.from_bytes(content[8:16], "big"), 16
        if not header <= length <= len(content):
            raise InputError("the file is cut off or corrupt: a box runs past its end. Copy it again.")
        yield Box(bytes(content[4:8]), content[:length], content[header:length])
        content = content[length:]
    raise InputError(f"the file is past the limit of {_MOST_BOXES:,} boxes. Encode it again.")


@dataclass
class Container:
    """A file around a codestream. A bare codestream has no boxes."""

    codestream: memoryview
    before: list[Box] = field(default_factory=list)
    after: list[Box] = field(default_factory=list)
    header: list[Box] = field(default_factory=list)

    def _bodies(self, kind: bytes) -> list[memoryview]:
        return [found.body for found in (*self.header, *self.before, *self.after) if found.kind == kind]

    @property
    def format(self) -> str:
        brands = self._bodies(b"ftyp")
        return "codestream" if not self.before else "JPX" if brands and brands[0][:4] == b"jpx " else "JP2"

    def around(self, codestream: bytes | memoryview) -> bytes:
        """The same file with another codestream."""
        if not self.before:
            return bytes(codestream)
        middle = [box_header(b"jp2c", len(codestream)), codestream]
        return b"".join([*(b.whole for b in self.before), *middle, *(b.whole for b in self.after)])

    def _space(self) -> int | None:
        enumerated = [body for body in self._bodies(b"colr") if body[:1] == bytes([_ENUMERATED])]
        return int.from_bytes(enumerated[0][3:7], "big") if enumerated else None

    def _channels(self) -> list[tuple[int, int, int]]:
        body = next(iter(self._bodies(b"cdef")), memoryview(b""))[2:]
        return list(struct.iter_unpack(">HHH", body[: len(body) // 6 * 6]))

    def palette_depth_bits(self) -> int | None:
        return next(((body[3] & 0x7F) + 1 for body in self._bodies(b"pclr") if len(body) > 3), None)

    def for_decoder(self, codestream: bytes | memoryview) -> bytes:
        """What to give OpenJPEG: the boxes that rearrange samples, but no ICC profile for it to apply."""
        reordered = any(kind == 0 and colour != index + 1 for index, kind, colour in self._channels())
        if not (self._bodies(b"pclr") or reordered or self._space() == _SYCC):
            return bytes(codestream)
        space = box(b"colr", struct.pack(">BBBI", _ENUMERATED, 0, 0, self._space() or _SPACES[kinds.RGB]))
        header = b"".join(space if found.kind == b"colr" else bytes(found.whole) for found in self.header)
        leading = SIGNATURE + box(b"ftyp", b"jp2 " + bytes(4) + b"jp2 ") + box(b"jp2h", header)
        return leading + box(b"jp2c", bytes(codestream))

    def channel_meanings(self, channels: int) -> tuple[str, tuple[str, ...]]:
        """The colour space, and what each further channel is."""
        if self._space() == _SPACES[kinds.CMYK] and channels >= 4:
            colour = kinds.CMYK
        else:
            colour = kinds.RGB if channels >= 3 and self._space() != _SPACES[kinds.GREY] else kinds.GREY
        names = {code: name for name, code in _CHANNEL_TYPES.items()}
        stated = {index: names.get(kind, kinds.OTHER) for index, kind, _ in self._channels()}
        unstated = kinds.ALPHA if channels == kinds.COLOUR_CHANNELS[colour] + 1 else kinds.OTHER
        return colour, tuple(stated.get(i, unstated) for i in range(kinds.COLOUR_CHANNELS[colour], channels))

    def metadata(self) -> Metadata:
        profiles = [body[3:] for body in self._bodies(b"colr") if body[:1] in (b"\2", b"\3")]
        payloads = {bytes(body[:16]): body[16:] for body in self._bodies(b"uuid")}
        resolution = None
        for found in (inner for body in self._bodies(b"res ") for inner in _boxes(body)):
            if resolution is None and len(found.body) == 10:
                down, per_down, across, per_across, down_power, across_power = struct.unpack(">4H2b", found.body)
                if down and per_down and across and per_across:
                    resolution = (across / per_across * 10.0**across_power, down / per_down * 10.0**down_power)
        profile, exif, xmp = (
            bytes(part) if part and len(part) <= limits.MAX_METADATA_BYTES else None
            for part in (profiles[0] if profiles else None, payloads.get(_EXIF_UUID), payloads.get(_XMP_UUID))
        )
        return Metadata(profile, resolution, exif and exif.removeprefix(b"Exif\0\0"), xmp)

    def unread_boxes(self) -> list[str]:
        """Those whose content `metadata` leaves behind."""
        return [
            f"the '{found.kind.decode('ascii', 'replace').strip()}' box"
            for found in (*self.before, *self.after)
            if found.kind not in (b"jP  ", b"ftyp", b"rreq", b"jp2h")
            and bytes(found.body[:16]) not in (_EXIF_UUID, _XMP_UUID)
        ]


def parse_container(content: bytes | memoryview) -> Container:
    view = memoryview(content)
    if view[: len(SIGNATURE)] != SIGNATURE:
        return Container(view)
    boxes = list(_boxes(view))
    place = next((index for index, found in enumerate(boxes) if found.kind == b"jp2c"), None)
    header = next((found for found in boxes if found.kind == b"jp2h"), None)
    if place is None or header is None:
        raise InputError("the file is cut off or corrupt: it has no header or no codestream. Copy it again.")
    return Container(boxes[place].body, boxes[:place], boxes[place + 1 :], list(_boxes(header.body)))
