"""Coding, or reconstructing, all the blocks in a rectangle of one subband."""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from vtlab.chain.compiled import helper, int64, kernel, returns_view
from vtlab.data.subbands import ORIENTATIONS
from vtlab.vt_encoder.blocks import bypass, cuts, masks, mq, passes, truncation, worth
from vtlab.vt_encoder.blocks.masks import CLEANUP, MAX_PASSES, MAX_PLANES, REFINEMENT, Block
from vtlab.vt_encoder.blocks.styles import BYPASS, SEGMENTATION_SYMBOLS

_MOST_SYMBOLS = 2 * 4096 * (MAX_PLANES + 1)


class Grid(NamedTuple):
    """Where the blocks begin and end, in samples from the rectangle's corner."""

    x_edges: np.ndarray
    y_edges: np.ndarray

    @property
    def block_count(self) -> int:
        return (len(self.x_edges) - 1) * (len(self.y_edges) - 1)


class Targets(NamedTuple):
    """What the blocks must meet: `limits[block, layer]`, in the coefficients' own units, or a layer's price.

    No limit is given the `spare_planes` at the bottom, which a finer step has added for priced layers.
    """

    step: float
    integer: bool
    test: int
    limits: np.ndarray
    spare_planes: int = 0
    pricing: worth.Pricing = worth.UNPRICED


class _Workspace(NamedTuple):
    block: Block
    modeller: passes.Modeller
    coder: mq.Coder
    marks: np.ndarray
    ledger: worth.Ledger


class CodedBlocks(NamedTuple):
    """Blocks in raster order. `passes` and `ends` are running totals, by block and layer.

    `pass_ends[block, n]` is the bytes of the first n passes, or of all that were coded if those are fewer. Each pass
    adds some. It has columns only with bypass, or on request.
    """

    planes: np.ndarray
    passes: np.ndarray
    ends: np.ndarray
    data: np.ndarray
    pass_ends: np.ndarray

    def with_passes(self, passes: np.ndarray) -> CodedBlocks:
        """The same code in other layers, which need not use all of it. This needs `pass_ends`."""
        passes = np.ascontiguousarray(passes, np.int32)
        return self._replace(passes=passes, ends=np.take_along_axis(self.pass_ends, passes, axis=1))

    def starts(self) -> np.ndarray:
        """Where each block's code begins in `data`."""
        sizes = (self.pass_ends if self.pass_ends.shape[1] else self.ends)[:, -1]
        return np.cumsum(sizes, dtype=np.int64) - sizes


def join_blocks(pieces: Iterable[CodedBlocks]) -> CodedBlocks:
    return CodedBlocks(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


@returns_view
def _block_samples(band: np.ndarray, grid: Grid, index: int) -> np.ndarray:
    row, column = divmod(index, len(grid.x_edges) - 1)
    return band[grid.y_edges[row] : grid.y_edges[row + 1], grid.x_edges[column] : grid.x_edges[column + 1]]


@helper
def _is_priced(targets: Targets, layer: int) -> bool:
    return layer < len(targets.pricing.prices) and targets.pricing.prices[layer] > 0


@helper
def _meet_limits(block: Block, samples: np.ndarray, targets: Targets, index: int, out: np.ndarray) -> int:
    """Load a block, and fill in the passes of each layer, with none yet for a priced one. Returns its bit-planes."""
    step, integer, test, limits, spare_planes, _ = targets
    planes, kept = masks.load(block, samples, float32(step)), int64(0)
    most = masks.pass_count(planes - spare_planes)
    for layer in range(len(out)):
        if not _is_priced(targets, layer):
            limit = limits[index, layer] / step
            kept = truncation.fewest_passes(block, planes, samples.size, kept, most, integer, test, limit)
        out[layer] = kept
    return planes


@helper
def _meet_prices(ledger: worth.Ledger, entered: int, targets: Targets, out: np.ndarray) -> None:
    """Fill in the priced layers, between the limited ones on either side."""
    ceiling = int64(MAX_PASSES)
    for layer in range(len(out) - 1, -1, -1):
        if _is_priced(targets, layer):
            out[layer] = min(
                ceiling, max(out[layer], worth.best_passes(ledger, entered, targets.pricing.prices[layer]))
            )
        else:
            ceiling = out[layer]
    for layer in range(1, len(out)):
        out[layer] = max(out[layer], out[layer - 1])


@helper
def _code_passes(space: _Workspace, targets: Targets, style: int, planes: int, needed: int, most: int) -> int:
    """Code the `needed` passes, and up to `most` while they may be worth their price.

    Returns how many the ledger has. `marks[n] >> 16` is the length in bits after n passes.
    """
    block, modeller, coder, marks, ledger = space
    integer, quarters, price = targets.integer, targets.pricing.quarters, targets.pricing.lowest_price
    number, entered, is_pricing = int64(0), int64(0), price < np.inf and most > 0
    if is_pricing:
        worth.enter(block, ledger, planes, number, number, integer, quarters)
        is_pricing = worth.may_improve(ledger, entered, price)
    if not (needed or is_pricing):
        return entered
    mq.reset(coder)
    passes.prepare_signs(block, modeller)
    for k in range(len(block.state)):
        block.state[k] = 0
    bypassed, begins = style & BYPASS != 0, True
    while number < needed or is_pricing:
        number += 1
        plane, kind = masks.plane_and_kind(planes, number)
        raw = bypassed and bypass.is_raw(number)
        if begins:
            mq.begin_segment(coder, raw)
        if raw and kind == REFINEMENT:
            bypass.refinement_pass(block, coder, plane)
        elif raw:
            bypass.significance_pass(block, coder, plane)
        else:
            if kind == REFINEMENT:
                symbols = passes.refinement_pass(block, modeller, plane)
            else:
                symbols = passes.significance_pass(block, modeller, plane, kind == CLEANUP)
            if kind == CLEANUP and style & SEGMENTATION_SYMBOLS:
                symbols = passes.add_segmentation_symbol(modeller, symbols)
            mq.encode(coder, modeller.symbols, symbols)
        marks[number], begins = mq.mark(coder), bypassed and bypass.ends_segment(number)
        if is_pricing:
            worth.enter(block, ledger, planes, number, marks[number] >> 16, integer, quarters)
            entered, is_pricing = number, number < most and worth.may_improve(ledger, number, price)
        if begins or not (number < needed or is_pricing):
            mq.end_segment(coder, raw)
    return entered


@helper
def _write_block(
    coder: mq.Coder, style: int, coded: int, marks: np.ndarray, out: CodedBlocks, index: int, at: int
) -> int:
    """Cut a block's `coded` passes into the layers of `out.passes[index]`. Returns the bytes written from `at`."""
    kept, ends, pass_ends = out.passes[index], out.ends[index], out.pass_ends[index]
    if not len(pass_ends):
        cuts.write_layers(coder, kept, marks, out.data[at:], ends)
        return ends[-1]
    cuts.write_passes(coder, coded, style & BYPASS != 0, marks, out.data[at:], pass_ends)
    for layer in range(len(kept)):
        ends[layer] = pass_ends[kept[layer]]
    return pass_ends[-1]


@kernel
def _code_blocks(
    band: np.ndarray, grid: Grid, targets: Targets, style: int, space: _Workspace, out: CodedBlocks, first: int
) -> tuple[int, int]:
    """Code blocks from `first` while `out.data` surely has room. Returns the next block and the bytes used."""
    size, pricing = int64(0), targets.pricing
    for index in range(first, len(out.planes)):
        if size + 5 * len(space.coder.words) > len(out.data):
            return index, size
        kept = out.passes[index]
        planes = _meet_limits(space.block, _block_samples(band, grid, index), targets, index, kept)
        out.planes[index], needed = planes, int64(kept[-1])
        if pricing.lowest_price < np.inf:
            row, column = divmod(index, len(grid.x_edges) - 1)
            worth.open_ledger(space.block, space.ledger, pricing, grid.x_edges[column], grid.y_edges[row])
        most = masks.pass_count(planes) if _is_priced(targets, len(kept) - 1) else needed
        entered = _code_passes(space, targets, style, planes, needed, most)
        _meet_prices(space.ledger, entered, targets, kept)
        if len(pricing.slopes):
            worth.fill_slopes(space.ledger, entered, pricing.slopes[index])
        if kept[-1]:
            size += _write_block(space.coder, style, int64(kept[-1]), space.marks, out, index, size)
    return len(out.planes), size


def _strided(band: np.ndarray) -> np.ndarray:
    """Numba compiles anew for each memory layout. A view of at least 2×2 with a gap is always one layout."""
    if not (band.flags.c_contiguous or band.flags.f_contiguous) and band.dtype == float32 and band.flags.writeable:
        return band
    padded = np.empty((band.shape[0] + 1, band.shape[1] + 2), float32)
    padded[:-1, :-2] = band
    return padded[:, :-1]


@functools.lru_cache(maxsize=128)
def _workspace(thread: int, words_across: int, stripes: int) -> _Workspace:
    """Each thread keeps its own, since making one costs as much as coding a small subband."""
    block, marks = masks.new_block(16 * words_across, 4 * stripes), np.zeros(MAX_PASSES + 1, np.int64)
    coder = mq.new_coder(_MOST_SYMBOLS, MAX_PASSES)
    return _Workspace(block, passes.new_modeller(block), coder, marks, worth.new_ledger(block))


def _workspace_for(grid: Grid) -> _Workspace:
    # Only the first and last block of a row or column can be cut short, so one of the first two is largest.
    width, height = (max(b - a for a, b in itertools.pairwise(edges[:3].tolist())) for edges in grid)
    return _workspace(threading.get_ident(), -(-width // 16), -(-height // 4))


def code_band(
    band: np.ndarray, orientation: str, grid: Grid, targets: Targets, style: int = 0, every_pass: bool = False
) -> CodedBlocks:
    """`style` has bits from `styles`. `every_pass` asks for `pass_ends`."""
    space = _workspace_for(grid)
    space = space._replace(modeller=space.modeller._replace(orientation=ORIENTATIONS.index(orientation)))
    by_layer = np.zeros((2, *targets.limits.shape), np.int32)
    data = np.empty(band.size + 6 * len(space.coder.words), np.uint8)
    pass_ends = np.zeros((grid.block_count, MAX_PASSES + 1 if every_pass or style & BYPASS else 0), np.int32)
    out = CodedBlocks(np.zeros(grid.block_count, np.int32), by_layer[0], by_layer[1], data, pass_ends)
    band, pieces, done = _strided(band), [], 0
    while done < grid.block_count:
        done, size = _code_blocks(band, grid, targets, style, space, out, done)
        pieces.append(data[:size].copy())
    return out._replace(data=pieces[0] if len(pieces) == 1 else np.concatenate(pieces))


@kernel
def _reconstruct_blocks(
    band: np.ndarray, grid: Grid, step: float, integer: bool, block: Block, kept: np.ndarray
) -> None:
    for index in range(len(kept)):
        samples = _block_samples(band, grid, index)
        planes = masks.load(block, samples, float32(step))
        plane, kind = truncation.precision_after(planes, min(kept[index], masks.pass_count(planes)))
        for y in range(samples.shape[0]):
            for x in range(samples.shape[1]):
                k, sample = (y // 4 + 1) * block.stride + 1 + x // 16, 4 * (x % 16) + y % 4
                value, known = block.values[k, sample], truncation.known_after(block, k, plane, kind)
                size = truncation.decoded(abs(value), known, sample, plane, integer) * step
                samples[y, x] = -size if value < 0 else size


def reconstruct_band(band: np.ndarray, grid: Grid, step: float, integer: bool, kept_passes: np.ndarray) -> np.ndarray:
    """The coefficients that a mid-point decoder gets from so many passes of each block."""
    result, kept = _strided(np.array(band, float32)), np.array(kept_passes, np.int64)
    _reconstruct_blocks(result, grid, step, integer, _workspace_for(grid).block, kept)
    return result[: band.shape[0], : band.shape[1]]


@kernel
def _variances(band: np.ndarray, grid: Grid, out: np.ndarray) -> None:
    for index in range(len(out)):
        samples = _block_samples(band, grid, index)
        total = squares = 0.0
        for y in range(samples.shape[0]):
            for x in range(samples.shape[1]):
                value = np.float64(samples[uint64(y), uint64(x)])
                total, squares = total + value, squares + value * value
        out[index] = max(0.0, squares / samples.size - (total / samples.size) ** 2)


def block_variances(band: np.ndarray, grid: Grid) -> np.ndarray:
    out = np.empty(grid.block_count)
    _variances(_strided(band), grid, out)
    return out
