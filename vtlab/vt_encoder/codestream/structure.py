"""Reading the headers of any encoder's codestream. Nothing in the file is trusted."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.vt_encoder.codestream import markers
from vtlab.vt_encoder.codestream.geometry import (
    LARGEST_PRECINCT_BITS,
    ORDERS,
    Pair,
    Partition,
    Rect,
    Resolution,
    check_tile_size,
    resolutions,
)

_MOST_SEGMENTS = 1_000_000
_PART_2 = 0x8000
_PACKET_OR_END = re.compile(rb"(?s)\xff\x91\0\x04..|\xff\xd9")  # a packet's number can look like EOC


def corrupt(cause: str) -> InputError:
    return InputError(f"the JPEG 2000 file is cut off or corrupt: {cause}. Restore it from a copy.")


class Segment(NamedTuple):
    code: int
    body: memoryview


class Component(NamedTuple):
    depth_bits: int
    signed: bool
    subsampling: Pair


class ComponentStyle(NamedTuple):
    partition: Partition
    block_flags: int
    reversible: bool


class Style(NamedTuple):
    """COD and COC, as they apply to one tile."""

    order: str
    layers: int
    has_packet_markers: bool  # SOP
    has_header_markers: bool  # EPH
    components: tuple[ComponentStyle, ...]


class Part(NamedTuple):
    """A tile-part: all of it from SOT, and its packets."""

    tile: int
    whole: memoryview
    data: memoryview
    number: int
    stated_count: int  # of its tile's parts, or 0


@dataclass
class Tile:
    """All the parts of a tile."""

    segments: list[Segment] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)

    def data(self) -> memoryview:
        return self.parts[0].data if len(self.parts) == 1 else memoryview(b"".join(part.data for part in self.parts))


@dataclass
class Codestream:
    capabilities: int
    area: Rect
    first_tile: Rect
    components: list[Component]
    segments: list[Segment]
    style: Style
    tiles: dict[int, Tile] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)  # in the file's order
    trailing: bytes = b""  # what follows EOC

    @property
    def tile_grid(self) -> Pair:
        tile = self.first_tile
        return -(-(self.area.right - tile.left) // tile.width), -(-(self.area.bottom - tile.top) // tile.height)

    @property
    def has_extensions(self) -> bool:
        return bool(self.capabilities & _PART_2)

    @property
    def transforms_colour(self) -> bool:
        return any(segment.code == markers.COD and segment.body[4] for segment in self.segments)

    def tile_rect(self, index: int) -> Rect:
        row, column = divmod(index, self.tile_grid[0])
        (_, _, right, bottom), tile = self.area, self.first_tile
        left, top = tile.left + column * tile.width, tile.top + row * tile.height
        return Rect(
            max(left, self.area.left),
            max(top, self.area.top),
            min(left + tile.width, right),
            min(top + tile.height, bottom),
        )

    def tile_style(self, index: int) -> Style:
        return _apply_styles(self.style, self.tiles[index].segments, len(self.components))

    def layout(self, tile: Rect, style: Style) -> list[tuple[Resolution, ...]]:
        """Each component's resolutions, within the limits."""
        layout = [
            resolutions(
                Rect(*(-(-edge // step) for edge, step in zip(tile, c.subsampling * 2, strict=True))), own.partition
            )
            for c, own in zip(self.components, style.components, strict=True)
        ]
        check_tile_size(layout, style.layers)
        return layout

    def steps(self, component: int) -> list[float]:
        """Each subband's quantizer step, for filters of unit gain. Empty unless the main header lists them all."""
        style, depth_bits = self.style.components[component], self.components[component].depth_bits
        count = 3 * style.partition.levels + 1
        if style.reversible:
            return [1.0] * count
        bodies = [body[1:] for code, body in self.segments if code == markers.QCC and body[:1] == bytes([component])]
        bodies += [body for code, body in self.segments if code == markers.QCD]
        if not bodies or len(bodies[0]) != 1 + 2 * count:
            return []
        words = struct.unpack(f">x{count}H", bodies[0])
        return [2.0 ** (depth_bits - (word >> 11)) * (1 + (word & 0x7FF) / 2048) for word in words]

    def comments(self) -> list[str]:
        return [text for segment in self.segments if (text := comment_text(segment)) is not None]

    def opaque_feature(self) -> str | None:
        """What, if anything, keeps us from finding the packets."""
        codes = {s.code for s in self.segments} | {s.code for tile in self.tiles.values() for s in tile.segments}
        features = {
            "high-throughput blocks (Part 15)": markers.CAP in codes,
            "Part 2 extensions": self.has_extensions,
            "progression order changes (POC)": markers.POC in codes,
            "packed packet headers (PPM or PPT)": codes & {markers.PPM, markers.PPT},
        }
        return next((name for name, present in features.items() if present), None)


def comment_text(segment: Segment) -> str | None:
    if segment.code == markers.COM and segment.body[:2] == markers.LATIN_TEXT:
        return bytes(segment.body[2:]).decode(markers.TEXT_ENCODING)
    return None


def _component_style(has_precincts: int, body: memoryview) -> ComponentStyle:
    if len(body) < 5 or len(body) < 5 + (body[0] + 1) * has_precincts:
        raise corrupt("a coding style is too short")
    levels, block_x, block_y, flags, wavelet = body[:5]
    sizes = body[5 : 6 + levels] if has_precincts else [LARGEST_PRECINCT_BITS * 0x11] * (levels + 1)
    precinct_bits = tuple((size & 15, size >> 4) for size in sizes)
    if levels > 32 or block_x + block_y > 8 or any(0 in bits for bits in precinct_bits[1:]):
        raise corrupt("a coding style is out of range")
    return ComponentStyle(Partition((block_x + 2, block_y + 2), precinct_bits), flags, wavelet == 1)


def _apply_styles(style: Style | None, segments: Iterable[Segment], count: int) -> Style:
    """A header's COD overrides all before it, and its COCs override that (A.6.1)."""
    for code, body in sorted((s for s in segments if s.code in (markers.COD, markers.COC)), key=lambda s: s.code):
        if len(body) < 7:
            raise corrupt("a coding style is too short")
        if code == markers.COD:
            flags, order, layers = struct.unpack_from(">BBH", body)
            if order >= len(ORDERS) or layers == 0:
                raise corrupt("a coding style is out of range")
            if layers > limits.MAX_LAYERS:
                raise InputError(f"{layers} layers are past the limit of {limits.MAX_LAYERS}. Encode with fewer.")
            components = (_component_style(flags & 1, body[5:]),) * count
            style = Style(ORDERS[order], layers, bool(flags & 2), bool(flags & 4), components)
        elif style is not None and body[0] < count:
            changed = list(style.components)
            changed[body[0]] = _component_style(body[1] & 1, body[2:])
            style = style._replace(components=tuple(changed))
    if style is None:
        raise corrupt("it has no coding style")
    return style


def _read_segments(content: memoryview, position: int, stop: bytes, into: list[Segment]) -> int:
    """Read up to the marker `stop`, and return its position."""
    while content[position : position + 2] != stop:
        if len(content) < position + 4 or content[position] != 0xFF or len(into) > _MOST_SEGMENTS:
            raise corrupt("a header has no end")
        code, length = struct.unpack_from(">xBH", content, position)
        if 0x30 <= code <= 0x3F:  # reserved markers without a body
            length = 0
        elif length < 2 or position + 2 + length > len(content):
            raise corrupt("a marker runs past the end")
        else:
            into.append(Segment(code, content[position + 4 : position + 2 + length]))
        position += 2 + length
    return position


def _from_main_header(segments: list[Segment], max_pixels: int | None) -> Codestream:
    if not segments or segments[0].code != markers.SIZ or len(body := segments[0].body) < 36:
        raise corrupt("it does not state the image's size")
    capabilities, right, bottom, left, top, wide, tall, tile_left, tile_top, count = struct.unpack_from(">H8IH", body)
    area, tile = Rect(left, top, right, bottom), Rect(tile_left, tile_top, tile_left + wide, tile_top + tall)
    limits.check_image_size(area.width, area.height, count, max_pixels)
    if len(body) != 36 + 3 * count or not (tile.left <= left < tile.right and tile.top <= top < tile.bottom):
        raise corrupt("the image's size is out of range")
    components = [Component((b & 0x7F) + 1, b > 0x7F, (x, y)) for b, x, y in struct.iter_unpack("BBB", body[36:])]
    if any(0 in component.subsampling for component in components):
        raise corrupt("a component has no samples")
    stream = Codestream(capabilities, area, tile, components, segments, _apply_styles(None, segments, count))
    if stream.tile_grid[0] * stream.tile_grid[1] > limits.MAX_TILES:
        raise InputError(f"the file is past the limit of {limits.MAX_TILES:,} tiles. Encode it with larger ones.")
    return stream


def _end_of_open_part(content: memoryview, position: int) -> int:
    """A last tile-part need not state its length, and then runs up to EOC."""
    data = _read_segments(content, position + 12, markers.SOD, [])
    ends = (found.start() for found in _PACKET_OR_END.finditer(content, data) if found[0] == markers.EOC)
    return next(ends, len(content))


def parse_codestream(content: memoryview, max_pixels: int | None = limits.MAX_PIXELS) -> Codestream:
    if content[:2] != markers.SOC:
        raise InputError("this is not a JPEG 2000 file. Name a .jp2, .j2k or .j2c file.")
    start_of_tile, segments = bytes([0xFF, markers.SOT]), list[Segment]()
    position = _read_segments(content, 2, start_of_tile, segments)
    stream = _from_main_header(segments, max_pixels)
    tile_count = stream.tile_grid[0] * stream.tile_grid[1]
    while content[position : position + 2] == start_of_tile and len(content) >= position + 12:
        index, length, number, count = struct.unpack_from(">4xHIBB", content, position)
        end = position + length if length else _end_of_open_part(content, position)
        if index >= tile_count or not position + 12 <= end <= len(content):
            raise corrupt("a tile runs past the end")
        tile = stream.tiles.setdefault(index, Tile())
        data = end
        if length != 12:  # an empty part may lack its SOD
            data = _read_segments(content[:end], position + 12, markers.SOD, tile.segments) + len(markers.SOD)
        tile.parts.append(Part(index, content[position:end], content[data:end], number, count))
        stream.parts.append(tile.parts[-1])
        position = end
    if content[position : position + 2] != markers.EOC or len(stream.tiles) < tile_count:
        raise corrupt("it ends before its last tile")
    stream.trailing = bytes(content[position + len(markers.EOC) :])
    largest = Rect(
        0, 0, min(stream.first_tile.width, stream.area.width), min(stream.first_tile.height, stream.area.height)
    )
    for style in set(map(stream.tile_style, stream.tiles)):
        stream.layout(largest, style)  # so that no decoder is handed a tile past the limits
    return stream
