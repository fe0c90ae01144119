"""Coding an image in layers of given rates: survey every tile, cut the layers, and only then make packets."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vtlab.vt_encoder.codestream.comment import LayerRecord, threshold_layer
from vtlab.vt_encoder.codestream.geometry import Rect
from vtlab.vt_encoder.codestream.packets import packet_sizes
from vtlab.vt_encoder.codestream.tile_parts import tile_parts
from vtlab.vt_encoder.planning.plan import SURVEY_OCTAVES, Plan, make_plan
from vtlab.vt_encoder.planning.rate_search import Layers, Survey, cut_layers
from vtlab.vt_encoder.tiles import CodedTile, Map, TileBlocks, code_blocks, each_tile, packed, packet_layout

_HELD_BYTES = 2**26  # of code from the survey, which saves coding those tiles again
_ALL_OCTAVES = -20.0  # fine enough for every pass that removes any error
_LEAST_SHARE = 0.97  # of its rate, below which a layer has missed it


def _surveyed(plan: Plan, threads: int) -> tuple[list[TileBlocks], int]:
    """Every tile's blocks, and how many of the first tiles still have their code."""
    tiles, size_bytes, held = list[TileBlocks](), 0, 0
    for coded in each_tile(plan, threads, functools.partial(code_blocks, plan)):
        size_bytes += len(coded.blocks.data)
        if size_bytes <= _HELD_BYTES or not tiles:
            held += 1
        else:
            coded = coded._replace(blocks=coded.blocks._replace(data=np.empty(0, np.uint8)))
        tiles.append(coded)
    return tiles, held


def _survey(tiles: Sequence[TileBlocks], table_count: int, lowest_octaves: float) -> Survey:
    passes = np.concatenate([tile.blocks.passes for tile in tiles])
    priced = np.concatenate([(tile.octaves[:, 1:] >= lowest_octaves).sum(axis=1) for tile in tiles])
    priced = np.clip(priced, passes[:, table_count - 1], passes[:, -1])
    columns = slice(int(priced.max()) + 1)
    ends = np.concatenate([tile.blocks.pass_ends[:, columns] for tile in tiles])
    return Survey(ends, np.concatenate([tile.octaves[:, columns] for tile in tiles]), passes[:, :table_count], priced)


class RatedTiles:
    """`plan` has the records of the layers as they were cut. `front_bytes` gives the size of all of a file with some
    records that is not in its tile-parts."""

    def __init__(self, plan: Plan, threads: int, front_bytes: Callable[[Plan], int]) -> None:
        self._rects, self._threads = [tile for row in plan.tile_rows() for tile in row], threads
        self._front_bytes, options = front_bytes, plan.options
        table_count, pixel_count = len(options.tables), plan.image.width * plan.image.height
        for octaves in (SURVEY_OCTAVES, _ALL_OCTAVES):
            self._coding_plan = make_plan(plan.image, options, octaves)
            self._tiles, self._held = _surveyed(self._coding_plan, threads)
            survey, tables = _survey(self._tiles, table_count, octaves), plan.records[:table_count]
            self._layers = cut_layers(
                survey, options.rates, pixel_count, tables, not options.rates_only, self._file_bytes
            )
            if not self._layers.ran_out:
                break
        self.plan = self._plan_of(self._layers)

    def _plan_of(self, layers: Layers) -> Plan:
        plan = self._coding_plan
        return dataclasses.replace(plan, records=layers.records + plan.records[-1:] * plan.options.adds_lossless_layer)

    def _passes(self, layers: Layers) -> list[np.ndarray]:
        """By tile, with the lossless layer's."""
        by_tile = np.split(layers.passes, np.cumsum([len(tile.blocks.planes) for tile in self._tiles])[:-1])
        if not self._coding_plan.options.adds_lossless_layer:
            return by_tile
        return [np.hstack([own, tile.blocks.passes[:, -1:]]) for own, tile in zip(by_tile, self._tiles, strict=True)]

    def _file_bytes(self, layers: Layers) -> np.ndarray:
        plan = self._plan_of(layers)
        outside, by_layer = self._front_bytes(plan), np.zeros(len(plan.records), np.int64)
        for index, (rect, tile, passes) in enumerate(zip(self._rects, self._tiles, self._passes(layers), strict=True)):
            layout, division = packet_layout(plan, rect)
            sizes = packet_sizes(layout, tile.blocks.with_passes(passes))
            outside += sum(
                len(part.header) for part in tile_parts(index, sizes, division.edges, plan.options.layout.plt)
            )
            np.add.at(by_layer, layout.order[1], sizes)
        return outside + by_layer.cumsum()

    def __iter__(self) -> Iterator[CodedTile]:
        by_rect = dict(zip(self._rects, self._passes(self._layers), strict=True))
        held = dict(zip(self._rects[: self._held], self._tiles, strict=False))
        if len(held) == len(by_rect):
            return (packed(self.plan, rect, held[rect], passes) for rect, passes in by_rect.items())

        def job(rect: Rect, pixels: np.ndarray, run: Map) -> CodedTile:
            coded = held.get(rect) or code_blocks(self._coding_plan, rect, pixels, run)
            return packed(self.plan, rect, coded, by_rect[rect])

        return each_tile(self.plan, self._threads, job)


def rate_notes(records: Sequence[LayerRecord], layer_bytes: Sequence[int], pixel_count: int) -> list[str]:
    """Each way in which the layers miss what was asked."""
    found = [(r.rate, 8 * size / pixel_count) for r, size in zip(records, layer_bytes, strict=True) if r.rate]
    over = [rate for rate, real in found if real > float(rate) * (1 + 1e-5)]
    under = [rate for rate, real in found if real < _LEAST_SHARE * float(rate)]
    notes = []
    if over:
        notes.append(
            f"the layers at {', '.join(over)} bits/pixel are over their rates: headers, metadata and any channels "
            "that are kept exact take more than that; use higher rates, larger tiles or fewer layers"
        )
    if under:
        notes.append(
            f"the layers at {', '.join(under)} bits/pixel are over 3% below their rates, because the next piece of "
            "data is too large to fit, or no detail is left to add. With a 9/7 table, a lower --tolerance leaves "
            "more detail to add"
        )
    if found and threshold_layer(records) is None and not any(record.void for record in records):
        notes.append(
            f"the thresholds are not reached at {found[-1][0]} bits/pixel, so the error may be visible. Add a higher "
            "rate to reach them"
        )
    return notes
