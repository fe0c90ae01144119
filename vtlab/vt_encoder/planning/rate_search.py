"""Cutting coded blocks into layers of given sizes, with the same standard of quality in every tile."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vtlab.chain.compiled import kernel
from vtlab.vt_encoder.codestream.comment import LayerRecord

_AIMED_SHARE, _CLOSE_SHARE = 0.997, 0.99
_FREE_ROUNDS = 8  # after these, the search only shrinks layers, and so must end
_ENTRY_BYTES = 2  # about what a block adds to a packet header


class Survey(NamedTuple):
    """All of an image's blocks. Columns of `ends` and `octaves` count passes, from none."""

    ends: np.ndarray  # the bytes so far
    octaves: np.ndarray  # the coarsest layer that would keep the pass, in octaves above the threshold
    table_passes: np.ndarray  # what each table needs
    priced_passes: np.ndarray  # those whose octaves are known, or that a table needs


class Layers(NamedTuple):
    passes: np.ndarray  # by block and layer
    records: tuple[LayerRecord, ...]
    ran_out: bool  # the last rate had room for every pass that was surveyed


class _Queue(NamedTuple):
    """Every pass, in the order of keeping: table by table, and within each by worth."""

    blocks: np.ndarray
    passes: np.ndarray
    sizes: np.ndarray
    octaves: np.ndarray
    stops: np.ndarray  # where the passes of each table end, and then all of them


def _queue(survey: Survey) -> _Queue:
    counts = np.arange(survey.ends.shape[1])
    blocks, passes = (a.astype(np.int32) for a in np.nonzero((counts > 0) & (counts <= survey.priced_passes[:, None])))
    stages, octaves = (survey.table_passes[blocks] < passes[:, None]).sum(axis=1), survey.octaves[blocks, passes]
    order = np.lexsort((-octaves, stages))
    blocks, passes = blocks[order], passes[order]
    stops = np.cumsum(np.bincount(stages, minlength=survey.table_passes.shape[1] + 1))
    return _Queue(blocks, passes, survey.ends[blocks, passes] - survey.ends[blocks, passes - 1], octaves[order], stops)


@kernel
def _fill(queue: _Queue, stop: int, before: np.ndarray, kept: np.ndarray, room: float) -> tuple[float, bool]:
    """Add to `kept` each pass up to `stop` that fits. Returns the room left, and whether all did."""
    all_fit = True
    for i in range(stop):
        block = queue.blocks[i]
        if queue.octaves[i] == np.inf:  # a channel that is exact from the first layer
            room -= queue.sizes[i] * (kept[block] < queue.passes[i])
            kept[block] = max(kept[block], queue.passes[i])
        elif kept[block] == queue.passes[i] - 1:
            size = queue.sizes[i] + _ENTRY_BYTES * (kept[block] == before[block])
            if size <= room:
                kept[block], room = queue.passes[i], room - size
            else:
                all_fit = False
    return room, all_fit


def _cut(
    queue: _Queue, survey: Survey, rooms: np.ndarray, rates: Sequence[float], tables: Sequence[LayerRecord], apart: bool
) -> Layers:
    """`rooms` are the block bytes that each rate leaves. Tables get layers of their own if they stand `apart`."""
    kept = np.zeros(len(survey.ends), np.int32)
    first = tables[0]
    plain = LayerRecord(
        first.lossless, void=first.void, complete=first.complete, changed=first.changed, window=first.window
    )
    columns, records, spent, stage, is_whole = [], [], 0.0, 0, False
    for rate, room in zip(rates, rooms.tolist(), strict=True):
        record, before, left = plain, kept.copy(), room - spent
        while True:
            left, is_whole = _fill(queue, queue.stops[stage], before, kept, left)
            if not is_whole or stage == len(tables):
                break
            if apart:
                columns.append(before := kept.copy())
                records.append(tables[stage])
            else:
                record = tables[stage]
            stage += 1
        spent = room - left
        columns.append(kept.copy())
        records.append(dataclasses.replace(record, rate=f"{rate:.6g}"))
    if apart:
        columns += list(survey.table_passes.T[stage:])
        records += tables[stage:]
    return Layers(np.stack(columns, axis=1), tuple(records), is_whole)


def cut_layers(
    survey: Survey,
    rates: Sequence[float],
    pixel_count: int,
    tables: Sequence[LayerRecord],
    apart: bool,
    file_bytes: Callable[[Layers], np.ndarray],
) -> Layers:
    """Layers that are each as large as their rate allows. `file_bytes` gives the true size up to each layer.

    A layer holds nothing beyond a table's passes until it holds all of them, so the layers nest. Headers depend on
    the cut, so the room for blocks is corrected until the true sizes fit.
    """
    queue, budgets = _queue(survey), np.floor(np.array(rates) * pixel_count / 8)
    rooms, round_ = _AIMED_SHARE * budgets, 0
    best: tuple[float, Layers] | None = None  # just above a table's size, its layer's headers make the search swing
    while True:
        layers = _cut(queue, survey, rooms, rates, tables, apart)
        at_rates = [index for index, record in enumerate(layers.records) if record.rate]
        sizes = file_bytes(layers)[at_rates]
        is_over = (sizes > budgets) & (rooms > 0)
        is_short = (sizes < _CLOSE_SHARE * budgets) & (survey.priced_passes > layers.passes[:, at_rates].T).any(axis=1)
        round_ += 1
        if (sizes <= budgets).all() and (best is None or (sizes / budgets).sum() >= best[0]):
            best = (sizes / budgets).sum(), layers
        if round_ <= _FREE_ROUNDS and (is_over | is_short).any():
            rooms = np.where(is_over | is_short, rooms + _AIMED_SHARE * budgets - sizes - 1, rooms)
        elif is_over.any():
            rooms = np.where(is_over, rooms - (sizes - budgets) * 1.5 ** (round_ - _FREE_ROUNDS), rooms)
        else:
            return best[1] if best and round_ > _FREE_ROUNDS else layers
        rooms = np.minimum.accumulate(rooms[::-1])[::-1]
