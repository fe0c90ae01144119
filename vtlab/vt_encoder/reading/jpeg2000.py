"""A parsed JPEG 2000 file, whose later layers can be dropped without decoding."""

from __future__ import annotations

import contextlib
import functools
import mmap
import os
import struct
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, open_input
from vtlab.data.images.image import Image
from vtlab.data.layer_choice import LayerChoice
from vtlab.vt_encoder.codestream import box_reader, boxes, comment, markers
from vtlab.vt_encoder.codestream.comment import LayerRecord
from vtlab.vt_encoder.codestream.packet_reader import PacketIndex, index_packets
from vtlab.vt_encoder.codestream.structure import Codestream, Segment, comment_text, parse_codestream
from vtlab.vt_encoder.codestream.tile_parts import MOST_PARTS, tile_parts

BOXED_SUFFIXES, BARE_SUFFIXES = (".jp2", ".jpx", ".jpf"), (".j2k", ".j2c")
_HEAD_BYTES = 2**20
MAPPED_BYTES = 2**26
_LENGTH_INDEXES = (markers.TLM, markers.PLM, markers.PLT)


def is_boxed_name(path: Path) -> bool:
    if path.suffix.lower() not in BOXED_SUFFIXES + BARE_SUFFIXES:
        raise InputError(f"{path}: end the name in .jp2 for a JP2 file, .j2k or .j2c for a bare codestream, or .dcm.")
    return path.suffix.lower() in BOXED_SUFFIXES


def is_jpeg2000(head: bytes) -> bool:
    return head.startswith((boxes.SIGNATURE, markers.SOC + bytes([0xFF, markers.SIZ])))


def map_if_large(file: BinaryIO) -> bytes | memoryview:
    """A file's content. Of a mapped one, only what is looked at takes memory."""
    if file.seek(0, os.SEEK_END) > MAPPED_BYTES:
        file.flush()
        with contextlib.suppress(OSError, ValueError):  # not every disk can
            return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    file.seek(0)
    return file.read()


@dataclass(frozen=True)
class Jpeg2000:
    size_bytes: int
    container: box_reader.Container
    stream: Codestream
    as_shown: Callable[[np.ndarray], Image] | None = None  # of a DICOM frame, whose header says what its samples mean

    @classmethod
    def parse(cls, content: bytes | memoryview, max_pixels: int | None = limits.MAX_PIXELS) -> Jpeg2000:
        container = box_reader.parse_container(content)
        return cls(len(content), container, parse_codestream(container.codestream, max_pixels))

    @classmethod
    def read(cls, path: Path, max_pixels: int | None = limits.MAX_PIXELS, mapped: bool = False) -> Jpeg2000:
        with open_input(path) as file, naming(path):
            head = file.read(_HEAD_BYTES)
            file.seek(0)
            return cls.parse((map_if_large(file) if mapped else file.read()) if is_jpeg2000(head) else head, max_pixels)

    def release_memory(self) -> None:
        """Give back the pages of a mapped file. They are read again if they are needed."""
        if isinstance(mapped := self.container.codestream.obj, mmap.mmap) and sys.platform != "win32":
            mapped.madvise(mmap.MADV_DONTNEED)

    @functools.cached_property
    def layer_count(self) -> int:
        return max(self.stream.tile_style(index).layers for index in self.stream.tiles)

    @property
    def channel_count(self) -> int:
        """The components, or what a palette makes of them."""
        mappings = self.container.bodies(b"cmap") if self.container.palette_kinds() else []
        return max(len(mappings[0]) // 4, 1) if mappings else len(self.stream.components)

    def records(self) -> list[LayerRecord]:
        """What our comment says of each layer. Another encoder's file has no records."""
        return comment.parse_comments(self.stream.comments())

    def layer_bytes(self) -> list[int] | None:
        """For each layer, the file less the packets of later ones. None where packets cannot be found."""
        if self.stream.opaque_feature():
            return None
        sizes = np.zeros(self.layer_count, np.int64)
        for packets in self._packets.values():
            np.add.at(sizes, packets.layers, packets.sizes)
        return (self.size_bytes - sizes.sum() + sizes.cumsum()).tolist()

    @functools.cached_property
    def _packets(self) -> dict[int, PacketIndex]:
        return {index: index_packets(self.stream, index) for index in self.stream.tiles}

    def layers_to_threshold(self) -> int:
        """Up to the layer that meets the table, or else one that leaves no error."""
        records = self.records()
        whole = (n for n, record in enumerate(records, start=1) if record.lossless or record.complete)
        if layer := comment.threshold_layer(records) or next(whole, None):
            return layer
        cause = "none of its layers meets a table's thresholds" if records else "it does not say what its layers are"
        raise InputError(f"the file has no threshold layer, since {cause}. Give a number with --layers.")

    def first_layers(self, count: int | None) -> bytes | memoryview:
        """The codestream with only `count` layers, or with all."""
        if count is None or count == self.layer_count:
            return self.container.codestream
        if not 1 <= count <= self.layer_count:
            raise InputError(f"the file has {self.layer_count} layers. Ask for 1 to {self.layer_count}, not {count}.")
        if feature := self.stream.opaque_feature():
            raise InputError(f"vtlab cannot separate the layers of a file with {feature}. Use all of them.")
        tiles = {index: iter(self._tile_parts(index, count)) for index in self.stream.tiles}
        parts = [(part.tile, kept) for part in self.stream.parts if (kept := next(tiles[part.tile], None))]
        header = _rewritten(self.stream.segments, count)
        if any(segment.code == markers.TLM for segment in self.stream.segments):
            header += markers.tile_lengths((index, len(part)) for index, part in parts)
        return b"".join([markers.SOC, header, *(part for _, part in parts), markers.EOC])

    def _tile_parts(self, index: int, layers: int) -> list[bytes]:
        """Each packet that is kept stays in its part, and a part that is left with none goes."""
        tile, packets = self.stream.tiles[index], self._packets[index]
        is_kept, data = packets.layers < layers, tile.data()
        sizes, ends = packets.sizes[is_kept], packets.sizes.cumsum()[is_kept]
        kept = bytearray().join(data[end - size : end] for size, end in zip(sizes.tolist(), ends.tolist(), strict=True))
        for number, start in enumerate((sizes.cumsum() - sizes).tolist()):
            if kept.startswith(markers.SOP, start):
                struct.pack_into(">H", kept, start + len(markers.SOP), number % 2**16)
        part_of = np.searchsorted(np.cumsum([len(part.data) for part in tile.parts]), ends)
        edges = [0, *(np.flatnonzero(np.diff(part_of))[: MOST_PARTS - 1] + 1).tolist(), len(sizes)]
        has_plt = any(segment.code == markers.PLT for segment in tile.segments)
        parts = tile_parts(index, sizes, edges, has_plt, _rewritten(tile.segments, layers))
        return [part.header + kept[part.data] for part in parts]


def _rewritten(segments: list[Segment], layers: int) -> bytes:
    """A header that is true of the first `layers` layers, less its indexes of lengths."""
    header = []
    for segment in segments:
        body = bytes(segment.body)
        if segment.code == markers.COD:
            body = body[:2] + struct.pack(">H", min(layers, int.from_bytes(body[2:4], "big"))) + body[4:]
        elif (text := comment_text(segment)) and comment.is_ours(text):
            body = markers.LATIN_TEXT + "\n".join(text.split("\n")[: 1 + layers]).encode(markers.TEXT_ENCODING)
        if segment.code not in _LENGTH_INDEXES:
            header.append(markers.segment(segment.code, body))
    return b"".join(header)


def with_layers(frames: Sequence[Jpeg2000], layers: LayerChoice) -> list[tuple[Jpeg2000, int]]:
    """Each frame, and its share of the first `layers`. Frames that were cut at their thresholds may have fewer."""
    if layers == "threshold":
        return [(frame, frame.layers_to_threshold()) for frame in frames]
    if layers is not None and not isinstance(layers, int | np.integer):
        raise InputError(f"{layers!r} is not a number of layers. Give one, or 'threshold'.")
    most = max(frame.layer_count for frame in frames)
    if layers is not None and not 1 <= layers <= most:
        raise InputError(f"the file has {most} layers. Ask for 1 to {most}, not {layers}.")
    return [(frame, min(layers or most, frame.layer_count)) for frame in frames]
