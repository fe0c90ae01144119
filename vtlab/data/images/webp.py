"""WebP: the chunks are walked here, so that limits come first, and Pillow composes the frames."""

from __future__ import annotations

import dataclasses
import struct
from collections.abc import Iterator
from pathlib import Path

from vtlab.data.images import pillow
from vtlab.data.images.image import Image, Metadata, not_kept, trailing_data
from vtlab.data.images.refusals import corrupt
from vtlab.data.images.request import Request

_PIXEL_CHUNKS = (b"VP8X", b"VP8 ", b"VP8L", b"ALPH", b"ANMF")
_METADATA_CHUNKS = (b"ICCP", b"EXIF", b"XMP ")


def _chunks(content: memoryview, end: int) -> Iterator[tuple[bytes, memoryview]]:
    position = 12
    while position + 8 <= end:
        kind, length = struct.unpack_from("<4sI", content, position)
        yield kind, content[position + 8 : position + 8 + length]
        position += 8 + length + length % 2


def read_pages(path: Path, request: Request) -> Iterator[Image]:
    content = memoryview(path.read_bytes())
    end = 8 + int.from_bytes(content[4:8], "little")
    if end > len(content):
        raise corrupt("WebP", "it is shorter than its header says")
    was_lossy = False
    frames, held, lost = 0, dict[bytes, bytes](), trailing_data(bytes(content[end:]))
    for kind, body in _chunks(content, end):
        frames += kind == b"ANMF"
        was_lossy |= kind == b"VP8 " or (kind == b"ANMF" and body[16:20] != b"VP8L")
        if kind == b"VP8X":
            request.check_size(1 + int.from_bytes(body[4:7], "little"), 1 + int.from_bytes(body[7:10], "little"))
        elif kind in _METADATA_CHUNKS and kind not in held:
            held[kind] = bytes(body)
        elif kind not in _PIXEL_CHUNKS:
            lost.append("the animation's timing" if kind == b"ANIM" else f"the {kind.decode('ascii', 'replace')} chunk")
    profile, exif, xmp = map(held.get, _METADATA_CHUNKS)
    metadata = Metadata(profile, None, exif and exif.removeprefix(b"Exif\0\0"), xmp)
    pages = request.pages(count := max(frames, 1))
    with pillow.open_lazily(path, "WebP") as opened:
        request.check_size(opened.width, opened.height)
        for page in pages:
            opened.seek(page - 1)
            yield dataclasses.replace(
                pillow.current_frame(opened),
                metadata=metadata,
                warnings=not_kept(lost),
                page=page,
                page_count=count,
                was_lossy=was_lossy,
            )
