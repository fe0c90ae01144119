"""Reading the boxes around any codestream. Nothing in the file is trusted."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.images import image as kinds
from vtlab.data.images.image import Metadata
from vtlab.vt_encoder.codestream.boxes import (
    CHANNEL_TYPES,
    ENUMERATED,
    EXIF_UUID,
    SIGNATURE,
    SPACES,
    XMP_UUID,
    box,
    box_header,
)

_SYCC = 18
_MOST_BOXES = 10_000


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
        enumerated = [body for body in self._bodies(b"colr") if body[:1] == bytes([ENUMERATED])]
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
        space = box(b"colr", struct.pack(">BBBI", ENUMERATED, 0, 0, self._space() or SPACES[kinds.RGB]))
        header = b"".join(space if found.kind == b"colr" else bytes(found.whole) for found in self.header)
        leading = SIGNATURE + box(b"ftyp", b"jp2 " + bytes(4) + b"jp2 ") + box(b"jp2h", header)
        return leading + box(b"jp2c", bytes(codestream))

    def channel_meanings(self, channels: int) -> tuple[str, tuple[str, ...]]:
        """The colour space, and what each further channel is."""
        if self._space() == SPACES[kinds.CMYK] and channels >= 4:
            colour = kinds.CMYK
        else:
            colour = kinds.RGB if channels >= 3 and self._space() != SPACES[kinds.GREY] else kinds.GREY
        names = {code: name for name, code in CHANNEL_TYPES.items()}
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
            for part in (profiles[0] if profiles else None, payloads.get(EXIF_UUID), payloads.get(XMP_UUID))
        )
        return Metadata(profile, resolution, exif and exif.removeprefix(b"Exif\0\0"), xmp)

    def unread_boxes(self) -> list[str]:
        """Those whose content `metadata` leaves behind."""
        return [
            f"the '{found.kind.decode('ascii', 'replace').strip()}' box"
            for found in (*self.before, *self.after)
            if found.kind not in (b"jP  ", b"ftyp", b"rreq", b"jp2h")
            and bytes(found.body[:16]) not in (EXIF_UUID, XMP_UUID)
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
