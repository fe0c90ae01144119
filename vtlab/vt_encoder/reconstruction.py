"""What the encoder believes a decoder will show, worked out without a decoder."""

from __future__ import annotations

import numpy as np

from vtlab.chain import colour
from vtlab.chain.wavelets import Pyramid
from vtlab.data.images.image import RGB, Image, sample_type
from vtlab.vt_encoder.blocks.band import code_band, reconstruct_band
from vtlab.vt_encoder.codestream import geometry
from vtlab.vt_encoder.codestream.geometry import Rect
from vtlab.vt_encoder.planning.layout import coding_flags
from vtlab.vt_encoder.planning.plan import Plan, level_shift
from vtlab.vt_encoder.tiles import block_grid


def believed_coefficients(plan: Plan, tile: Rect, component: int, layers: int) -> tuple[Pyramid, Pyramid]:
    """One component's coefficients, and what the first `layers` layers hold of them."""
    pixels, columns = plan.image.rows[tile.top : tile.bottom], slice(tile.left, tile.right)
    samples = plan.samples(pixels, component, columns)
    original = plan.components[component].wavelet.analyse(samples, plan.partition.levels, tile[:2])
    believed, style = dict(original), coding_flags(plan.options.layout).block_style
    weights = plan.cell_weights(pixels, columns)
    for resolution in geometry.resolutions(tile, plan.partition):
        for band in resolution.bands:
            name = (band.orientation, band.level)
            if original[name].size:
                grid = block_grid(band.rect, band.block_bits)
                targets = plan.components[component].bands[name].targets(original[name], grid, weights[band.level])
                kept = code_band(original[name], band.orientation, grid, targets, style).passes[:, layers - 1]
                believed[name] = reconstruct_band(original[name], grid, targets.step, targets.integer, kept)
    return original, believed


def as_pixels(image: Image, planes: list[np.ndarray], reversible: bool) -> np.ndarray:
    """What a decoder makes of its components: (height, width, channels), still as floats."""
    samples, half_range = np.stack(planes, axis=-1), 1 << image.depth_bits - 1
    if image.colour == RGB:
        samples[:, :, :3] = colour.inverse(planes[0], planes[1], planes[2], reversible)
    return np.clip(np.rint(samples), -half_range, half_range - 1) + level_shift(image)


def believed_pixels(plan: Plan, layers: int) -> np.ndarray:
    """(height, width, channels), as a mid-point decoder gives them from the first `layers` layers."""
    image, reversible = plan.image, plan.components[0].wavelet.rounded
    pixels = np.empty((image.height, image.width, image.channels), sample_type(image.depth_bits, image.signed))
    for tile in (tile for row in plan.tile_rows() for tile in row):
        planes = [
            component.wavelet.synthesise(believed_coefficients(plan, tile, index, layers)[1], tile[:2])
            for index, component in enumerate(plan.components)
        ]
        pixels[tile.top : tile.bottom, tile.left : tile.right] = as_pixels(image, planes, reversible)
    return pixels
