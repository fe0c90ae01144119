"""Checking a JPEG 2000 DICOM file against its original: every frame, and what the header claims of them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from vtlab.chain.distortion import decibels
from vtlab.data.errors import InputError
from vtlab.data.images import conversions
from vtlab.data.images.dicom.pages import DicomFile
from vtlab.data.images.image import Image, image_from_array
from vtlab.data.images.refusals import decoding
from vtlab.data.images.request import Request
from vtlab.data.layer_choice import LayerChoice
from vtlab.data.tables import Table
from vtlab.vt_encoder.codestream.comment import LayerRecord
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.dicom_file import (
    blaming,
    frame_of,
    frames_of,
    is_dicom_file,
    open_dicom,
    photometric_interpretation,
)
from vtlab.vt_encoder.reading.inputs import open_pages
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000, with_layers
from vtlab.vt_encoder.reading.verify import Verification, VerifiedLayer, verify_image

_NAMED_ATTRIBUTES = 5


def _pooled(frames: Sequence[Sequence[VerifiedLayer]], peak: int) -> list[VerifiedLayer]:
    """Each layer's error over all frames. One with fewer layers counts by its last."""
    pooled = []
    for index in range(max(map(len, frames))):
        errors = [own[min(index, len(own) - 1)] for own in frames]
        rms = math.sqrt(sum(error.rms_error**2 for error in errors) / len(errors))
        psnr_db = decibels(rms**2, peak)
        claims_lossless = all(error.claims_lossless for error in errors)
        pooled.append(
            VerifiedLayer(max(e.layer for e in errors), max(e.max_error for e in errors), rms, psnr_db, claims_lossless)
        )
    return pooled


def _frame_fault(file: DicomFile, frame: Jpeg2000, largest_error: int) -> str | None:
    dataset, first = file.dataset, frame.stream.components[0]
    if photometric_interpretation(frame, dataset.PhotometricInterpretation) != dataset.PhotometricInterpretation:
        return f"its header says {dataset.PhotometricInterpretation}, which is not how its colours are coded"
    if frame.records() and (first.depth_bits, first.signed) != (
        dataset.BitsStored,
        dataset.get("PixelRepresentation", 0),
    ):
        return "its header and its codestream disagree on the bit depth or sign"
    if largest_error and file.frames.claims_lossless:
        return f"its transfer syntax claims to be lossless, but it is off by up to {largest_error}"
    if largest_error and dataset.get("LossyImageCompression") != "01":
        return "it is lossy, and its LossyImageCompression does not say so"
    return None


def _verify_frames(
    file: DicomFile, originals: Iterable[Image], max_pixels: int | None, tables: Sequence[Table]
) -> Verification:
    """`originals` are in the file's own terms, and know their frame as their `page`."""
    errors, failures, warnings = [], [], list[str]()
    for original in originals:
        if original.page_count != file.frames.count:
            return Verification([], f"it has {file.frames.count} frames, and the original {original.page_count}")
        frame = dataclasses.replace(frame_of(file, original.page - 1, max_pixels), as_shown=None)
        check = verify_image(frame, original, False, tables)
        if failure := check.failure or _frame_fault(file, frame, check.layers[-1].max_error):
            failures.append(failure + f" (frame {original.page})" * (file.frames.count > 1))
        if not check.layers:
            return Verification([], failures[0])
        errors.append(check.layers)
        warnings += check.warnings
    layers = _pooled(errors, (1 << file.dataset.BitsStored) - 1)
    return Verification(layers, next(iter(failures), None), tuple(dict.fromkeys(warnings)))


def _colour_space(file: DicomFile) -> str:
    colour = file.frames.colour(0)
    return colour if not colour.startswith("YBR") else "RGB" if file.frames.ycc_means_rgb else "YBR_FULL"


def verify_against_dicom(
    file: DicomFile,
    original: DicomFile,
    originals: Iterable[Image],
    just_written: bool,
    max_pixels: int | None,
    tables: Sequence[Table],
) -> Verification:
    """Later, the header of either may have been edited, so only what changes the picture fails."""
    from vtlab.data.images.dicom.header import header_differences

    check = _verify_frames(file, originals, max_pixels, tables)
    differences = header_differences(file.dataset, original.dataset, not file.frames.claims_lossless)
    if _colour_space(file) != _colour_space(original):
        differences["PhotometricInterpretation"] = True
    failing = [name for name, is_shown in differences.items() if is_shown or just_written]
    names = failing or list(differences)
    more = f" and {len(names) - _NAMED_ATTRIBUTES} more" * (len(names) > _NAMED_ATTRIBUTES)
    said = [f"the headers differ in {', '.join(names[:_NAMED_ATTRIBUTES])}{more}"] * bool(names)
    failures = [*filter(None, [check.failure]), *(said if failing else [])]
    if check.layers and check.layers[-1].max_error and file.dataset.SOPInstanceUID == original.dataset.SOPInstanceUID:
        failures.append("it is lossy, and has the original's instance UID")
    if original.was_lossy and file.dataset.get("LossyImageCompression") != "01":
        failures.append("the original was compressed with loss, and its LossyImageCompression does not say so")
    return Verification(check.layers, next(iter(failures), None), (*check.warnings, *([] if failing else said)))


def stored_frames(path: Path, dicom: DicomFile, page: int | None = None) -> Iterator[Image]:
    with decoding(path):
        for number in Request(page=page).pages(dicom.frames.count):
            dicom.frames.extras(number - 1)  # refuses a frame that hides another
            yield dicom.stored(number - 1)


def _in_terms_of(file: DicomFile, page: Image) -> Image:
    if file.frames.colour(0) == "PALETTE COLOR":
        raise InputError("its samples are a palette's indices. Give the DICOM file that it was made from.")
    return conversions.inverted(page, "") if page.page <= file.frames.count and file.inversion(page.page - 1) else page


def _by_frame(file: DicomFile, pixels: np.ndarray) -> np.ndarray:
    has_frames = pixels.ndim == 3 + (file.dataset.SamplesPerPixel > 1) and file.frames.count > 1
    return pixels if has_frames else pixels[None]


def _array_frames(file: DicomFile, pixels: np.ndarray, page: int | None) -> Iterator[Image]:
    frames = _by_frame(file, pixels)
    for number in Request(page=page).pages(len(frames)):
        image = image_from_array(frames[number - 1])
        yield dataclasses.replace(image, depth_bits=file.dataset.BitsStored, page=number, page_count=len(frames))


def verify_dicom(
    source: Path | bytes, original: Path | np.ndarray, page: int | None, max_pixels: int | None, tables: Sequence[Table]
) -> Verification:
    """Every frame, or only `page`. An array holds stored values, and a file in another format is as it is shown."""
    file = open_dicom(source, max_pixels)
    dicom = open_dicom(original, max_pixels) if isinstance(original, Path) and is_dicom_file(original) else None
    with blaming(source):
        if not isinstance(original, Path):
            return _verify_frames(file, _array_frames(file, np.asarray(original), page), max_pixels, tables)
        if dicom:
            return verify_against_dicom(file, dicom, stored_frames(original, dicom, page), False, max_pixels, tables)
        shown = (_in_terms_of(file, one) for one in open_pages(original, max_pixels, page))
        return _verify_frames(file, shown, max_pixels, tables)


def _shown_originals(
    file: DicomFile, original: Path | np.ndarray, page: int | None, max_pixels: int | None
) -> Iterator[Image]:
    if isinstance(original, Path):
        return open_pages(original, max_pixels, page)
    frames = _by_frame(file, original)
    numbers = Request(page=page).pages(len(frames))
    return (dataclasses.replace(file.shown(n - 1, frames[n - 1]), page_count=len(frames)) for n in numbers)


def shown_frames(
    path: Path, original: Path | np.ndarray, layers: LayerChoice, page: int | None, max_pixels: int | None
) -> Iterator[tuple[Image, list[LayerRecord], Image]]:
    """Each frame as it is shown, with its records and its original. The file may be in any transfer syntax."""
    file = open_dicom(path, max_pixels)
    with blaming(path):
        is_coded = file.frames.is_jpeg_2000 or layers is not None
        coded = with_layers(frames_of(file, max_pixels), layers) if is_coded else []
    for before in _shown_originals(file, original, page, max_pixels):
        with blaming(path):
            if file.frames.count not in (1, before.page_count) or (before.page_count > file.frames.count and not page):
                raise InputError(
                    f"it has {file.frames.count} frames, and the original {before.page_count}. Give its own original."
                )
            index = min(before.page, file.frames.count) - 1
            after = decode_image(*coded[index]) if coded else file.shown(index)
            records = coded[index][0].records() if coded else []
        yield after, records, before
