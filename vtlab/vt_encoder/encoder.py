"""Encoding one image to a stream, writing each tile as it is done."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from vtlab.data.images.image import COLOUR_CHANNELS, Image, not_kept
from vtlab.vt_encoder.codestream import box_writer, boxes, markers
from vtlab.vt_encoder.codestream.comment import LayerRecord, format_comment
from vtlab.vt_encoder.planning.options import Options, thread_count
from vtlab.vt_encoder.planning.plan import Plan, make_plan
from vtlab.vt_encoder.tiles import BandKey, CodedTile, code_tile

_LONG_BOX_SAMPLES = 2**30  # past this, the codestream's box might need a 64-bit length


@dataclass(frozen=True)
class Encoded:
    """What was written. `layer_bytes[n]` is the file less the packets of the layers after n + 1."""

    layer_bytes: tuple[int, ...]
    records: tuple[LayerRecord, ...]
    warnings: tuple[str, ...]
    band_bytes: dict[BandKey, np.ndarray]


def _main_header(plan: Plan) -> bytes:
    image, layout, first = plan.image, plan.options.layout, plan.components[0]
    reversible = first.wavelet.rounded
    header = markers.SOC + markers.image_size(
        (image.width, image.height), plan.tile_size, image.channels, image.depth_bits, image.signed
    )
    header += markers.coding_style(plan.partition, reversible, layout.order, len(plan.records), plan.transforms_colour)
    bodies = [
        markers.quantization([band.step_size for band in component.bands.values()], component.wavelet.rounded)
        for component in plan.components
    ]
    header += markers.segment(markers.QCD, bodies[0])
    for index, (component, body) in enumerate(zip(plan.components, bodies, strict=True)):
        if component.wavelet.rounded != reversible:
            header += markers.component_coding_style(index, plan.partition, component.wavelet.rounded)
        if body != bodies[0]:
            header += markers.segment(markers.QCC, bytes([index]) + body)
    return header + markers.comment(format_comment(plan.records))


def _coded_tiles(plan: Plan, threads: int) -> Iterator[CodedTile]:
    """Threads share out the tiles of a row where it has enough, and otherwise the strips of each tile."""
    with contextlib.ExitStack() as stack:
        run = stack.enter_context(ThreadPoolExecutor(threads)).map if threads > 1 else map
        for row in plan.tile_rows():
            pixels = plan.image.rows[row[0].top : row[0].bottom]
            if len(row) >= 2 * threads:
                yield from run(functools.partial(code_tile, plan, pixels=pixels), row)
            else:
                yield from (code_tile(plan, tile, pixels, run) for tile in row)


def _prequantized(image: Image, options: Options) -> Image:
    if options.ciwam is None or not image.is_grey_or_rgb:
        return image
    from vtlab.chain.ciwam import perceived_image

    pixels, colours = image.pixels().copy(), COLOUR_CHANNELS[image.colour]
    lowest = -(1 << image.depth_bits - 1) if image.signed else 0
    perceived = perceived_image(pixels[:, :, :colours].astype(np.float32) - lowest, options.ciwam.ppd)
    pixels[:, :, :colours] = np.clip(np.rint(perceived), 0, image.peak) + lowest
    warning = "CIWaM changed the image before coding, so the thresholds no longer vouch for this file"
    return dataclasses.replace(image, rows=pixels, warnings=(*image.warnings, warning))


def _container_start(image: Image, boxed: bool) -> tuple[bytes, list[str]]:
    if boxed:
        return box_writer.leading_boxes(image)
    labels = [
        f"the {name} label" for name in (([] if image.is_grey_or_rgb else [image.colour_name]) + list(image.extras))
    ]
    lost = not_kept(image.metadata.names() + labels)
    return b"", [f"{warning}, for which a bare codestream has no place; use .jp2" for warning in lost]


def encode_image(image: Image, options: Options, out: BinaryIO, boxed: bool, threads: int | None) -> Encoded:
    """Write a JP2 file, or a bare codestream, from the start of a stream that can seek."""
    plan = make_plan(_prequantized(image, options), options)
    layout, tile_count = options.layout, sum(map(len, plan.tile_rows()))
    leading, warnings = _container_start(image, boxed)
    long_box = image.width * image.height * image.channels > _LONG_BOX_SAMPLES
    main_header = _main_header(plan)

    def write_front(tile_lengths: list[int]) -> None:
        header = main_header + (markers.tile_lengths(tile_lengths) if layout.tlm else b"")
        size = len(header) + sum(tile_lengths) + len(markers.EOC)
        out.seek(0)
        out.write(leading + (boxes.box_header(b"jp2c", size, long_box) if boxed else b"") + header)

    write_front([0] * tile_count)  # the lengths are filled in at the end
    tile_lengths, packet_bytes = [], np.zeros(len(plan.records), np.int64)
    band_bytes: dict[BandKey, np.ndarray] = {}
    for index, (packets, tile_band_bytes) in enumerate(_coded_tiles(plan, thread_count(threads))):
        lengths = markers.packet_lengths(packets.sizes.tolist()) if layout.plt else b""
        header = markers.tile_header(index, lengths, len(packets.data))
        out.write(header)
        out.write(packets.data.data)
        tile_lengths.append(len(header) + len(packets.data))
        np.add.at(packet_bytes, packets.layers, packets.sizes)
        band_bytes.update({key: band_bytes.get(key, 0) + size for key, size in tile_band_bytes.items()})
    out.write(markers.EOC)
    layer_bytes = out.tell() - packet_bytes.sum() + packet_bytes.cumsum()
    write_front(tile_lengths)
    every_warning = (*plan.image.warnings, *plan.notes, *warnings)
    return Encoded(tuple(layer_bytes.tolist()), plan.records, every_warning, band_bytes)
