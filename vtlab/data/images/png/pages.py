"""A PNG's pixels, through libpng. Frames are composed here, because Pillow cuts them to 8 bits and blends badly."""

from __future__ import annotations

import dataclasses
import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import imagecodecs
import numpy as np

from vtlab.data.images.image import Image, image_from_array, trailing_data
from vtlab.data.images.png.chunks import SIGNATURE, Chunk, read_chunks
from vtlab.data.images.png.labels import read_labels
from vtlab.data.images.refusals import corrupt, decoder_warnings, refuse_damage
from vtlab.data.images.request import Request

_GREY, _RGB, _PALETTE = 0, 2, 3
_KEEP, _CLEAR, _RESTORE = 0, 1, 2  # what becomes of a frame's area before the next
_HARMLESS = ("Interlace handling", "Extra compressed data", "out-of-range samples")


@dataclass
class _Frame:
    width: int
    height: int
    left: int = 0
    top: int = 0
    disposal: int = _KEEP
    blends: int = False
    data: list[bytes] = field(default_factory=list)


@dataclass(frozen=True)
class _Format:
    """IHDR's fields after the size, with the chunks that give samples their colours."""

    depth_bits: int
    colour_type: int
    methods: bytes
    palette: bytes
    transparency: bytes

    def decode(self, frame: _Frame) -> Image:
        is_indexed = self.colour_type == _PALETTE  # libpng would paint a bad index black without a word
        colour_type = _GREY if is_indexed else self.colour_type
        header = struct.pack(">IIBB", frame.width, frame.height, self.depth_bits, colour_type) + self.methods
        chunks = [Chunk(b"IHDR", header), *(Chunk(b"IDAT", part) for part in frame.data), Chunk(b"IEND", b"")]
        if self.transparency and self.colour_type in (_GREY, _RGB):
            chunks.insert(1, Chunk(b"tRNS", self.transparency))
        with decoder_warnings("imagecodecs") as heard:
            pixels = imagecodecs.png_decode(b"".join([SIGNATURE, *(chunk.packed() for chunk in chunks)]))
        refuse_damage("PNG", heard, _HARMLESS)
        if self.depth_bits < 8:  # libpng stretches these to 8 bits
            pixels >>= 8 - self.depth_bits
        return image_from_array(self._colours(pixels)) if is_indexed else image_from_array(pixels, self.depth_bits)

    def _colours(self, indices: np.ndarray) -> np.ndarray:
        colours = np.frombuffer(self.palette, np.uint8).reshape(-1, 3)
        if indices.max() >= len(colours) or self.depth_bits > 8:
            raise corrupt("PNG", "a pixel lies outside its palette")
        if self.transparency:
            alpha = self.transparency.ljust(len(colours), b"\xff")[: len(colours)]
            colours = np.column_stack([colours, np.frombuffer(alpha, np.uint8)])
        return colours[indices]


def _frames(chunks: list[Chunk], width: int, height: int) -> tuple[list[_Frame], bool]:
    """Every frame, and whether the first is a still for viewers that do not animate."""
    declared = next((int.from_bytes(body[:4], "big") for kind, body in chunks if kind == b"acTL"), None)
    frames, has_still = list[_Frame](), False
    for kind, body in chunks:
        if kind == b"fcTL" and declared is not None:
            frames.append(_Frame(*struct.unpack(">4x4I4xBB", body)))
        elif kind == b"IDAT" or (kind == b"fdAT" and declared is not None):
            if not frames:
                frames, has_still = [_Frame(width, height)], True
            frames[-1].data.append(body if kind == b"IDAT" else body[4:])
    if not frames or len(frames) - has_still != (declared or 0):
        raise corrupt("PNG", "it holds no pixels, or another number of frames than it declares")
    if any(frame.left + frame.width > width or frame.top + frame.height > height for frame in frames):
        raise corrupt("PNG", "a frame lies outside the image")
    return frames, has_still


def _over(above: np.ndarray, below: np.ndarray, peak: int) -> np.ndarray:
    upper = above[:, :, -1:] / peak
    lower = below[:, :, -1:] / peak * (1 - upper)
    alpha = upper + lower
    colours = np.where(alpha > 0, (above * upper + below * lower) / np.maximum(alpha, 1e-12), below)
    return np.rint(np.concatenate([colours[:, :, :-1], alpha * peak], axis=2))


def _composed(frames: list[_Frame], stored: _Format, width: int, height: int) -> Iterator[Image]:
    canvas = None
    for frame in frames:
        image = stored.decode(frame)
        pixels = image.pixels()
        is_first = canvas is None
        canvas = np.zeros((height, width, image.channels), pixels.dtype) if canvas is None else canvas
        area = canvas[frame.top : frame.top + frame.height, frame.left : frame.left + frame.width]
        before = area.copy()
        area[:] = _over(pixels, area, image.peak) if frame.blends and image.extras and not is_first else pixels
        yield dataclasses.replace(image, rows=canvas.copy())
        if frame.disposal != _KEEP:
            area[:] = before if frame.disposal == _RESTORE else 0


def read_pages(path: Path, request: Request) -> Iterator[Image]:
    with path.open("rb") as file:
        reader = read_chunks(file)
        kind, header = next(reader)
        if kind != b"IHDR" or len(header) != 13:
            raise corrupt("PNG", "it does not start with its header")
        width, height, depth_bits, colour_type = struct.unpack_from(">IIBB", header)
        request.check_size(width, height)
        chunks = list(reader)
        trailing = trailing_data(file.read(2**16))
    frames, has_still = _frames(chunks, width, height)
    pages, labels, bodies = request.pages(len(frames)), read_labels(chunks), dict(reversed(chunks))
    stored = _Format(depth_bits, colour_type, header[10:], bodies.get(b"PLTE", b""), bodies.get(b"tRNS", b""))
    labels.lost += trailing + ["the suggested palette"] * (bool(stored.palette) and colour_type != _PALETTE)
    labels.lost += ["the tRNS chunk beside alpha"] * (bool(stored.transparency) and colour_type > _PALETTE)
    images = itertools.chain(
        map(stored.decode, frames[:has_still]), _composed(frames[has_still:], stored, width, height)
    )
    for page, image in zip(range(1, pages.stop), images, strict=False):
        if page in pages:
            yield dataclasses.replace(labels.put_on(image), page=page, page_count=len(frames))
