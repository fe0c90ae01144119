"""Checking what our comment claims of a lossy layer: that it is this original's, and that it meets a table.

The packet headers say how many coding passes each code-block keeps. The original, cut after those passes, must give
the pixels that OpenJPEG decodes. And no block may keep fewer passes than its table and rule ask for.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vtlab.chain.chains import CHAINS
from vtlab.chain.wavelets import Pyramid
from vtlab.data.errors import InputError
from vtlab.data.images.image import COLOUR_CHANNELS, RGB, Image
from vtlab.data.subbands import COMPONENTS, IRREVERSIBLE, REVERSIBLE, Subband
from vtlab.data.table_files import BUILT_IN_TABLES, load_table
from vtlab.data.tables import Table
from vtlab.visibility.sensitivity import brightness_weights
from vtlab.vt_encoder.blocks.band import code_band, reconstruct_band
from vtlab.vt_encoder.blocks.masks import MAX_PLANES
from vtlab.vt_encoder.codestream import geometry, markers
from vtlab.vt_encoder.codestream.comment import LayerRecord
from vtlab.vt_encoder.codestream.geometry import Band, Rect
from vtlab.vt_encoder.codestream.packet_reader import BlockPasses, block_passes
from vtlab.vt_encoder.codestream.structure import Codestream
from vtlab.vt_encoder.planning.layout import Layout
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.planning.plan import BandPlan, ComponentPlan, cell_weights, component_samples, plan_component
from vtlab.vt_encoder.reconstruction import as_pixels
from vtlab.vt_encoder.tiles import block_grid

_SLACK = 1.003  # the comment has a scale to four digits, and a price is rounded as it is worked out
_COMPARED_ROWS = 256
_LEAST_WEIGHT = brightness_weights(np.array([0, 255], np.float32)).min()


def _with_predictions(tables: Sequence[Table], ppd: str | None) -> Iterator[Table]:
    yield from tables
    from vtlab.visibility.predicted_tables import predicted  # only now, since it is slow to import

    for cautious, table in itertools.product((True, False), tables):
        with contextlib.suppress(ValueError, ArithmeticError, InputError):
            yield predicted(table, float(ppd or ""), None, cautious)


def _claimed_table(record: LayerRecord, given: Sequence[Table]) -> Table | None:
    """A name proves nothing, so the checksum decides."""
    built_in = [load_table(name) for name in BUILT_IN_TABLES if name == record.table]
    found = _with_predictions([*given, *built_in], record.ppd)
    return next((table for table in found if table.checksum == record.checksum), None)


class _Claim(NamedTuple):
    table: Table
    components: list[ComponentPlan]
    scale: float
    slack: float

    @classmethod
    def of(cls, record: LayerRecord, table: Table, image: Image, levels: int) -> _Claim:
        scale, tolerance = float(record.scale or 1), float(record.tolerance or 1)
        if not 2**-30 < scale < 2**30:
            raise ValueError
        options = Options(
            tables=(table,), rule=record.rule or "", tolerance=tolerance, lossless=False, layout=Layout(levels=levels)
        )
        components = [
            plan_component(options, name, image.depth_bits, image.colour == RGB, scale, is_clipped=False)
            for name in COMPONENTS[: COLOUR_CHANNELS[image.colour]]
        ]
        is_rounded = record.scale or record.tolerance or record.rule == "modelled"
        return cls(table, components, scale, _SLACK if is_rounded else 1)


def _short_blocks(
    samples: np.ndarray,
    band: Band,
    wanted: BandPlan,
    step: float,
    slack: float,
    kept: np.ndarray,
    style: int,
    weights: np.ndarray | None,
) -> int:
    """The blocks that keep too few passes. On the 9/7 the file's `step` may be finer than this table alone needs."""
    spare_planes = math.ceil(wanted.spare_planes + math.log2(wanted.step / step / _SLACK))
    if wanted.step * 2**wanted.spare_planes * _SLACK < step:
        return len(kept)
    grid = block_grid(band.rect, band.block_bits)
    targets = dataclasses.replace(wanted, step=step, spare_planes=max(spare_planes, 0)).targets(samples, grid, weights)
    pricing = targets.pricing._replace(gain=targets.pricing.gain / slack**2)
    targets = targets._replace(limits=targets.limits * slack, pricing=pricing)
    return int((code_band(samples, band.orientation, grid, targets, style).passes[:, 0] > kept).sum())


def _allowed_difference(tile: Rect, levels: int, is_reversible: bool, image: Image) -> float:
    """Between two right decoders."""
    if not is_reversible:
        return 1 + image.peak / 4000  # they round the filters' constants
    # A lone high-pass sample is halved (F.3.7), and the standard does not say how to round a lossy one.
    lows = [tile.band("LL", level) for level in range(levels)]
    return 2 * sum((low.width, low.left % 2) == (1, 1) or (low.height, low.top % 2) == (1, 1) for low in lows)


def _unchecked_because(stream: Codestream, record: LayerRecord, image: Image) -> str | None:
    styles = stream.style.components
    if record.void:
        return "the image was changed by a pre-quantizer before it was coded"
    is_as_we_write = (
        not stream.opaque_feature()
        and stream.area[:2] == (0, 0)
        and all(component.subsampling == (1, 1) for component in stream.components)
        and all(segment.code == markers.PLT for tile in stream.tiles.values() for segment in tile.segments)
        and len({(own.partition, own.block_flags) for own in styles}) == 1
        and all(stream.steps(index) for index in range(len(styles)))
    )
    if not is_as_we_write:
        return "another program has rearranged the file"
    if not image.is_grey_or_rgb or stream.transforms_colour != (image.colour == RGB):
        return "the original's colours are not of the kind that was coded"
    return None


class LayerCheck:
    """One lossy layer, gathered piece by piece. `doubt` says what could not be checked."""

    def __init__(
        self, stream: Codestream, layer: int, record: LayerRecord, image: Image, tables: Sequence[Table]
    ) -> None:
        # The original may be a copy in larger words.
        depth_bits, signed, _ = stream.components[0]
        image = dataclasses.replace(image, depth_bits=depth_bits, signed=signed)
        self._layer, self._record, self._image, self._claim = layer, record, image, None
        self._strange_pixels = self._short_blocks = 0
        self._unchecked = _unchecked_because(stream, record, image)
        self.is_empty = True
        self.doubt = self._unchecked and f"layer {layer} is not checked against the original, since {self._unchecked}"
        if self._unchecked or not record.table:
            return
        self._about = f"layer {layer} was made from this original, but is not checked against {record.table}"
        if table := _claimed_table(record, tables):
            try:
                self._claim = _Claim.of(record, table, image, stream.style.components[0].partition.levels)
            except (ValueError, InputError):
                self.doubt = f"{self._about}, since the comment's rule, scale or tolerance cannot be read"
        else:
            self.doubt = f"{self._about}, since the file does not hold that table; give its file with --table"
            if record.source == "predicted":
                self.doubt += ". For another distance or display, 'vtlab table predict --cautious' writes it"

    @property
    def failure(self) -> str | None:
        if self._strange_pixels:
            return (
                f"layer {self._layer} is not what this original gives, in {self._strange_pixels:,} pixels. "
                "The file is damaged, or was made from another picture or another version of this one"
            )
        if self._short_blocks:
            return (
                f"layer {self._layer} does not meet the thresholds that it claims ({self._record.table}): too much of "
                f"the original's detail is missing in {self._short_blocks:,} of its code-blocks"
            )
        return None

    def _judge(
        self,
        stream: Codestream,
        component: int,
        band: Band,
        samples: np.ndarray,
        step: float,
        kept: np.ndarray,
        weights: np.ndarray | None,
    ) -> None:
        claim = self._claim
        if not claim or Subband(COMPONENTS[component], band.orientation, band.level) not in claim.table.thresholds:
            return
        wanted, style = claim.components[component].bands[band.orientation, band.level], stream.style.components[0]
        count = functools.partial(_short_blocks, samples, band, wanted, step, claim.slack, kept, style.block_flags)
        short = count(weights)
        if self._record.rule == "modelled" and short:
            # It weighs errors by brightness, which depends on a window that the comment does not give.
            short = count(np.full((samples.shape[0] // 2 + 2, samples.shape[1] // 2 + 2), _LEAST_WEIGHT))
            self.doubt = f"{self._about} in full, since the comment does not say which value is shown as black"
        self._short_blocks += short

    def _plane(
        self,
        stream: Codestream,
        tile: Rect,
        component: int,
        pixels: np.ndarray,
        passes: BlockPasses,
        weights: list[np.ndarray | None],
    ) -> np.ndarray:
        style, steps = stream.style.components[component], iter(stream.steps(component))
        wavelet = CHAINS[REVERSIBLE if style.reversible else IRREVERSIBLE].wavelet
        samples = component_samples(self._image, pixels, component, slice(tile.left, tile.right), style.reversible)
        pyramid: Pyramid = wavelet.analyse(samples, style.partition.levels, tile[:2])
        for band in (band for resolution in geometry.resolutions(tile, style.partition) for band in resolution.bands):
            name, step = (band.orientation, band.level), next(steps)
            # Coefficients too large for the step were never coded with it, and then the pixels differ.
            if pyramid[name].size and np.abs(pyramid[name]).max() < step * 2**MAX_PLANES:
                kept = passes[component, band.orientation, band.level][:, self._layer - 1]
                self.is_empty &= not kept.any()
                self._judge(stream, component, band, pyramid[name], step, kept, weights[band.level])
                grid = block_grid(band.rect, band.block_bits)
                pyramid[name] = reconstruct_band(pyramid[name], grid, step, style.reversible, kept)
        return wavelet.synthesise(pyramid, tile[:2])

    def add(
        self, stream: Codestream, decoded: np.ndarray, original_rows: np.ndarray, passes: dict[int, BlockPasses]
    ) -> None:
        """`decoded` is the stream's area, and `original_rows` its rows across the whole image. `passes` is a cache."""
        image, style, area = self._image, stream.style.components[0], stream.area
        colours, levels = COLOUR_CHANNELS[image.colour], style.partition.levels
        for index in () if self._unchecked else stream.tiles:
            tile = stream.tile_rect(index)
            rows = slice(tile.top - area.top, tile.bottom - area.top)
            if index not in passes:
                passes[index] = block_passes(stream, index)
            weights: list[np.ndarray | None] = [None] * (levels + 1)
            if self._claim and self._record.rule == "modelled":
                weights = cell_weights(
                    image, original_rows[rows, tile.left : tile.right], levels, None, self._claim.scale
                )
            planes = [self._plane(stream, tile, c, original_rows[rows], passes[index], weights) for c in range(colours)]
            found = decoded[rows, tile.left - area.left : tile.right - area.left, :colours]
            allowed = _allowed_difference(tile, levels, style.reversible, image)
            for top in range(0, tile.height, _COMPARED_ROWS):
                part = slice(top, top + _COMPARED_ROWS)
                expected = as_pixels(image, [plane[part] for plane in planes], style.reversible)
                self._strange_pixels += int((np.abs(expected - found[part]) > allowed).any(axis=2).sum())


def layer_doubts(inexact: Sequence[LayerCheck], last: LayerCheck | None) -> list[str]:
    """What could not be checked in the layers that have error. `last` is the file's last layer, if that is lossy."""
    doubts = [check.doubt for check in inexact if check.doubt]
    if last and last.is_empty and not doubts:
        return ["the file holds no detail at all, so any picture of this size would pass"]
    return doubts
