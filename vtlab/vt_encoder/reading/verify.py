"""Checking a file against its original, with OpenJPEG as the decoder."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming
from vtlab.data.images.image import Image
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.inputs import open_pages
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000

_COMPARED_ROWS = 64


@dataclass(frozen=True)
class LayerError:
    layer: int
    max_error: int
    rms_error: float
    psnr_db: float
    claims_lossless: bool


@dataclass(frozen=True)
class Verification:
    layers: list[LayerError]
    failure: str | None


def _compare(decoded: Image, original: Image) -> tuple[int, float]:
    """The largest and the RMS error."""
    largest, squares = 0, 0.0
    expected = original.pixels()
    for top in range(0, original.height, _COMPARED_ROWS):
        error = decoded.rows[top : top + _COMPARED_ROWS].astype(float) - expected[top : top + _COMPARED_ROWS]
        largest, squares = max(largest, int(np.abs(error).max())), squares + float(np.square(error).sum())
    return largest, math.sqrt(squares / expected.size)


def verify_image(file: Jpeg2000, original: Image) -> Verification:
    records, errors, count = file.records(), [], file.layer_count
    # Where layers cannot be told apart, the whole file can still be checked.
    for layer in range(count if file.stream.opaque_feature() else 1, count + 1):
        decoded = decode_image(file, layer)
        if decoded.rows.shape != original.rows.shape:
            ours, theirs = (f"{i.width}×{i.height} with {i.channels} channels" for i in (decoded, original))
            return Verification([], f"the sizes differ: the file is {ours}, and the original {theirs}")
        largest, rms = _compare(decoded, original)
        psnr_db = 20 * math.log10(decoded.peak / rms) if rms else math.inf
        errors.append(LayerError(layer, largest, rms, psnr_db, layer <= len(records) and records[layer - 1].lossless))
    broken = (e for e in errors if e.claims_lossless and e.max_error)
    failures = (f"layer {e.layer} claims to be lossless, but is off by up to {e.max_error}" for e in broken)
    return Verification(errors, next(failures, None))


def verify_file(
    path: Path, original: Path, page: int | None = None, max_pixels: int | None = limits.MAX_PIXELS
) -> Verification:
    """Of an original with several pages, take `page`, or the one in a name like `scan-0002.jp2`."""
    file = Jpeg2000.read(path, max_pixels)
    numbered = re.search(r"-([0-9]{4})$", path.stem)
    for image in open_pages(original, max_pixels):
        if image.page == (page or (int(numbered.group(1)) if numbered and image.page_count > 1 else 1)):
            with naming(path):
                return verify_image(file, image)
    raise InputError(f"{original}: it has no such page. Choose one with --page.")
