"""What the encoder believes a decoder will show, worked out without a decoder."""

from __future__ import annotations

import numpy as np

from vtlab.chain import colour
from vtlab.chain.wavelets import Pyramid
from vtlab.data.images.image import RGB, Image, sample_type
from vtlab.vt_encoder.blocks.band import Grid, Targets, code_band, reconstruct_band
from vtlab.vt_encoder.codestream import geometry
from vtlab.vt_encoder.codestream.geometry import Rect
from vtlab.vt_encoder.planning.layout import coding_flags
from vtlab.vt_encoder.planning.plan import Plan, level_shift
from vtlab.vt_encoder.tiles import block_grid


def _cut(samples: np.ndarray, held: Rect, wanted: Rect) -> np.ndarray:
    return samples[wanted.top - held.top : wanted.bottom - held.top, wanted.left - held.left : wanted.right - held.left]


def _believed(
    samples: np.ndarray, band: geometry.Band, grid: Grid, targets: Targets, plan: Plan, layers: int
) -> np.ndarray:
    style = coding_flags(plan.options.layout).block_style
    kept = code_band(samples, band.orientation, grid, targets, style).passes[:, layers - 1]
    return reconstruct_band(samples, grid, targets.step, targets.integer, kept)


def believed_coefficients(plan: Plan, tile: Rect, component: int, layers: int) -> tuple[Pyramid, Pyramid]:
    """One component's coefficients, and what the first `layers` layers hold of them."""
    pixels, columns = plan.image.rows[tile.top : tile.bottom], slice(tile.left, tile.right)
    samples = plan.samples(pixels, component, columns)
    original = plan.components[component].wavelet.analyse(samples, plan.partition.levels, tile[:2])
    believed = dict(original)
    weights = plan.cell_weights(pixels, columns)
    for resolution in geometry.resolutions(tile, plan.partition):
        for band in resolution.bands:
            name = (band.orientation, band.level)
            if original[name].size:
                grid = block_grid(band.rect, band.block_bits)
                targets = plan.components[component].bands[name].targets(original[name], grid, weights[band.level])
                believed[name] = _believed(original[name], band, grid, targets, plan, layers)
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


class Patches:
    """Small parts of one untiled image as a decoder would show them, under any number of plans of one chain.

    Code-blocks are independent, so only those that reach a patch are coded. The transform is done once.
    """

    _MARGIN_PX = 160  # five levels of the 9/7 wavelet reach 124 pixels

    def __init__(self, plan: Plan) -> None:
        pixels, levels = plan.image.pixels(), plan.partition.levels
        self._whole = Rect(0, 0, plan.image.width, plan.image.height)
        self._weights = plan.cell_weights(pixels, slice(0, plan.image.width))
        self._pyramids = [
            component.wavelet.analyse(plan.samples(pixels, index, slice(0, plan.image.width)), levels)
            for index, component in enumerate(plan.components)
        ]

    def _band(self, plan: Plan, component: int, band: geometry.Band, wanted: Rect) -> np.ndarray:
        name, cells, (x_bits, y_bits) = (band.orientation, band.level), wanted.cells(band.block_bits), band.block_bits
        if not cells.width:
            return np.empty((wanted.height, wanted.width), np.float32)
        right, bottom = min(cells.right << x_bits, band.rect.right), min(cells.bottom << y_bits, band.rect.bottom)
        blocks = Rect(cells.left << x_bits, cells.top << y_bits, right, bottom)
        samples = np.ascontiguousarray(_cut(self._pyramids[component][name], band.rect, blocks))
        grid = block_grid(blocks, band.block_bits)
        targets = plan.components[component].bands[name].targets(samples, grid, self._weights[band.level], blocks[:2])
        return _cut(_believed(samples, band, grid, targets, plan, 1), blocks, wanted)

    def pixels(self, plan: Plan, patch: Rect) -> np.ndarray:
        """Of the first layer."""
        margin, whole = self._MARGIN_PX, self._whole
        left, top = (max(0, corner - margin) for corner in patch[:2])
        window = Rect(left, top, min(whole.right, patch.right + margin), min(whole.bottom, patch.bottom + margin))
        bands = [band for resolution in geometry.resolutions(whole, plan.partition) for band in resolution.bands]
        planes = []
        for index, component in enumerate(plan.components):
            pyramid = {
                (band.orientation, band.level): self._band(plan, index, band, window.band(band.orientation, band.level))
                for band in bands
            }
            planes.append(_cut(component.wavelet.synthesise(pyramid, window[:2]), window, patch))
        pixels = as_pixels(plan.image, planes, plan.components[0].wavelet.rounded)
        return pixels.astype(sample_type(plan.image.depth_bits, plan.image.signed))
