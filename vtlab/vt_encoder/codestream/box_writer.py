"""Writing the boxes of JP2 (Annex I), and of JPX where JP2 cannot label the colours."""

from __future__ import annotations

import math
import struct

from vtlab.data.images import image as kinds
from vtlab.data.images.image import Image
from vtlab.vt_encoder.codestream.boxes import (
    ANY_ICC,
    CHANNEL_TYPES,
    ENUMERATED,
    EXIF_UUID,
    RESTRICTED_ICC,
    SIGNATURE,
    SPACES,
    XMP_UUID,
    box,
)

_ICC_SPACES = {kinds.GREY: b"GRAY", kinds.RGB: b"RGB ", kinds.CMYK: b"CMYK"}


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
        return box(b"colr", bytes([RESTRICTED_ICC, 0, 0]) + profile), False, warnings
    is_jpx = bool(profile) or image.colour == kinds.CMYK
    boxes = box(b"colr", struct.pack(">BBBI", ENUMERATED, 0, 4 if profile else is_jpx, SPACES[image.colour]))
    if profile:  # JP2 readers take the first box, and JPX readers the one of higher precedence
        boxes += box(b"colr", bytes([ANY_ICC, 1, 1]) + profile)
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
        channels += [(CHANNEL_TYPES[extra], 0xFFFF * (extra == kinds.OTHER)) for extra in image.extras]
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
    for uuid, payload in ((EXIF_UUID, image.metadata.exif), (XMP_UUID, image.metadata.xmp)):
        if payload:
            content += box(b"uuid", uuid + payload)
    return SIGNATURE + content, warnings
