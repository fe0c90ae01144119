"""An image's size at many tolerances, for little more than the work of one encode.

On the reversible chain a tolerance only decides how many passes each block keeps. So the blocks are coded once, with a
layer for each tolerance, and each layer is then measured as if it were a file's only one.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from vtlab.data.images.image import Image
from vtlab.vt_encoder.codestream import markers
from vtlab.vt_encoder.codestream.packets import packet_sizes
from vtlab.vt_encoder.encoder import main_header
from vtlab.vt_encoder.planning.options import Options, thread_count
from vtlab.vt_encoder.planning.plan import BandPlan, Plan, make_plan
from vtlab.vt_encoder.tiles import code_blocks, each_tile, packet_layout


def _band_with_layers(bands: Sequence[BandPlan]) -> BandPlan:
    """Prices are put into the units of the last, which is the finest."""
    finest = bands[-1]

    def price(band: BandPlan) -> float:
        if not (band.valuation and finest.valuation):
            return band.prices[0]
        return band.prices[0] * (band.valuation.unit / finest.valuation.unit) ** finest.valuation.exponent

    limits = tuple(band.block_limits[0] for band in bands)
    return dataclasses.replace(finest, block_limits=limits, prices=tuple(map(price, bands)))


def _plan_with_layers(plans: Sequence[Plan]) -> Plan:
    components = []
    for same in zip(*(plan.components for plan in plans), strict=True):
        bands = {name: _band_with_layers([one.bands[name] for one in same]) for name in same[-1].bands}
        components.append(dataclasses.replace(same[-1], bands=bands))
    return dataclasses.replace(plans[-1], components=tuple(components))


def sizes_by_tolerance(image: Image, options: Options, tolerances: Iterable[float]) -> dict[float, int]:
    """The bytes of each bare codestream. The `options` are reversible, with one layer and the plain layout.

    A block that is cut short can take a byte more than one that ends there, so a size may be 0.1% too large.
    """
    plans = [make_plan(image, dataclasses.replace(options, tolerance=one)) for one in sorted(tolerances, reverse=True)]
    layered = _plan_with_layers(plans)
    [coded] = each_tile(layered, thread_count(None), lambda tile, pixels, run: code_blocks(layered, tile, pixels, run))
    layout, _ = packet_layout(plans[0], layered.tile_rows()[0][0])
    blocks, sizes = coded.blocks, {}
    for layer, plan in enumerate(plans):
        passes, ends = (np.ascontiguousarray(column[:, layer, None]) for column in (blocks.passes, blocks.ends))
        marker_bytes = len(main_header(plan) + markers.tile_header(0, b"", 0) + markers.EOC)
        packet_bytes = packet_sizes(layout, blocks._replace(passes=passes, ends=ends)).sum()
        sizes[plan.options.tolerance] = marker_bytes + int(packet_bytes)
    return sizes
