"""Encoding a DICOM file's frames into one DICOM file with the same header."""

from __future__ import annotations

import io
from pathlib import Path
from typing import BinaryIO

from vtlab.data.errors import InputError
from vtlab.data.files import naming
from vtlab.data.images.dicom.pages import DicomFile
from vtlab.data.images.image import not_kept
from vtlab.data.images.refusals import decoding
from vtlab.vt_encoder.encoder import NO_PLACE, Encoded, encode_image
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.reading.dicom_check import stored_frames, verify_against_dicom
from vtlab.vt_encoder.reading.dicom_file import (
    file_layer_bytes,
    last_to_threshold,
    open_dicom,
    require_dicom,
    write_frames,
)
from vtlab.vt_encoder.reading.verify import Verification


def refuse_options(options: Options, page: int | None) -> None:
    if flags := [*options.changes.flags(), *["--page"] * (page is not None)]:
        raise InputError(
            f"{flags[0]} would make a DICOM header untrue, because the header describes every frame as it is stored. "
            "Leave it out, or write a .jp2."
        )
    if options.xml:
        raise InputError("DICOM holds bare codestreams, which have no XML box. Leave out --xml, or write a .jp2.")


def open_source(source: Path, options: Options, max_pixels: int | None) -> DicomFile:
    require_dicom(source)
    dicom = open_dicom(source, max_pixels, options.layout.tile)
    from vtlab.data.images.dicom.header import refuse_unwritable  # only now is pydicom known to be there

    with decoding(source):
        refuse_unwritable(dicom.dataset)
    return dicom


def encode_dicom(source: Path, dicom: DicomFile, options: Options, out: BinaryIO, threads: int | None) -> Encoded:
    """Gives one frame's records, with the sizes and warnings of all."""
    codestreams, results, lost = list[bytes](), list[Encoded](), list[str]()
    for index, image in enumerate(stored_frames(source, dicom)):
        with naming(source):
            results.append(encode_image(image, options, coded := io.BytesIO(), False, threads))
        codestreams.append(coded.getvalue())
        inside = dicom.frames.extras(index)
        lost += [
            f"{name} inside the compressed pixels" for name in inside.lost + ["the ICC profile"] * bool(inside.profile)
        ]
    content = io.BytesIO()  # so that a full disk is not taken for a fault in the header
    with decoding(source):
        of_file = write_frames(dicom, codestreams, all(result.records[-1].lossless for result in results), content)
    size_bytes = out.write(content.getbuffer())
    of_frames = dict.fromkeys(w for result in results for w in result.warnings if NO_PLACE not in w)  # the header has
    warnings = (*of_frames, *not_kept(dicom.frames.lost + lost), *of_file)
    layer_bytes = file_layer_bytes(size_bytes, [result.layer_bytes for result in results])
    return Encoded(
        tuple(layer_bytes), results[last_to_threshold([result.records for result in results])].records, warnings, {}
    )


def verify_written(source: Path, dicom: DicomFile, written: BinaryIO, options: Options) -> Verification:
    written.seek(0)
    file = open_dicom(written.read(), None)
    return verify_against_dicom(file, dicom, stored_frames(source, dicom), True, None, options.tables)
