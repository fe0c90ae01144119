"""What the writer and the reader of JP2 boxes share (Annex I)."""

from __future__ import annotations

import struct

from vtlab.data.images import image as kinds

SIGNATURE = b"\0\0\0\x0cjP  \r\n\x87\n"
XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
EXIF_UUID = b"JpgTiffExif->JP2"
ENUMERATED, RESTRICTED_ICC, ANY_ICC = 1, 2, 3
SPACES = {kinds.RGB: 16, kinds.GREY: 17, kinds.CMYK: 12}
CHANNEL_TYPES = {kinds.ALPHA: 1, kinds.PREMULTIPLIED: 2, kinds.OTHER: 0xFFFF}


def box(kind: bytes, body: bytes) -> bytes:
    return box_header(kind, len(body)) + body


def box_header(kind: bytes, body_bytes: int, long: bool = False) -> bytes:
    if long or body_bytes + 8 >= 2**32:
        return struct.pack(">I4sQ", 1, kind, body_bytes + 16)
    return struct.pack(">I4s", body_bytes + 8, kind)
