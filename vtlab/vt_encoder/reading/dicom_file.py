"""A DICOM file whose frames are JPEG 2000: opening, writing and describing it."""

from __future__ import annotations

import functools
import io
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from vtlab.data.errors import InputError, import_extra
from vtlab.data.files import naming, open_input
from vtlab.data.images import formats
from vtlab.data.images.dicom import classes
from vtlab.data.images.dicom.pages import DicomFile
from vtlab.data.images.dicom.samples import require_size, with_stated_sign
from vtlab.data.images.refusals import decoding
from vtlab.data.images.request import Request
from vtlab.data.layer_choice import LayerChoice
from vtlab.vt_encoder.codestream.box_reader import Container, parse_container
from vtlab.vt_encoder.codestream.comment import LayerRecord, threshold_layer
from vtlab.vt_encoder.codestream.structure import parse_codestream
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.info import describe, layer_rows
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000, with_layers

DICOM_SUFFIX = ".dcm"
NO_DEVICE = "vtlab is not a medical device, and its thresholds were not measured on diagnostic tasks"


def is_dicom_name(path: Path) -> bool:
    return path.suffix.lower() == DICOM_SUFFIX


def is_dicom_file(source: Path | bytes) -> bool:
    if not isinstance(source, Path):
        return formats.is_dicom(bytes(source[: formats.HEAD_BYTES]))
    with open_input(source) as file:
        return formats.is_dicom(file.read(formats.HEAD_BYTES))


def blaming(source: Path | bytes) -> AbstractContextManager[None]:
    """pydicom reads an attribute only when it is used, so any step may find that the file is damaged."""
    return decoding(source if isinstance(source, Path) else Path("DICOM"))


def holds_jpeg_2000(path: Path) -> bool:
    """Of a DICOM file, which need not be an image."""
    with decoding(path):
        pydicom = import_extra("pydicom", "dicom", "reading DICOM")
        meta = pydicom.dcmread(path, stop_before_pixels=True, force=True).file_meta
        return meta.get("TransferSyntaxUID") in pydicom.uid.JPEG2000TransferSyntaxes


def require_dicom(path: Path) -> None:
    if not is_dicom_file(path):
        raise InputError(
            f"{path}: a .dcm must name a patient, study and series, and only a DICOM input has those. Write a .jp2."
        )


def open_dicom(source: Path | bytes, max_pixels: int | None, tile: tuple[int, int] | None = None) -> DicomFile:
    with blaming(source):
        return DicomFile(source if isinstance(source, Path) else io.BytesIO(source), Request(max_pixels, tile=tile))


def frame_of(dicom: DicomFile, index: int, max_pixels: int | None) -> Jpeg2000:
    codestream = parse_container(dicom.frames.codestream(index)).codestream  # some writers leave JP2 boxes around it
    stream = parse_codestream(codestream, max_pixels)
    require_size(dicom.dataset, stream.area.width, stream.area.height, len(stream.components))
    return Jpeg2000(len(codestream), Container(codestream), stream, functools.partial(dicom.shown, index))


def stored_samples(content: bytes, layers: LayerChoice, max_pixels: int | None) -> np.ndarray:
    """(frames, height, width, channels), with no palette, inversion or window applied."""
    dicom = open_dicom(content, max_pixels)
    with blaming(content):
        frames = with_layers(frames_of(dicom, max_pixels), layers)
        decoded = (decode_image(replace(frame, as_shown=None), count) for frame, count in frames)
        return np.stack([with_stated_sign(image.pixels(), dicom.dataset) for image in decoded])


def read_frames(path: Path, page: int | None, max_pixels: int | None) -> list[Jpeg2000]:
    """All of a DICOM file's, or only `page`. Any other JPEG 2000 file is one frame."""
    if not is_dicom_file(path):
        with naming(path):
            return [Jpeg2000.read(path, max_pixels) for _ in Request(page=page).pages(1)]
    with decoding(path):
        return frames_of(open_dicom(path, max_pixels), max_pixels, page)


def photometric_interpretation(frame: Jpeg2000, stated: str) -> str:
    """PS3.5 8.2.4: the codestream's colour transform names it. Without one it is that of the samples."""
    if frame.stream.transforms_colour:
        return "YBR_RCT" if frame.stream.style.components[0].reversible else "YBR_ICT"
    return "YBR_FULL" if stated.startswith("YBR_FULL") else stated


def write_frames(dicom: DicomFile, frames: Sequence[bytes], is_lossless: bool, out: BinaryIO) -> tuple[str, ...]:
    """A file with the header of `dicom`. Returns warnings."""
    from vtlab.data.images.dicom.header import refuse_unwritable, write_dicom

    refuse_unwritable(dicom.dataset)
    colour = photometric_interpretation(Jpeg2000.parse(frames[0], None), dicom.dataset.PhotometricInterpretation)
    if colour == "PALETTE COLOR" and not is_lossless:
        raise InputError(
            "its samples are a palette's indices, and DICOM requires those to be lossless. Keep all layers."
        )
    if (held := classes.measurement(dicom.dataset)) and not is_lossless:
        raise InputError(
            f"it is {held}, and its first layers alone would give wrong values. Keep all layers, or encode it again: "
            "it is then exact from layer 1."
        )
    warnings = tuple(write_dicom(dicom.frames, frames, colour, is_lossless, out))
    if is_lossless:
        return warnings
    return (*warnings, f"the file is lossy, and has a new instance UID; {NO_DEVICE}")


def frames_of(dicom: DicomFile, max_pixels: int | None, page: int | None = None) -> list[Jpeg2000]:
    return [frame_of(dicom, number - 1, max_pixels) for number in Request(page=page).pages(dicom.frames.count)]


def file_layer_bytes(size_bytes: int, frames: Sequence[Sequence[int]]) -> list[int]:
    """For each layer, the file less the later packets of every frame."""
    return [
        size_bytes - sum(own[-1] - own[min(n, len(own) - 1)] for own in frames) for n in range(max(map(len, frames)))
    ]


def last_to_threshold(frames: Sequence[Sequence[LayerRecord]]) -> int:
    """The frame whose records may stand for all. Among layers by rate, each reaches its threshold in its own."""
    return max(range(len(frames)), key=lambda index: threshold_layer(frames[index]) or math.inf)


def describe_dicom(source: Path | bytes, max_pixels: int | None) -> dict[str, Any]:
    """One frame's layout and records, with the sizes of all."""
    dicom = open_dicom(source, max_pixels)
    size_bytes = source.stat().st_size if isinstance(source, Path) else len(source)
    with blaming(source):
        frames = frames_of(dicom, max_pixels)
        chosen = frames[last_to_threshold([frame.records() for frame in frames])]
        found, sizes = describe(chosen), [own for frame in frames if (own := frame.layer_bytes())]
        layer_bytes = file_layer_bytes(size_bytes, sizes) if len(sizes) == len(frames) else None
        pixels = found["width"] * found["height"] * len(frames)
        return found | {
            "format": "DICOM",
            "bytes": size_bytes,
            "colour": dicom.dataset.PhotometricInterpretation,
            "metadata": ["the DICOM header"],
            "frames": len(frames),
            "transfer_syntax": str(dicom.frames.syntax),
            "transfer_syntax_name": dicom.frames.syntax.name,
            "lossy_compression": dicom.dataset.get("LossyImageCompression") == "01",
            "layers": layer_rows(layer_bytes, chosen.records(), chosen.layer_count, pixels),
        }
