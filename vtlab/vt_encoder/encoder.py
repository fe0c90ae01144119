"""Encoding one image to a stream, writing each tile as it is done."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from vtlab.data.images.image import COLOUR_CHANNELS, Image, not_kept
from vtlab.vt_encoder.codestream import box_writer, boxes, markers
from vtlab.vt_encoder.codestream.comment import LayerRecord, format_comment
from vtlab.vt_encoder.codestream.geometry import ORDERS
from vtlab.vt_encoder.codestream.tile_parts import DIVISIONS, MOST_PARTS_IN_FFMPEG, Division, tile_parts
from vtlab.vt_encoder.planning.layout import coding_flags
from vtlab.vt_encoder.planning.options import Options, thread_count
from vtlab.vt_encoder.planning.plan import Plan, make_plan
from vtlab.vt_encoder.rated_tiles import RatedTiles, rate_notes
from vtlab.vt_encoder.tiles import BandKey, CodedTile, code_blocks, each_tile, packed, packet_layout

NO_PLACE = "for which a bare codestream has no place; use .jp2"
_LONG_BOX_SAMPLES = 2**30  # past this, the codestream's box might need a 64-bit length


@dataclass(frozen=True)
class Encoded:
    """What was written. `layer_bytes[n]` is the file less the packets of the layers after n + 1."""

    layer_bytes: tuple[int, ...]
    records: tuple[LayerRecord, ...]
    warnings: tuple[str, ...]
    band_bytes: dict[BandKey, np.ndarray]


def main_header(plan: Plan) -> bytes:
    image, layout, first = plan.image, plan.options.layout, plan.components[0]
    reversible, flags = first.wavelet.rounded, coding_flags(layout)
    tile_size = (plan.options.profile and layout.tile) or plan.tile_size  # a profile's, even past the image's edges
    header = markers.SOC + markers.image_size(
        (image.width, image.height), tile_size, image.channels, image.depth_bits, image.signed
    )
    header += markers.coding_style(
        plan.partition, reversible, flags, layout.order, len(plan.records), plan.transforms_colour
    )
    bodies = [
        markers.quantization([band.step_size for band in component.bands.values()], component.wavelet.rounded)
        for component in plan.components
    ]
    header += markers.segment(markers.QCD, bodies[0])
    for index, (component, body) in enumerate(zip(plan.components, bodies, strict=True)):
        if component.wavelet.rounded != reversible:
            header += markers.component_coding_style(index, plan.partition, component.wavelet.rounded, flags)
        if body != bodies[0]:
            header += markers.segment(markers.QCC, bytes([index]) + body)
    untrue = plan.options.profile.lossless_label if plan.options.profile and not plan.records[-1].lossless else None
    comments = [format_comment(plan.records), *(text for text in plan.options.comments if text != untrue)]
    return header + b"".join(map(markers.comment, comments))


def _coded_tiles(plan: Plan, threads: int) -> Iterator[CodedTile]:
    return each_tile(plan, threads, lambda tile, pixels, run: packed(plan, tile, code_blocks(plan, tile, pixels, run)))


def _prequantized(image: Image, options: Options) -> Image:
    if options.ciwam is None or not image.is_grey_or_rgb or image.measurement:
        return image
    from vtlab.chain.ciwam import perceived_image

    pixels, colours = image.pixels().copy(), COLOUR_CHANNELS[image.colour]
    lowest = -(1 << image.depth_bits - 1) if image.signed else 0
    perceived = perceived_image(pixels[:, :, :colours].astype(np.float32) - lowest, options.ciwam.ppd)
    pixels[:, :, :colours] = np.clip(np.rint(perceived), 0, image.peak) + lowest
    warning = (
        "CIWaM changed the image before coding, so this file's error may be above the thresholds. Leave out --ciwam "
        "to meet them"
    )
    return dataclasses.replace(image, rows=pixels, warnings=(*image.warnings, warning))


def _container_start(image: Image, options: Options, boxed: bool) -> tuple[bytes, list[str]]:
    xml, notes = options.xml, list[str]()
    if options.profile:
        xml, notes = options.profile.meet(image, options.profile_settings(), xml, boxed)
    if boxed:
        leading, warnings = box_writer.leading_boxes(image)
        return leading + (boxes.box(b"xml ", xml) if xml else b""), warnings + notes
    labels = [
        f"the {name} label" for name in (([] if image.is_grey_or_rgb else [image.colour_name]) + list(image.extras))
    ]
    lost = not_kept(image.metadata.names() + labels + ["the XML box"] * bool(options.xml))
    return b"", [f"{warning}, {NO_PLACE}" for warning in lost] + notes


def part_count(plan: Plan) -> int:
    """The tile-parts of the whole image, which TLM needs room for before any is coded."""
    tiles = [tile for row in plan.tile_rows() for tile in row]
    if plan.options.layout.tile_parts is None:
        return len(tiles)
    return sum(len(packet_layout(plan, tile)[1].edges) - 1 for tile in tiles)


def _division_notes(options: Options, divisions: set[Division]) -> list[str]:
    order, by, notes = options.layout.order, options.layout.tile_parts or "", []
    if any(division.is_mixed for division in divisions):
        suited = next(other for other in ORDERS if other.startswith(by))
        notes.append(
            f"the order {order} keeps switching between {DIVISIONS[by]}s, which would need too many tile-parts. A new "
            f"part therefore begins only where each {DIVISIONS[by]} first appears; use --order {suited}"
        )
    if (most := max(len(division.edges) - 1 for division in divisions)) > MOST_PARTS_IN_FFMPEG:
        notes.append(
            f"a tile has {most} parts, and FFmpeg reads at most {MOST_PARTS_IN_FFMPEG}. If FFmpeg must read the file, "
            "choose --tile-parts so that there are fewer"
        )
    return notes


def encode_image(image: Image, options: Options, out: BinaryIO, boxed: bool, threads: int | None) -> Encoded:
    """Write a JP2 file, or a bare codestream, from the start of a stream that can seek."""
    leading, warnings = _container_start(image, options, boxed)
    plan = make_plan(_prequantized(image, options), options)
    layout = options.layout
    long_box = image.width * image.height * image.channels > _LONG_BOX_SAMPLES
    unknown_lengths = [(0, 0)] * part_count(plan) if layout.tlm else []  # they are filled in at the end

    def front(plan: Plan, part_lengths: list[tuple[int, int]]) -> bytes:
        header = main_header(plan) + (markers.tile_lengths(part_lengths) if layout.tlm else b"")
        size = len(header) + sum(length for _, length in part_lengths) + len(markers.EOC)
        return leading + (boxes.box_header(b"jp2c", size, long_box) if boxed else b"") + header

    tiles: Iterable[CodedTile]
    if options.rates:
        tiles = RatedTiles(plan, thread_count(threads), lambda cut: len(front(cut, unknown_lengths) + markers.EOC))
        plan = tiles.plan
    else:
        tiles = _coded_tiles(plan, thread_count(threads))
    out.seek(0)
    out.write(front(plan, unknown_lengths))
    part_lengths, divisions, packet_bytes = [], set(), np.zeros(len(plan.records), np.int64)
    band_bytes: dict[BandKey, np.ndarray] = {}
    for index, (packets, division, tile_band_bytes) in enumerate(tiles):
        for part in tile_parts(index, packets.sizes, division.edges, layout.plt):
            out.write(part.header)
            out.write(packets.data[part.data].data)
            part_lengths.append((index, part.size_bytes))
        divisions.add(division)
        np.add.at(packet_bytes, packets.layers, packets.sizes)
        band_bytes.update({key: band_bytes.get(key, 0) + size for key, size in tile_band_bytes.items()})
    out.write(markers.EOC)
    layer_bytes = out.tell() - packet_bytes.sum() + packet_bytes.cumsum()
    out.seek(0)
    out.write(front(plan, part_lengths))
    warnings += rate_notes(plan.records, layer_bytes.tolist(), image.width * image.height)
    every_warning = (*plan.image.warnings, *plan.notes, *warnings, *_division_notes(options, divisions))
    return Encoded(tuple(layer_bytes.tolist()), plan.records, every_warning, band_bytes)
