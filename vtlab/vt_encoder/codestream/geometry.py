"""How a tile divides into resolutions, subbands, precincts and code-blocks (Annex B), and the packets' order."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.subbands import DETAIL_ORIENTATIONS

ORDERS = ("LRCP", "RLCP", "RPCL", "PCRL", "CPRL")  # Table A.16
LARGEST_PRECINCT_BITS = 15
Pair = tuple[int, int]  # x, y


def ceil_shift(value: int, bits: int) -> int:
    return -(-value >> bits)


class Rect(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def height(self) -> int:
        return self.bottom - self.top

    def band(self, orientation: str, level: int) -> Rect:
        """The part of a subband that belongs to this tile (equation B-15)."""
        half = 1 << level >> 1
        x, y = half * (orientation[0] == "H"), half * (orientation[1] == "H")
        left, top, right, bottom = self
        return Rect(
            ceil_shift(left - x, level),
            ceil_shift(top - y, level),
            ceil_shift(right - x, level),
            ceil_shift(bottom - y, level),
        )

    def cells(self, bits: Pair) -> Rect:
        """The indices of the cells that this touches, on a grid of powers of two."""
        if not (self.width and self.height):
            return Rect(0, 0, 0, 0)
        x, y = bits
        return Rect(self.left >> x, self.top >> y, ceil_shift(self.right, x), ceil_shift(self.bottom, y))


@dataclass(frozen=True)
class Partition:
    """The sizes, as powers of two, of code-blocks and of each resolution's precincts, coarsest first."""

    block_bits: Pair
    precinct_bits: tuple[Pair, ...]

    @property
    def levels(self) -> int:
        return len(self.precinct_bits) - 1


class Band(NamedTuple):
    orientation: str
    level: int
    rect: Rect
    block_bits: Pair
    blocks: Rect


class Resolution(NamedTuple):
    rect: Rect
    precinct_bits: Pair
    precincts: Rect
    bands: tuple[Band, ...]

    @property
    def precinct_count(self) -> int:
        return self.precincts.width * self.precincts.height


@functools.lru_cache(maxsize=64)
def resolutions(tile: Rect, partition: Partition) -> tuple[Resolution, ...]:
    """Those of one component of a tile, coarsest first."""
    found = []
    for index, bits in enumerate(partition.precinct_bits):
        rect, is_detail = tile.band("LL", partition.levels - index), index > 0
        level = partition.levels - index + is_detail
        x, y = (min(block, size - is_detail) for block, size in zip(partition.block_bits, bits, strict=True))
        rects = {o: tile.band(o, level) for o in (DETAIL_ORIENTATIONS if is_detail else ["LL"])}
        bands = tuple(Band(o, level, part, (x, y), part.cells((x, y))) for o, part in rects.items())
        found.append(Resolution(rect, bits, rect.cells(bits), bands))
    return tuple(found)


def check_tile_size(components: Sequence[Sequence[Resolution]], layers: int) -> None:
    every = [resolution for component in components for resolution in component]
    packets = layers * sum(resolution.precinct_count for resolution in every)
    blocks = sum(band.blocks.width * band.blocks.height for resolution in every for band in resolution.bands)
    if packets > limits.MAX_PACKETS or blocks > limits.MAX_CODE_BLOCKS:
        raise InputError(
            f"a tile has {packets:,} packets and {blocks:,} code-blocks, past the limits of "
            f"{limits.MAX_PACKETS:,} and {limits.MAX_CODE_BLOCKS:,}. "
            "Use smaller tiles, or larger precincts and code-blocks."
        )


@functools.lru_cache(maxsize=256)
def precinct_blocks(resolution: Resolution) -> np.ndarray:
    """For each precinct and each of three subbands: its first block in the subband's raster order, and how
    many blocks it is wide and tall. The coarsest resolution leaves two subbands empty."""
    cells, is_detail = resolution.precincts, len(resolution.bands) > 1
    table = np.zeros((cells.height, cells.width, 3, 3), np.int64)
    for index, band in enumerate(resolution.bands):
        shift_x, shift_y = (p - is_detail - b for p, b in zip(resolution.precinct_bits, band.block_bits, strict=True))
        blocks = band.blocks
        xs = ((np.arange(cells.left, cells.right + 1) << shift_x) - blocks.left).clip(0, blocks.width)
        ys = ((np.arange(cells.top, cells.bottom + 1) << shift_y) - blocks.top).clip(0, blocks.height)[:, None]
        table[:, :, index, 0] = ys[:-1] * blocks.width + xs[:-1]
        table[:, :, index, 1] = xs[1:] - xs[:-1]
        table[:, :, index, 2] = ys[1:] - ys[:-1]
    return table.reshape(-1, 3, 3)


def packet_order(
    tile: Rect, components: Sequence[Sequence[Resolution]], subsampling: Sequence[Pair], layers: int, order: str
) -> tuple[np.ndarray, np.ndarray]:
    """The precinct and layer of each packet (B.12). Precincts count by component, resolution and raster."""
    keys = [np.empty((4, 0), np.int64)]
    for component, (parts, (step_x, step_y)) in enumerate(zip(components, subsampling, strict=True)):
        for index, (_, (bits_x, bits_y), cells, _) in enumerate(parts):
            # A precinct's place is its corner on the reference grid, or the tile's where it sticks out.
            depth = len(parts) - 1 - index
            key = np.empty((4, cells.height, cells.width), np.int64)
            key[0], key[1] = component, index
            key[2] = np.maximum(np.arange(cells.top, cells.bottom)[:, None] * step_y << bits_y + depth, tile.top)
            key[3] = np.maximum(np.arange(cells.left, cells.right) * step_x << bits_x + depth, tile.left)
            keys.append(key.reshape(4, -1))
    component_of, resolution_of, y, x = np.concatenate(keys, axis=1)
    count = len(x)
    if order in ("LRCP", "RLCP"):
        by_resolution = np.argsort(resolution_of, kind="stable")
        precinct, layer = np.tile(by_resolution, layers), np.repeat(np.arange(layers), count)
        rank = np.argsort(resolution_of[precinct], kind="stable") if order == "RLCP" else slice(None)
        return precinct[rank], layer[rank]
    meaning = {"R": [resolution_of], "P": [y, x], "C": [component_of]}
    ranked = np.lexsort([key for letter in order[:3] for key in meaning[letter]][::-1])
    return np.repeat(ranked, layers), np.tile(np.arange(layers), count)
