"""JPEG XL and AVIF, upright. They are read to be compared with an original, and not to be encoded again."""

from __future__ import annotations

import dataclasses
import re
import struct
from pathlib import Path

import imagecodecs
import numpy as np

from vtlab.data.images.image import Image, Metadata, image_from_array
from vtlab.data.images.refusals import corrupt, decoding, unsupported
from vtlab.data.images.request import Request

_JXL_SIGNATURE = b"\xff\x0a"
_JXL_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_SAVE_AS_PNG = "Decode it to PNG with its own tools."


class _Bits:
    """A JPEG XL header, which is read from the lowest bit up (ISO/IEC 18181-1)."""

    def __init__(self, content: bytes) -> None:
        self._rest = int.from_bytes(content, "little")

    def take(self, count: int) -> int:
        value, self._rest = self._rest & (1 << count) - 1, self._rest >> count
        return value

    def depth(self) -> int:
        if self.take(1):
            raise unsupported("a JPEG XL with floating-point samples", _SAVE_AS_PNG)
        return (8, 10, 12)[choice] if (choice := self.take(2)) < 3 else 1 + self.take(6)

    def skip_alpha(self) -> None:
        extra_channels = self.take(2)
        if extra_channels == 0 or (extra_channels == 1 and self.take(1)):  # none, or the default alpha
            return
        if extra_channels == 1 and self.take(2) == 0:  # its kind is alpha
            self.depth()
            if self.take(5) == 0:  # it has the full size and no name, and is not premultiplied
                return
        raise unsupported("a JPEG XL with an extra channel that is not plain transparency", _SAVE_AS_PNG)

    def size(self) -> tuple[int, int]:
        is_small = self.take(1)

        def side() -> int:
            return 8 * (1 + self.take(5)) if is_small else 1 + self.take((9, 13, 18, 30)[self.take(2)])

        height = side()
        if not (ratio := self.take(3)):
            return side(), height
        across, down = _JXL_RATIOS[ratio - 1]
        return height * across // down, height


def _jxl_codestream_start(content: bytes) -> bytes:
    position = 0
    while not content.startswith(_JXL_SIGNATURE, position):
        length, kind = struct.unpack_from(">I4s", content, position)
        header = 8
        if length == 1:  # the real length follows, in 64 bits
            (length,), header = struct.unpack_from(">Q", content, position + 8), 16
        if kind in (b"jxlc", b"jxlp"):
            return content[position + header + 4 * (kind == b"jxlp") + len(_JXL_SIGNATURE) :][:64]
        if length < header:
            raise corrupt("JPEG XL", "it holds no image")
        position += length
    return content[len(_JXL_SIGNATURE) : 64]


def _jxl_depth(content: bytes, request: Request) -> int:
    """Also refuses a file that is too large, or that would be decoded wrongly."""
    bits = _Bits(_jxl_codestream_start(content))
    request.check_size(*bits.size())
    if bits.take(1):  # all is default
        return 8
    if bits.take(1):  # it has optional fields
        bits.take(3)  # the orientation, which the decoder applies
        if bits.take(1):  # a size to show it at
            bits.size()
        if bits.take(2):
            raise unsupported("a JPEG XL with a preview or an animation", _SAVE_AS_PNG)
    depth_bits = bits.depth()
    bits.take(1)  # a hint about the size of buffers
    bits.skip_alpha()
    is_xyb = bits.take(1)  # XYB is the colour space of lossy JPEG XL
    has_default_colours, has_profile = bits.take(1), bits.take(1)
    if is_xyb and not has_default_colours and has_profile:
        # imagecodecs cannot convert to a profile, so it would give linear light, which looks far too dark.
        raise unsupported(
            "a lossy JPEG XL with an ICC colour profile", "Convert the original to sRGB, and encode that."
        )
    return depth_bits


def _avif_depth(content: bytes, request: Request) -> int:
    if content[8:12] == b"avis":
        raise unsupported("an animated AVIF", _SAVE_AS_PNG)
    for found in re.finditer(rb"(?s)\0\0\0\x14ispe\0{4}(.{8})", content):
        request.check_size(*struct.unpack(">II", found[1]))
    if not (settings := re.search(rb"(?s)av1C\x81.(.)", content)):
        raise corrupt("AVIF", "it holds no image")
    is_deep, has_twelve_bits = (settings[1][0] & mask for mask in (0x40, 0x20))
    return 12 if has_twelve_bits else 10 if is_deep else 8


def _avif_properties(content: bytes) -> dict[bytes, bytes]:
    """The content of each box in the `ipco` box, by type (ISO/IEC 23008-12). A `colr` box goes by its kind."""
    position = content.index(b"ipco") + 4
    end, properties = position - 8 + struct.unpack_from(">I", content, position - 8)[0], dict[bytes, bytes]()
    while position < end:
        length, kind = struct.unpack_from(">I4s", content, position)
        body = content[position + 8 : position + length]
        properties.setdefault(*((body[:4], body[4:]) if kind == b"colr" else (kind, body)))
        position += max(8, length)
    return properties


def _read_avif(content: bytes, request: Request) -> Image:
    """The decoder gives the stored pixels, and leaves it to its caller to turn and mirror them."""
    depth_bits, properties = _avif_depth(content, request), _avif_properties(content)
    if b"clap" in properties:
        raise unsupported("an AVIF that is cropped as it is shown", _SAVE_AS_PNG)
    pixels = np.rot90(imagecodecs.avif_decode(content, 0), properties.get(b"irot", b"\0")[0] & 3)
    if b"imir" in properties:
        pixels = np.flip(pixels, axis=properties[b"imir"][0] & 1)
    image = image_from_array(np.ascontiguousarray(pixels), depth_bits)
    return dataclasses.replace(image, metadata=Metadata(properties.get(b"prof") or properties.get(b"rICC")))


def read_pixels(path: Path, format_name: str, request: Request) -> Image:
    """The size is checked before anything is decoded."""
    with decoding(path):
        content = path.read_bytes()
        if format_name == "AVIF":
            return _read_avif(content, request)
        depth_bits = _jxl_depth(content, request)
        return image_from_array(imagecodecs.jpegxl_decode(content), depth_bits)
