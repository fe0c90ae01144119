"""The chunks that a PNG is made of."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from vtlab.data import limits
from vtlab.data.images.refusals import corrupt, unsupported

SIGNATURE = b"\x89PNG\r\n\x1a\n"
XMP_KEYWORD = b"XML:com.adobe.xmp\0"
_PIXEL_DATA = (b"IDAT", b"fdAT")
_CRITICAL = (b"IHDR", b"PLTE", b"IDAT", b"IEND")


class Chunk(NamedTuple):
    kind: bytes
    body: bytes

    def packed(self) -> bytes:
        checksum = zlib.crc32(self.body, zlib.crc32(self.kind))
        return b"".join([struct.pack(">I", len(self.body)), self.kind, self.body, struct.pack(">I", checksum)])


def chunk_name(kind: bytes) -> str:
    return f"the {kind.decode('ascii', 'replace')} chunk"


def read_chunks(file: BinaryIO) -> Iterator[Chunk]:
    size_bytes, kind = file.seek(0, 2), b""
    file.seek(0)
    if file.read(len(SIGNATURE)) != SIGNATURE:
        raise corrupt("PNG", "its signature has been changed")
    while kind != b"IEND":
        length, kind = struct.unpack(">I4s", file.read(8).ljust(8, b"\0"))
        if file.tell() + length + 4 > size_bytes:
            raise corrupt("PNG", "it ends before its last chunk")
        if kind not in _PIXEL_DATA:
            limits.check_metadata_size(chunk_name(kind), length)
        body = file.read(length)
        if zlib.crc32(body, zlib.crc32(kind)) != int.from_bytes(file.read(4), "big"):
            raise corrupt("PNG", f"{chunk_name(kind)} fails its checksum")
        if kind[:1].isupper() and kind not in _CRITICAL:  # the format's way to say that a reader must know it
            raise unsupported(f"a PNG that needs {chunk_name(kind)}")
        yield Chunk(kind, body)
