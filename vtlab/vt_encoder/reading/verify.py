"""Checking a file against its original, with OpenJPEG as the decoder."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vtlab.chain.distortion import decibels
from vtlab.data import limits
from vtlab.data.files import naming
from vtlab.data.images.image import COLOUR_CHANNELS, YCC, Image, image_from_array
from vtlab.data.tables import Table
from vtlab.vt_encoder.changes.wanted import as_recorded, change_notes
from vtlab.vt_encoder.codestream.indexes import index_faults
from vtlab.vt_encoder.codestream.packet_reader import BlockPasses
from vtlab.vt_encoder.reading.container_check import label_differences, structure_faults
from vtlab.vt_encoder.reading.decode import decode_image, decodes_in_pieces
from vtlab.vt_encoder.reading.inputs import original_page
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000
from vtlab.vt_encoder.reading.layer_claims import LayerCheck, layer_doubts
from vtlab.vt_encoder.reading.pieces import pieces

_COMPARED_ROWS = 64


@dataclass(frozen=True)
class VerifiedLayer:
    """The error of the layers up to `layer`, counted from 1, in stored values. `psnr_db` is infinite if it is 0.

    >>> import numpy as np, vtlab
    >>> pixels = np.zeros((8, 8), np.uint8)
    >>> vtlab.verify(vtlab.encode(pixels), pixels)[-1]
    VerifiedLayer(layer=2, max_error=0, rms_error=0.0, psnr_db=inf, claims_lossless=True)
    """

    layer: int
    max_error: int
    rms_error: float
    psnr_db: float
    claims_lossless: bool


@dataclass(frozen=True)
class Verification:
    layers: list[VerifiedLayer]
    failure: str | None
    warnings: tuple[str, ...] = ()


class _Tally:
    """One layer's error, gathered piece by piece."""

    def __init__(self, channels: int) -> None:
        self.largest, self.squares, self.samples = np.zeros(channels), 0.0, 0

    def add(self, decoded: np.ndarray, expected: np.ndarray) -> None:
        for top in range(0, len(expected), _COMPARED_ROWS):
            rows = slice(top, top + _COMPARED_ROWS)
            error = np.abs(np.subtract(decoded[rows], expected[rows], dtype=np.int32))
            self.largest = np.maximum(self.largest, error.max(axis=0).max(axis=0))
            self.squares += float(np.einsum("ijk,ijk->", error, error, dtype=np.int64))
        self.samples += expected.size


def _compared(
    file: Jpeg2000, original: Image, layers: range, checks: dict[int, LayerCheck]
) -> tuple[Image, list[_Tally]] | str:
    """The last piece that was decoded, which has the file's labels, and each layer's error. Or why there is none."""
    keep_ycc, area = original.colour == YCC, file.stream.area
    tallies = [_Tally(original.channels) for _ in layers]
    held = -1, np.empty(0)  # the original's rows for one row of pieces
    for piece in pieces(file) if decodes_in_pieces(file, keep_ycc) else [file]:
        left, top, right, bottom = np.subtract(piece.stream.area, area[:2] * 2).tolist()
        passes: dict[int, BlockPasses] = {}
        for layer, tally in zip(layers, tallies, strict=True):
            decoded = decode_image(piece, min(layer, piece.layer_count), keep_ycc)
            shape = decoded.rows.shape if piece is file else (area.height, area.width, decoded.channels)
            if mismatch := _mismatch(decoded, shape, original, bool(file.container.before)):
                return mismatch
            if piece is file:  # subsampling can make it smaller than its area
                top, bottom, left, right = 0, original.height, 0, original.width
            if held[0] != top:
                held = top, original.rows[top:bottom]
            tally.add(decoded.pixels(), held[1][:, left:right])
            if layer in checks:
                checks[layer].add(piece.stream, decoded.pixels(), held[1], passes)
    return decoded, tallies


def _mismatch(decoded: Image, shape: tuple[int, ...], original: Image, is_labelled: bool) -> str | None:
    """Why a file of this `shape` cannot be compared with the original sample by sample."""
    if shape != original.rows.shape:
        ours, theirs = (f"{wide}×{tall} with {count} channels" for tall, wide, count in (shape, original.rows.shape))
        return f"the sizes differ: the file is {ours}, and the original {theirs}"
    if is_labelled and (decoded.colour, decoded.colour_parameters) != (original.colour, original.colour_parameters):
        return (
            f"the colour spaces differ: the file's is {decoded.colour_name}, and the original's {original.colour_name}"
        )
    return None


def verify_image(
    file: Jpeg2000, original: Image, just_written: bool = True, tables: Sequence[Table] = ()
) -> Verification:
    """A file that was just written from `original` must also carry its labels and metadata. For any other,
    which may be checked against a copy in another format, such a difference is a warning. The comment may
    name built-in tables, or `tables`."""
    records, errors, count = file.records(), [], file.layer_count
    faults, boxed = structure_faults(file) + index_faults(file.stream), bool(file.container.before)
    if faults and (just_written or records):
        return Verification([], faults[0])
    failures = []
    # Where layers cannot be told apart, the whole file can still be checked.
    layers = range(count if file.stream.opaque_feature() else 1, count + 1)
    void = next((record.void for record in records if record.void), None)  # older files name it on some layers only
    checks = {
        layer: LayerCheck(file.stream, layer, dataclasses.replace(record, void=void), original, tables)
        for layer, record in enumerate(records, start=1)
        if layer in layers and not (record.lossless or record.complete)
    }
    if isinstance(compared := _compared(file, original, layers, checks), str):
        return Verification([], compared)
    decoded, tallies = compared
    for layer, tally in zip(layers, tallies, strict=True):
        by_channel, rms = tally.largest, math.sqrt(tally.squares / tally.samples)
        largest, claims_lossless = int(by_channel.max()), layer <= len(records) and records[layer - 1].lossless
        errors.append(VerifiedLayer(layer, largest, rms, decibels(rms**2, decoded.peak), claims_lossless))
        if claims_lossless and largest:
            failures.append(f"layer {layer} claims to be lossless, but is off by up to {largest}")
        elif largest and layer <= len(records) and records[layer - 1].complete:
            failures.append(f"layer {layer} claims to hold the changed image, but is off by up to {largest}")
        elif records and by_channel[COLOUR_CHANNELS[original.colour] :].any():
            failures.append(f"the alpha or extra channels are not exact in layer {layer}")
        elif largest and original.measurement and records:
            failures.append(f"it holds {original.measurement}, which is not exact in layer {layer}")
    inexact = [checks[error.layer] for error in errors if error.max_error and error.layer in checks]
    failures += [check.failure for check in inexact if check.failure]
    doubts = layer_doubts(() if failures else inexact, checks.get(count))
    if errors[-1].max_error and not records:
        doubts.append("the file does not say how exact it is meant to be. Its error is listed, and you must judge it")
    differences = [
        f"the file and the original differ in {name}" for name in label_differences(decoded, original, boxed)
    ]
    if just_written:
        return Verification(errors, next(iter(failures + differences), None))
    return Verification(errors, next(iter(failures), None), (*faults, *doubts, *differences, *change_notes(records)))


def verify_file(
    source: Path | bytes,
    original: Path | np.ndarray,
    page: int | None = None,
    max_pixels: int | None = limits.MAX_PIXELS,
    tables: Sequence[Table] = (),
) -> Verification:
    path = source if isinstance(source, Path) else None
    file = (
        Jpeg2000.read(source, max_pixels, mapped=True)
        if isinstance(source, Path)
        else Jpeg2000.parse(source, max_pixels)
    )
    if isinstance(original, Path):
        image = original_page(original, path, page, max_pixels)
    else:
        image, depth_bits = image_from_array(original), file.stream.components[0].depth_bits
        if image.depth_bits - 8 < depth_bits < image.depth_bits:  # an array knows only the size of its words
            image = dataclasses.replace(image, depth_bits=depth_bits)
    with naming(path) if path else contextlib.nullcontext():
        return verify_image(file, as_recorded(image, file.records()), False, tables)
