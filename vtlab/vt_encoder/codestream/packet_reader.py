"""Finding a tile's packets, from PLT or SOP where it has them and otherwise by reading their headers (B.10)."""

from __future__ import annotations

import functools
import itertools
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vtlab.vt_encoder.blocks.styles import BYPASS, TERMINATE_EACH_PASS
from vtlab.vt_encoder.codestream import geometry, markers
from vtlab.vt_encoder.codestream.structure import Codestream, Segment, corrupt

BlockPasses = dict[tuple[int, str, int], np.ndarray]  # by component, orientation and level: [block, layer]
_MOST_PLANES = 80
_NUMBERED_SOP = re.compile(re.escape(markers.SOP) + b"..", re.DOTALL)


class PacketIndex(NamedTuple):
    """The size and layer of each of a tile's packets."""

    sizes: np.ndarray
    layers: np.ndarray


class _Bits:
    def __init__(self, data: memoryview, position: int) -> None:
        self.data, self.position = data, position
        self.byte = self.left = 0

    def read(self, count: int = 1) -> int:
        value = 0
        for _ in range(count):
            if not self.left:
                if self.position >= len(self.data):
                    raise corrupt("a packet's header runs past its tile")
                self.left = 7 if self.byte == 0xFF else 8
                self.byte = self.data[self.position]
                self.position += 1
            self.left -= 1
            value = value << 1 | self.byte >> self.left & 1
        return value

    def end(self) -> int:
        return self.position + (self.byte == 0xFF)


@dataclass
class _TagTree:
    """Nodes exist only once they are read, so a header that claims a huge grid costs no memory."""

    top: int
    bounds: dict[tuple[int, int, int], int] = field(default_factory=dict)
    known: set[tuple[int, int, int]] = field(default_factory=set)

    def height_not_under(self, bits: _Bits, x: int, y: int, threshold: int) -> int | None:
        """None if the leaf is under `threshold`, or else the height of its highest ancestor that is not."""
        bound = 0
        for height in range(self.top, -1, -1):
            node = (height, x >> height, y >> height)
            bound = max(bound, self.bounds.get(node, 0))
            while bound < threshold and node not in self.known:
                if bits.read():
                    self.known.add(node)
                else:
                    bound += 1
            self.bounds[node] = bound
            if bound >= threshold:
                return height
        return None


def _pass_count(bits: _Bits) -> int:
    """Table B.4: each field counts on from the last, when that is all ones."""
    count = 1
    for width in (1, 1, 2, 5, 7):
        value = bits.read(width)
        count += value
        if value < (1 << width) - 1:
            break
    return count


def _segment_passes(before: int, count: int, flags: int) -> list[int]:
    """How the new passes divide among codeword segments, each of which has a length (Table D.9)."""
    if flags & TERMINATE_EACH_PASS:
        return [1] * count
    if not flags & BYPASS:
        return [count]
    segments = (0 if n < 10 else 1 + (n - 10) // 3 * 2 + ((n - 10) % 3 == 2) for n in range(before, before + count))
    return [len(list(group)) for _, group in itertools.groupby(segments)]


class _PrecinctBand:
    def __init__(self, wide: int, tall: int, flags: int) -> None:
        self.wide, self.tall, self.flags = wide, tall, flags
        top = (max(wide, tall) - 1).bit_length()
        self.inclusion, self.missing_planes = _TagTree(top), _TagTree(top)
        self.blocks: dict[tuple[int, int], tuple[int, int]] = {}  # Lblock, and the passes so far
        self.additions: list[tuple[int, int, int, int]] = []  # a block's x and y, a layer, and its passes

    def read(self, bits: _Bits, layer: int) -> int:
        """Read one packet's entries. Returns the bytes that they announce."""
        size = y = 0
        while y < self.tall:
            x, next_row = 0, self.tall
            while x < self.wide:
                if (x, y) in self.blocks:
                    height = 0 if not bits.read() else None
                elif (height := self.inclusion.height_not_under(bits, x, y, layer + 1)) is None:
                    self.missing_planes.height_not_under(bits, x, y, _MOST_PLANES)
                if height is None:
                    size, height = size + self._contribution(bits, x, y, layer), 0
                # Nothing under an absent node costs a bit, so step over all of it.
                x, next_row = (x >> height) + 1 << height, min(next_row, (y >> height) + 1 << height)
            y = next_row
        return size

    def _contribution(self, bits: _Bits, x: int, y: int, layer: int) -> int:
        length_bits, before = self.blocks.get((x, y), (3, 0))
        count = _pass_count(bits)
        while bits.read():
            length_bits += 1
            if length_bits > 32:
                raise corrupt("a code-block's length is out of range")
        self.blocks[x, y] = length_bits, before + count
        self.additions.append((x, y, layer, count))
        return sum(bits.read(length_bits + n.bit_length() - 1) for n in _segment_passes(before, count, self.flags))


def stated_sizes(segments: list[Segment]) -> list[int]:
    sizes, size = [], 0
    for byte in (byte for segment in segments if segment.code == markers.PLT for byte in segment.body[1:]):
        size = (size << 7 | byte & 0x7F) & (2**40 - 1)
        if byte < 0x80:
            sizes.append(size)
            size = 0
    return sizes


class _TileReader:
    def __init__(self, stream: Codestream, tile_index: int) -> None:
        rect, self.style = stream.tile_rect(tile_index), stream.tile_style(tile_index)
        self.data, self.components = stream.tiles[tile_index].data(), stream.layout(rect, self.style)
        if self.style.layers * sum(part.precinct_count for parts in self.components for part in parts) > len(self.data):
            raise corrupt("a tile has fewer bytes than packets")
        subsampling = [component.subsampling for component in stream.components]
        self.order = geometry.packet_order(rect, self.components, subsampling, self.style.layers, self.style.order)
        self.precincts: dict[int, list[_PrecinctBand]] = {}  # those that have been read

    @functools.cached_property
    def shapes(self) -> list[tuple[int, list[tuple[geometry.Band, list[int]]]]]:
        """Each precinct's component, and its subbands with their first block, width and height."""
        return [
            (component, [(band, shape) for band, shape in zip(part.bands, bands, strict=False) if all(shape[1:])])
            for component, parts in enumerate(self.components)
            for part in parts
            for bands in geometry.precinct_blocks(part).tolist()
        ]

    def read_sizes(self) -> list[int]:
        data, style, position, sizes = self.data, self.style, 0, []
        for index, layer in zip(*(part.tolist() for part in self.order), strict=True):
            has_sop = style.has_packet_markers and data[position : position + 4] == markers.SOP
            bits, body = _Bits(data, position + 6 * has_sop), 0
            if bits.read():
                if index not in self.precincts:
                    component, bands = self.shapes[index]
                    flags = style.components[component].block_flags
                    self.precincts[index] = [_PrecinctBand(wide, tall, flags) for _, (_, wide, tall) in bands]
                body = sum(band.read(bits, layer) for band in self.precincts[index])
            end = bits.end()
            end += body + 2 * (style.has_header_markers and data[end : end + 2] == markers.EPH)
            if end > len(data):
                raise corrupt("a packet runs past its tile")
            sizes.append(end - position)
            position = end
        return sizes


def _marked_sizes(data: memoryview) -> list[int]:
    """Neither a packet's header nor its body can hold the bytes of SOP."""
    starts = [found.start() for found in _NUMBERED_SOP.finditer(data)]
    return [end - start for start, end in itertools.pairwise([*starts, len(data)])]


def index_packets(stream: Codestream, tile_index: int) -> PacketIndex:
    tile = _TileReader(stream, tile_index)

    def fit(sizes: list[int]) -> bool:
        return len(sizes) == len(tile.order[1]) and sum(sizes) == len(tile.data) and 0 not in sizes

    if not fit(sizes := stated_sizes(stream.tiles[tile_index].segments)) and not (
        tile.style.has_packet_markers and fit(sizes := _marked_sizes(tile.data))
    ):
        sizes = tile.read_sizes()
    return PacketIndex(np.array(sizes, np.int64), tile.order[1])


def block_passes(stream: Codestream, tile_index: int) -> BlockPasses:
    """The coding passes that each block of a tile has, up to each layer."""
    tile = _TileReader(stream, tile_index)
    tile.read_sizes()
    added = {
        (component, band.orientation, band.level): np.zeros(
            (band.blocks.width * band.blocks.height, tile.style.layers), int
        )
        for component, parts in enumerate(tile.components)
        for part in parts
        for band in part.bands
    }
    for index, found in tile.precincts.items():
        component, bands = tile.shapes[index]
        for (band, (first, _, _)), read in zip(bands, found, strict=True):
            for x, y, layer, count in read.additions:
                added[component, band.orientation, band.level][first + y * band.blocks.width + x, layer] = count
    return {key: counts.cumsum(axis=1) for key, counts in added.items()}
