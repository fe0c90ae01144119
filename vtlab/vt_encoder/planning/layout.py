"""How a codestream is arranged."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from vtlab.data.errors import InputError, choose
from vtlab.data.settings import check_range
from vtlab.data.subbands import LEVELS
from vtlab.vt_encoder.blocks.styles import BYPASS, SEGMENTATION_SYMBOLS
from vtlab.vt_encoder.codestream.geometry import LARGEST_PRECINCT_BITS, ORDERS, Pair, Partition
from vtlab.vt_encoder.codestream.markers import CodingFlags
from vtlab.vt_encoder.codestream.tile_parts import DIVISIONS


def parse_size(text: str) -> Pair:
    if not (found := re.fullmatch(r"\s*([0-9]{1,10})(?:[xX×]([0-9]{1,10}))?\s*", text)):
        raise InputError(f"'{text}' is not a size. Write it like 1024x1024.")
    return int(found.group(1)), int(found.group(2) or found.group(1))


def _bits(size: Pair, what: str, smallest: int, largest: int) -> Pair:
    if len(size) != 2 or any(side & (side - 1) or not smallest <= side <= largest for side in size):
        raise InputError(f"{what} of {size} is not allowed. Use powers of two from {smallest} to {largest}.")
    return size[0].bit_length() - 1, size[1].bit_length() - 1


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a codestream is arranged. Sizes are (width, height) in pixels.

    `precincts` run from the finest resolution down, and the last repeats. `plt` and `tlm` add the markers
    that let a server find packets and tiles. `sop`, `eph` and `segmentation_symbols` help a decoder past damage.
    `bypass` leaves most of the low bit-planes without arithmetic coding. `tile_parts` is R, L or C, for a part to each
    resolution, layer or component.

    >>> Layout(tile=(1024, 1024), order="RPCL", plt=True).levels
    5
    """

    tile: tuple[int, int] | None = None
    levels: int = LEVELS
    block: tuple[int, int] = (64, 64)
    precincts: tuple[tuple[int, int], ...] = ()
    order: str = "LRCP"
    plt: bool = False
    tlm: bool = False
    sop: bool = False
    eph: bool = False
    segmentation_symbols: bool = False
    bypass: bool = False
    tile_parts: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", choose(self.order, ORDERS, "progression order"))
        check_range("levels", self.levels, 0, 15)
        if self.tile and len(self.tile) != 2:
            raise InputError(f"a tile of {self.tile} is not allowed. Give its width and height.")
        for side in self.tile or ():
            check_range("tile", side, 1, 2**31 - 1)
        if self.tile_parts is not None:
            object.__setattr__(self, "tile_parts", choose(self.tile_parts, DIVISIONS, "kind of tile-part"))
        partition_of(self)


LAYOUT_FIELDS = [field.name for field in dataclasses.fields(Layout)]


def coding_flags(layout: Layout) -> CodingFlags:
    block_style = BYPASS * bool(layout.bypass) | SEGMENTATION_SYMBOLS * bool(layout.segmentation_symbols)
    return CodingFlags(bool(layout.sop), bool(layout.eph), block_style)


def partition_of(layout: Layout) -> Partition:
    block_bits = _bits(layout.block, "a code-block", 4, 1024)
    if sum(block_bits) > 12:
        raise InputError(f"a code-block of {layout.block} has over 4,096 samples. Use 64x64 or smaller.")
    given = [_bits(size, "a precinct", 2, 1 << LARGEST_PRECINCT_BITS) for size in layout.precincts]
    given = given or [(LARGEST_PRECINCT_BITS, LARGEST_PRECINCT_BITS)]
    return Partition(block_bits, tuple(given[min(i, len(given) - 1)] for i in range(layout.levels, -1, -1)))


def changed_layout(values: Mapping[str, Any], changes: Layout | Mapping[str, Any] | None) -> Layout:
    """A layout of `values`, with some fields changed. A whole `Layout` changes them all."""
    if isinstance(changes, Layout):
        return changes
    changed = {choose(key, LAYOUT_FIELDS, "part of a layout"): value for key, value in (changes or {}).items()}
    return Layout(**{**values, **changed})
