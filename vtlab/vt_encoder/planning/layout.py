"""How a codestream is arranged, and the named arrangements."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from vtlab.data.errors import InputError, choose
from vtlab.data.settings import check_range
from vtlab.data.subbands import LEVELS
from vtlab.vt_encoder.codestream.geometry import LARGEST_PRECINCT_BITS, ORDERS, Pair, Partition

PRESETS: dict[str, dict[str, Any]] = {
    "iiif": {"tile": (1024, 1024), "order": "RPCL", "precincts": ((256, 256),), "plt": True, "tlm": True}
}


def _bits(size: Pair, what: str, smallest: int, largest: int) -> Pair:
    if len(size) != 2 or any(side & (side - 1) or not smallest <= side <= largest for side in size):
        raise InputError(f"{what} of {size} is not allowed. Use powers of two from {smallest} to {largest}.")
    return size[0].bit_length() - 1, size[1].bit_length() - 1


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a codestream is arranged. Sizes are (width, height) in pixels.

    `precincts` run from the finest resolution down, and the last repeats. `plt` and `tlm` add the markers
    that let a server find packets and tiles.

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", choose(self.order, ORDERS, "progression order"))
        check_range("levels", self.levels, 0, 15)
        for side in self.tile or ():
            check_range("tile", side, 1, 2**31 - 1)
        partition_of(self)


def partition_of(layout: Layout) -> Partition:
    block_bits = _bits(layout.block, "a code-block", 4, 1024)
    if sum(block_bits) > 12:
        raise InputError(f"a code-block of {layout.block} has over 4,096 samples. Use 64x64 or smaller.")
    given = [_bits(size, "a precinct", 2, 1 << LARGEST_PRECINCT_BITS) for size in layout.precincts]
    given = given or [(LARGEST_PRECINCT_BITS, LARGEST_PRECINCT_BITS)]
    return Partition(block_bits, tuple(given[min(i, len(given) - 1)] for i in range(layout.levels, -1, -1)))


def preset_layout(preset: str | None, changes: Layout | Mapping[str, Any] | None) -> Layout:
    """A preset's layout with some fields changed. A whole `Layout` changes them all."""
    values = PRESETS[choose(preset, PRESETS, "preset")] if preset else {}
    if isinstance(changes, Layout):
        return changes
    fields = [field.name for field in dataclasses.fields(Layout)]
    return Layout(**values | {choose(key, fields, "part of a layout"): value for key, value in (changes or {}).items()})
