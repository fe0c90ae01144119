"""`vtlab.info` and `vtlab.verify`, which the commands of those names share."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TypedDict, cast

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputWarning, JobError
from vtlab.data.files import naming
from vtlab.data.table_files import Tables, load_tables
from vtlab.vt_encoder.reading.dicom_check import verify_dicom
from vtlab.vt_encoder.reading.dicom_file import describe_dicom, is_dicom_file
from vtlab.vt_encoder.reading.info import describe
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000
from vtlab.vt_encoder.reading.verify import Verification, VerifiedLayer, verify_file


class _OfDicom(TypedDict, total=False):
    frames: int
    transfer_syntax: str
    transfer_syntax_name: str
    lossy_compression: bool


class LayerInfo(TypedDict, total=False):
    """Sizes are absent where layers cannot be told apart. The rest is the layer's line in the comment, if any."""

    layer: int
    bytes: int
    added_bytes: int
    bits_per_pixel: float
    lossless: bool
    table: str
    checksum: str
    source: str
    rule: str
    ppd: str
    scale: str
    tolerance: str
    rate: str
    void: str
    changed: str
    window: str
    complete: str


class FileInfo(_OfDicom):
    format: str
    bytes: int
    width: int
    height: int
    components: int
    depth_bits: int
    signed: bool
    colour: str
    chain: str
    levels: int
    tile: list[int]
    block: list[int]
    order: str
    precincts: list[list[int]]
    sop: bool
    eph: bool
    segmentation_symbols: bool
    bypass: bool
    plt: bool
    tlm: bool
    tile_parts: int
    metadata: list[str]
    threshold_layer: int | None
    lossless: bool | None
    changes: list[str]
    unread_feature: str | None
    comments: list[str]
    layers: list[LayerInfo]


def info(source: str | Path | bytes, *, max_pixels: int | None = limits.MAX_PIXELS) -> FileInfo:
    """The layout and layers of a JPEG 2000 or DICOM file, or its bytes, as `vtlab info --json` prints them.

    Sizes are [width, height] in pixels. `threshold_layer` counts from 1, and is None if no layer meets a table.
    It and `lossless` repeat what the file says of itself, so both are None for another encoder's; `verify` checks.

    >>> import numpy as np, vtlab
    >>> found = vtlab.info(vtlab.encode(np.zeros((60, 80), np.uint8)))
    >>> found["width"], len(found["layers"]), found["threshold_layer"], found["lossless"]
    (80, 2, 1, True)
    """
    source = Path(source) if isinstance(source, str) else source
    if is_dicom_file(source):
        return cast(FileInfo, describe_dicom(source, max_pixels))
    if not isinstance(source, Path):
        return cast(FileInfo, describe(Jpeg2000.parse(source, max_pixels)))
    with naming(source):
        return cast(FileInfo, describe(Jpeg2000.read(source, max_pixels)))


def check(
    source: Path | bytes, original: Path | np.ndarray, page: int | None, max_pixels: int | None, table: Tables = ()
) -> tuple[Verification, JobError | None]:
    """What was found, and the error to raise if the two do not match."""
    found = (verify_dicom if is_dicom_file(source) else verify_file)(
        source, original, page, max_pixels, load_tables(table)
    )
    name = source if isinstance(source, Path) else "the file"
    against = original if isinstance(original, Path) else "the pixels"
    return found, JobError(f"{name} does not match {against}: {found.failure}.") if found.failure else None


def verify(
    source: str | Path | bytes,
    original: str | Path | np.ndarray,
    *,
    page: int | None = None,
    max_pixels: int | None = limits.MAX_PIXELS,
    table: Tables = (),
) -> list[VerifiedLayer]:
    """Decode each layer of a JPEG 2000 file or its bytes through OpenJPEG, and give its error against the original.

    `original` is an image file, or pixels as for `encode`. Where `vtlab verify` would fail, this raises `JobError`:
    the sizes or colour spaces differ, or a layer is not what it claims to be: lossless, or within a table's thresholds.
    Give `table` if that table is not built in. What cannot be checked gives an `InputWarning`. Another encoder's file
    makes no claim and passes with any error, so look at the last layer's `max_error` before you delete an original.

    >>> import numpy as np, vtlab
    >>> pixels = np.random.default_rng(1).integers(0, 256, (60, 80), dtype=np.uint8)
    >>> [layer.max_error == 0 for layer in vtlab.verify(vtlab.encode(pixels), pixels)]
    [False, True]
    """
    found, error = check(
        Path(source) if isinstance(source, str) else source,
        Path(original) if isinstance(original, str) else original,
        page,
        max_pixels,
        table,
    )
    for warning in found.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    if error:
        raise error
    return found.layers
