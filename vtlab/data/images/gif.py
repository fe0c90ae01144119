"""GIF: the blocks are walked here, so that limits come first, and Pillow composes the frames."""

from __future__ import annotations

import dataclasses
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from vtlab.data import limits
from vtlab.data.images import pillow
from vtlab.data.images.image import Image, Metadata, not_kept, trailing_data
from vtlab.data.images.refusals import corrupt, unsupported
from vtlab.data.images.request import Request

_FRAME, _EXTENSION, _TRAILER = b",", b"!", b";"
_PLAIN_TEXT, _CONTROL, _COMMENT, _APPLICATION = 0x01, 0xF9, 0xFE, 0xFF
_ICC, _XMP, _LOOPS = b"\x0bICCRGBG1012", b"\x0bXMP DataXMP", (b"\x0bNETSCAPE2.0", b"\x0bANIMEXTS1.0")
_XMP_TRAILER = b"\1" + bytes(range(255, -1, -1)) + b"\0"


@dataclass
class _Contents:
    frames: int = 0
    first_palette_size: int = 0
    metadata: Metadata = field(default_factory=Metadata)
    lost: list[str] = field(default_factory=list)


def _palette_size(flags: int) -> int:
    return 2 << (flags & 7) if flags & 0x80 else 0


def _sub_blocks(content: bytes, position: int) -> Iterator[slice]:
    """Each sub-block's data, and last the empty one that ends them."""
    while position < len(content):
        yield slice(position + 1, end := position + 1 + content[position])
        if end == position + 1:
            return
        position = end
    raise corrupt("GIF", "a block runs past its end")


def _after_sub_blocks(content: bytes, position: int) -> int:
    return max(part.stop for part in _sub_blocks(content, position))


def _read_extension(label: int, blocks: bytes, into: _Contents) -> None:
    if label == _PLAIN_TEXT:
        raise unsupported("a GIF with text drawn over it (the plain text extension)")
    if label == _APPLICATION and blocks.startswith(_ICC):
        profile = b"".join(blocks[part] for part in _sub_blocks(blocks, len(_ICC)))
        into.metadata = dataclasses.replace(into.metadata, icc_profile=profile)
    elif label == _APPLICATION and blocks.startswith(_XMP):  # which is not cut into sub-blocks
        into.metadata = dataclasses.replace(into.metadata, xmp=blocks[len(_XMP) :].removesuffix(_XMP_TRAILER))
    elif (label == _CONTROL and any(blocks[2:4])) or blocks.startswith(_LOOPS):
        into.lost.append("the animation's timing")
    elif label != _CONTROL:
        into.lost.append("the comment" if label == _COMMENT else "an application's own data")


def _contents(content: bytes, request: Request) -> _Contents:
    width, height, flags, _, aspect = struct.unpack_from("<6xHHBBB", content)
    found = _Contents(lost=["the pixel aspect ratio"] if aspect not in (0, 49) else [])
    position = 13 + 3 * _palette_size(flags)
    while (kind := content[position : position + 1]) != _TRAILER:
        if kind == _FRAME:
            left, top, wide, tall, own_flags = struct.unpack_from("<x4HB", content, position)
            width, height = max(width, left + wide), max(height, top + tall)  # Pillow widens the canvas
            request.check_size(width, height)
            found.frames += 1
            limits.check_page_count(found.frames)
            found.first_palette_size = found.first_palette_size or _palette_size(own_flags) or _palette_size(flags)
            position = _after_sub_blocks(content, position + 11 + 3 * _palette_size(own_flags))
        elif kind == _EXTENSION:
            start, position = position + 2, _after_sub_blocks(content, position + 2)
            _read_extension(content[start - 1], content[start:position], found)
        elif kind == b"\0":  # some writers end a block twice
            position += 1
        else:
            raise corrupt("GIF", "it has no trailer, or a block of no known kind")
    found.lost += trailing_data(content[position + 1 :])
    return found


def read_pages(path: Path, request: Request) -> Iterator[Image]:
    found = _contents(path.read_bytes(), request)
    pages = request.pages(found.frames)
    with pillow.open_lazily(path, "GIF") as opened:
        used = np.flatnonzero(opened.histogram())
        if found.first_palette_size and any(used[used != opened.info.get("transparency")] >= found.first_palette_size):
            raise corrupt("GIF", "a pixel lies outside its palette")
        for page in pages:
            with pillow.our_pixel_limit():
                opened.seek(page - 1)
                frame = pillow.current_frame(opened)
            yield dataclasses.replace(
                frame, metadata=found.metadata, warnings=not_kept(found.lost), page=page, page_count=found.frames
            )
