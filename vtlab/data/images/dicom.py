"""The pixels of a DICOM file, through the `dicom` extra."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from vtlab.data import limits
from vtlab.data.errors import InputError, import_extra
from vtlab.data.images.image import Image, Metadata, image_from_array, not_kept


def _window_width(dataset: Any) -> float | None:
    """The narrowest window that the file suggests, in stored values."""
    stated = dataset.get("WindowWidth")
    if not stated:
        return None
    narrowest = min(map(float, stated)) if isinstance(stated, Sequence) else float(stated)
    return narrowest / abs(float(dataset.get("RescaleSlope") or 1)) if narrowest > 0 else None


def read_pages(path: Path, max_pixels: int | None) -> Iterator[Image]:
    pydicom = import_extra("pydicom", "dicom", "reading DICOM")
    dataset = pydicom.dcmread(path, defer_size="1 MB")
    if "PixelData" not in dataset:
        raise InputError("this DICOM file holds no integer pixels, or is cut off. Export it as an image.")
    limits.check_image_size(dataset.Columns, dataset.Rows, dataset.SamplesPerPixel, max_pixels)
    syntax = dataset.file_meta.TransferSyntaxUID
    if not (decoder := pydicom.pixels.get_decoder(syntax)).is_available:
        needed = "; or ".join(decoder.missing_dependencies)
        raise InputError(f"its pixels are stored as {syntax.name}, for which pydicom needs a plug-in: {needed}.")
    spacing_mm = dataset.get("PixelSpacing")
    metadata = Metadata(
        icc_profile=dataset.get("ICCProfile"),
        pixels_per_metre=(1000 / spacing_mm[1], 1000 / spacing_mm[0]) if spacing_mm and all(spacing_mm) else None,
    )
    lost = ["the DICOM header (patient, study, rescaling)"]
    if dataset.PhotometricInterpretation == "MONOCHROME1":
        lost.append("that the lowest value is white; the stored values are unchanged")
    count = int(dataset.get("NumberOfFrames") or 1)
    for index in range(count):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about padding, which does not touch the pixels
            frame = pydicom.pixels.pixel_array(dataset, index=index)
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            image = image_from_array(pydicom.pixels.apply_color_lut(frame, dataset))
        else:
            image = image_from_array(frame, dataset.BitsStored)
        yield dataclasses.replace(
            image,
            metadata=metadata,
            window_width=_window_width(dataset),
            warnings=not_kept(lost),
            page=index + 1,
            page_count=count,
        )
