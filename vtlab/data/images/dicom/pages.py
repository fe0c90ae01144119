"""A DICOM file's frames as images."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from vtlab.data.errors import InputError, import_extra
from vtlab.data.images import conversions
from vtlab.data.images.dicom import classes, display
from vtlab.data.images.dicom.samples import with_stated_sign
from vtlab.data.images.image import GREY, INDEXED, YCC, Image, Metadata, image_from_array, not_kept
from vtlab.data.images.refusals import corrupt, unsupported
from vtlab.data.images.request import Request

_REQUIRED = ("Rows", "Columns", "SamplesPerPixel", "PhotometricInterpretation", "BitsAllocated", "BitsStored")
OVERLAY_GROUPS = range(0x6000, 0x6020, 2)
_OTHER_PICTURES = {
    "IconImageSequence": "the icon",
    "ShutterShape": "the display shutter",
    "TotalPixelMatrixColumns": "how the frames tile the whole slide",
    "RedPaletteColorLookupTableDescriptor": "the palette, which the colour space does not use",
}


def _open(source: Path | BinaryIO) -> Any:
    pydicom = import_extra("pydicom", "dicom", "reading DICOM")
    dataset = pydicom.dcmread(source, defer_size="1 MB" if isinstance(source, Path) else None, force=True)
    if "FloatPixelData" in dataset or "DoubleFloatPixelData" in dataset:
        raise unsupported("DICOM with floating-point samples", "Convert them to 16-bit integers.")
    if "PixelData" not in dataset:
        raise InputError("this DICOM file holds no pixels, or is cut off before them. Name one that is an image.")
    if missing := [keyword for keyword in _REQUIRED if dataset.get(keyword) in (None, "")]:
        raise corrupt("DICOM file", f"it does not state its {missing[0]}")
    if not dataset.file_meta.get("TransferSyntaxUID"):  # a bare data set, whose encoding pydicom has worked out
        is_implicit, is_little_endian = dataset.original_encoding
        explicit = pydicom.uid.ExplicitVRLittleEndian if is_little_endian else pydicom.uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian if is_implicit else explicit
        if dataset["PixelData"].is_undefined_length:
            raise unsupported("compressed DICOM that does not state its transfer syntax", "Export it again.")
    return dataset


def _profile(dataset: Any) -> bytes | None:
    holders = (dataset, *(dataset.get("OpticalPathSequence") or []))
    found = {holder.ICCProfile for holder in holders if holder.get("ICCProfile")}
    if len(found) > 1:
        raise unsupported("DICOM with several ICC profiles", "Export each optical path as a file of its own.")
    return next(iter(found), None)


def _check_colour_space(dataset: Any, profile: bytes | None) -> None:
    if not profile and (space := dataset.get("ColorSpace") or "SRGB") != "SRGB":
        raise unsupported(f"the colour space {space} without its ICC profile", "Export it with the profile.")


def _check_presentation(dataset: Any) -> None:
    is_grey = dataset.PhotometricInterpretation.startswith("MONOCHROME")
    if is_grey and dataset.get("PixelPresentation") in ("COLOR", "MIXED"):
        raise unsupported("grey DICOM with a supplemental colour palette", "Export it as it is shown.")
    if dataset.get("PresentationLUTSequence"):
        raise unsupported("DICOM with a presentation lookup table", "Export it as it is shown.")


def _resolution(dataset: Any, index: int) -> tuple[float, float] | None:
    spacing_mm = display.frame_group(dataset, index, "PixelMeasuresSequence").get("PixelSpacing")
    if not spacing_mm or isinstance(spacing_mm, float) or not all(spacing_mm):
        return None
    return 1000 / spacing_mm[1], 1000 / spacing_mm[0]


def _lost(dataset: Any) -> list[str]:
    lost = ["the DICOM header (patient, study, rescaling; a .dcm output keeps it)"]
    lost += ["the overlays"] * any((group, 0x0010) in dataset for group in OVERLAY_GROUPS)
    lost += ["the pixel aspect ratio"] * (len(set(dataset.get("PixelAspectRatio") or [])) > 1)
    used = "RedPaletteColorLookupTableDescriptor" if dataset.PhotometricInterpretation == "PALETTE COLOR" else None
    return lost + [name for keyword, name in _OTHER_PICTURES.items() if keyword in dataset and keyword != used]


class DicomFile:
    """Making one checks the header. A frame is `stored` as that describes it, and `shown` as it would look."""

    def __init__(self, source: Path | BinaryIO, request: Request) -> None:
        self.dataset = dataset = _open(source)
        from vtlab.data.images.dicom.frames import Frames  # only now is pydicom known to be there

        request.check_size(dataset.Columns, dataset.Rows, dataset.SamplesPerPixel)
        _check_presentation(dataset)
        if dataset.SamplesPerPixel == 1:
            display.mend_table_signs(dataset)
        self.frames, self._profile = Frames(dataset), _profile(dataset)

    def stored(self, index: int, samples: np.ndarray | None = None) -> Image:
        """`samples` are the frame's, where the caller has decoded it."""
        from pydicom.pixels import convert_color_space

        dataset, frames = self.dataset, self.frames
        if samples is None:
            samples, colour = frames.samples(index)
        else:
            samples, colour = with_stated_sign(samples, dataset), frames.colour(index)
        image = image_from_array(samples, dataset.BitsStored)
        if colour == "PALETTE COLOR":
            image = dataclasses.replace(image, colour=INDEXED)
        elif colour.startswith("YBR_FULL"):
            image = dataclasses.replace(image, colour=YCC)
            if frames.ycc_means_rgb:
                image = image_from_array(convert_color_space(samples, "YBR_FULL", "RGB")).warned(conversions.NOT_EXACT)
        return dataclasses.replace(
            image,
            page=index + 1,
            page_count=frames.count,
            window_width=display.window_width(dataset, index),
            is_negative=bool(self.inversion(index)),
            no_data=display.padding(dataset),
            was_lossy=self.was_lossy,
            measurement=classes.measurement(dataset),
        )

    @functools.cached_property
    def was_lossy(self) -> bool:
        return self.dataset.get("LossyImageCompression") == "01" or bool(self.frames.loss_method())

    def inversion(self, index: int) -> str | None:
        """What, if anything, shows a grey frame's lowest value as white."""
        is_grey = self.dataset.PhotometricInterpretation.startswith("MONOCHROME")
        reversals = display.reversals(self.dataset, index) if is_grey else []
        return ", ".join(reversals) if len(reversals) % 2 else None

    def shown(self, index: int, samples: np.ndarray | None = None) -> Image:
        dataset, (profile, lost_inside) = self.dataset, self.frames.extras(index).beside(self._profile)
        _check_colour_space(dataset, profile)
        image = self.stored(index, samples)
        if image.colour == INDEXED:
            rgb = image_from_array(display.palette_colours(image.pixels()[:, :, 0], dataset))
            image = dataclasses.replace(
                image, rows=rgb.rows, depth_bits=rgb.depth_bits, signed=False, colour=rgb.colour, extras=rgb.extras
            )
        view = display.first_view(dataset, index) if image.colour == GREY else None
        image = dataclasses.replace(image, metadata=Metadata(profile, _resolution(dataset, index)), view=view)
        if cause := self.inversion(index):
            image = conversions.inverted(dataclasses.replace(image, is_negative=False), cause)
        return conversions.with_usable_profile(image).warned(*not_kept(_lost(dataset) + self.frames.lost + lost_inside))


def read_pages(path: Path, request: Request) -> Iterator[Image]:
    file = DicomFile(path, request)
    for page in request.pages(file.frames.count):
        yield file.shown(page - 1)
