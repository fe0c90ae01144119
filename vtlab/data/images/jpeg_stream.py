"""The segments of a JPEG stream (ITU-T T.81), and whether it is damaged: alone, or inside TIFF or DICOM."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vtlab.data.images.refusals import corrupt, unsupported

START, END = b"\xff\xd8", b"\xff\xd9"
APP0, ADOBE, COMMENT = 0xE0, 0xEE, 0xFE
_SCAN, _END = 0xDA, 0xD9
_SEQUENTIAL, _PROGRESSIVE, _LOSSLESS = (0xC0, 0xC1, 0xC9), (0xC2, 0xCA), 0xC3
_ARITHMETIC = (0xC9, 0xCA)
_OTHER_PROCESSES = {
    0xCB: "lossless JPEG with arithmetic coding",
    0xF7: "JPEG-LS",
    **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical JPEG"),
}
_MARKER = re.compile(rb"\xff[^\0\xd0-\xd7\xff]")
_MOST_SEGMENTS = 100_000
_COEFFICIENTS = 64
_UNSAMPLED = 0x11
_ADOBE_UNTRANSFORMED = b"\xff\xee\0\x0eAdobe\0\x64" + bytes(5)


class Segment(NamedTuple):
    marker: int
    body: bytes
    coded: bytes  # the data after a scan's header


class Frame(NamedTuple):
    process: int
    depth_bits: int
    height: int
    width: int
    channels: int
    names: bytes  # of the channels
    sampling: bytes


@dataclass(frozen=True)
class JpegStream:
    segments: list[Segment]
    frame: Frame
    size_bytes: int

    @property
    def is_lossless(self) -> bool:
        return self.frame.process == _LOSSLESS

    def bodies(self, prefix: bytes) -> list[bytes]:
        """What follows `prefix` in each application segment that starts with it."""
        return [s.body.removeprefix(prefix) for s in self.segments if s.marker >= APP0 and s.body.startswith(prefix)]

    def states_ycc(self) -> bool | None:
        """Whether the colours are stored as YCbCr, or None where nothing says."""
        if self.frame.channels == 3 and self.bodies(b"JFIF\0"):
            return True
        if adobe := self.bodies(b"Adobe"):
            return any(adobe[0][6:7])
        if self.frame.names.upper() == b"RGB":
            return False
        # FFmpeg marks YCbCr only by its sampling factors, which are 1×2 where nothing is subsampled.
        return True if set(self.frame.sampling) != {_UNSAMPLED} else None

    def untransformed(self) -> bytes:
        """A stream that decodes to the samples as they are stored."""
        return START + _ADOBE_UNTRANSFORMED + self._plain().removeprefix(START) + END

    def _lacks_scans(self) -> bool:
        """libjpeg does not warn of a channel, or of a progressive image's finer bits, that never came."""
        wanted = {(name, index) for name in self.frame.names for index in range(_COEFFICIENTS)}
        for body in (segment.body for segment in self.segments if segment.marker == _SCAN):
            first, last, bits = body[-3:] if self.frame.process in _PROGRESSIVE else (0, _COEFFICIENTS - 1, 0)
            if bits & 0x0F == 0:  # down to the lowest bit
                wanted -= {(name, index) for name in body[1:-3:2] for index in range(first, last + 1)}
        return bool(wanted)

    def refuse_damage(self) -> None:
        """libjpeg paints over what is missing, and neither Pillow nor imagecodecs passes its warning on."""
        warning = self._damage(self._plain())
        if warning and "extraneous" in warning:  # some cameras pad the data with zeros
            warning = self._damage(self._plain().rstrip(b"\0") + b"\0\0") and warning
        if warning:
            raise corrupt("JPEG data", warning)
        if self._lacks_scans():
            raise corrupt("JPEG data", "it ends before its last scan")

    def _plain(self) -> bytes:
        """All that decoding needs, less the end marker. libjpeg reports only its first warning, so nothing
        harmless may draw one."""
        parts = [START]
        for marker, body, coded in self.segments:
            if marker == _SCAN and self.frame.process in _SEQUENTIAL:
                body = body[:-3] + b"\0\x3f\0"  # these fields mean nothing here, and some phones leave them zero
            if marker < APP0:
                parts += [struct.pack(">BBH", 0xFF, marker, len(body) + 2), body, coded]
        return b"".join(parts)

    def _damage(self, plain: bytes) -> str | None:
        import imagecodecs
        import simplejpeg

        if self.frame.depth_bits == 8 and self.frame.process != _LOSSLESS and self.frame.channels != 2:
            try:
                simplejpeg.decode_jpeg(plain + END, "GRAY", min_height=1, min_width=1, strict=True)
                return None
            except ValueError as error:
                if "subsampling" not in str(error):
                    return f"its decoder says '{error}'"
        if self.frame.process in _ARITHMETIC:  # whose decoder may rightly read past the data
            return None
        # simplejpeg takes only common kinds. A whole stream decodes the same whatever follows its last scan.
        first, second = (imagecodecs.jpeg_decode(plain + filler * 64 + END) for filler in (b"\0", b"\xa5"))
        return None if np.array_equal(first, second) else "it ends before its last pixel"


def _frame(segments: list[Segment]) -> Frame:
    for marker, body, _ in segments:
        if marker in _OTHER_PROCESSES:
            raise unsupported(_OTHER_PROCESSES[marker])
        if marker in (*_SEQUENTIAL, *_PROGRESSIVE, _LOSSLESS) and len(body) >= 6:
            depth_bits, height, width, channels = struct.unpack_from(">BHHB", body)
            frame = Frame(marker, depth_bits, height, width, channels, body[6::3], body[7::3])
            if frame.height == 0:
                raise unsupported("a JPEG that states its height after its pixels (DNL)")
            return frame
    raise corrupt("JPEG data", "it does not state its size")


def parse_jpeg(content: bytes, start: int = 0) -> JpegStream:
    segments, position = list[Segment](), start + len(START)
    while (found := _MARKER.search(content, position)) and len(segments) < _MOST_SEGMENTS:
        between = content[position : found.start()]
        if segments and segments[-1].marker == _SCAN:
            segments[-1] = segments[-1]._replace(coded=between.rstrip(b"\xff"))
        elif between.strip(b"\0\xff"):
            raise corrupt("JPEG data", "there are stray bytes between its segments")
        marker, position = found[0][1], found.end()
        if marker == _END:
            return JpegStream(segments, _frame(segments), position - start)
        if found[0] != START:  # a TIFF's shared tables and each of its tiles have one
            length = int.from_bytes(content[position : position + 2], "big")
            segments.append(Segment(marker, content[position + 2 : position + length], b""))
            position += length
    raise corrupt("JPEG data", "it has no end marker")
