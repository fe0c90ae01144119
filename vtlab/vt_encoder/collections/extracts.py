"""Cutting one file, or all those under a folder, down to their first layers."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import overload

from vtlab.data import limits
from vtlab.data.errors import InputError, InputWarning, JobError
from vtlab.data.files import has_checksum, write_atomically
from vtlab.data.layer_choice import LayerChoice
from vtlab.data.protected import refuse_overwriting
from vtlab.vt_encoder.collections.discovery import find_inputs, real_path
from vtlab.vt_encoder.collections.one_file import refuse_batch_output
from vtlab.vt_encoder.collections.results import DONE, FAILED, NOT_AN_IMAGE, SKIPPED, EncodedFiles, Outcome, Status
from vtlab.vt_encoder.reading.dicom_file import holds_jpeg_2000, is_dicom_file, is_dicom_name, require_dicom
from vtlab.vt_encoder.reading.extract import Extract, cut, cut_dicom, first_layers_of
from vtlab.vt_encoder.reading.inputs import holds_jpeg2000
from vtlab.vt_encoder.reading.jpeg2000 import BARE_SUFFIXES, BOXED_SUFFIXES, Jpeg2000, is_boxed_name

OTHER: Status = NOT_AN_IMAGE


@dataclass(frozen=True)
class Extracted:
    input: Path
    status: Status
    output: Path | None = None
    layers: int | None = None
    bytes: int | None = None
    warnings: tuple[str, ...] = ()
    message: str | None = None


def _cut(source: Path, output: Path, layers: LayerChoice, max_pixels: int | None) -> Extract:
    """DICOM stays DICOM, under any name but JPEG 2000's: such files often have no ending."""
    if not (is_dicom_name(output) or is_dicom_file(source)):
        return first_layers_of(source, layers, is_boxed_name(output), max_pixels)
    require_dicom(source)
    if output.suffix.lower() in BOXED_SUFFIXES + BARE_SUFFIXES:
        raise InputError(
            f"{source}: only its DICOM header says what the samples mean. Write a .dcm, or use 'vtlab encode'."
        )
    return cut_dicom(source, layers, max_pixels)


def _cut_bytes(content: bytes, layers: LayerChoice, max_pixels: int | None) -> Extract:
    if is_dicom_file(content):
        return cut_dicom(content, layers, max_pixels)
    file = Jpeg2000.parse(content, max_pixels)
    return cut(file, layers, bool(file.container.before))


def extract_file(source: Path, output: Path, layers: LayerChoice, max_pixels: int | None, overwrite: bool) -> Extracted:
    """Without `overwrite`, only the very same file may be at `output`."""
    refuse_batch_output(output)
    refuse_overwriting(output, [source])
    content, count, notes = _cut(source, output, layers, max_pixels)
    is_new = overwrite or not output.exists()
    if is_new:
        write_atomically(output, content)
    elif not has_checksum(output, hashlib.sha256(content).hexdigest()):
        raise InputError(f"{output}: another file has this name. Remove it, or add --overwrite.")
    return Extracted(source, DONE if is_new else SKIPPED, output, count, len(content), tuple(notes))


def _is_to_be_cut(path: Path) -> bool:
    """A file with our endings always is, so that damage counts as a failure."""
    if is_dicom_file(path):
        return holds_jpeg_2000(path)
    if path.suffix.lower() in BOXED_SUFFIXES + BARE_SUFFIXES or is_dicom_name(path):
        return True
    if holds_jpeg2000(path):
        raise InputError(f"{path}: this is JPEG 2000 under another ending. Rename it, or extract it by itself.")
    return False


def extract_folder(
    source: Path, folder: Path, layers: LayerChoice, max_pixels: int | None, overwrite: bool
) -> Iterator[Extracted]:
    """Subfolders are mirrored. A file that fails is reported, and the rest go on."""
    if folder.is_file() or (folder.suffix.lower() in BOXED_SUFFIXES + BARE_SUFFIXES and not folder.is_dir()):
        raise InputError(f"{folder}: a folder needs a folder as the output. Name one.")
    if (real_folder := real_path(folder)) == real_path(source):
        raise InputError(f"{folder}: this is also the input, whose layers would be lost. Choose another output.")
    found = find_inputs([source], lambda path: path == real_folder)
    inputs = {real_path(origin) for origin in found.images}
    for other in found.others.values():
        yield Extracted(other.source, FAILED if other.status == FAILED else OTHER, message=other.message)
    for path, place in found.images.values():
        try:
            if not _is_to_be_cut(path):
                yield Extracted(path, OTHER, message=f"{path}: this is not JPEG 2000.")
            elif real_path(folder / place) in inputs:
                raise InputError(f"{folder / place}: this is also an input, and would be lost. Choose another output.")
            else:
                yield extract_file(path, folder / place, layers, max_pixels, overwrite)
        except (InputError, JobError) as error:
            yield Extracted(path, FAILED, message=str(error))


def extract_path(
    source: Path, output: Path, layers: LayerChoice, max_pixels: int | None, overwrite: bool
) -> Iterator[Extracted]:
    """A file, whose output is always replaced, or a folder, which must hold something to cut."""
    if not source.is_dir():
        yield extract_file(source, output, layers, max_pixels, overwrite=True)
        return
    statuses = set()
    for file in extract_folder(source, output, layers, max_pixels, overwrite):
        statuses.add(file.status)
        yield file
    if statuses <= {OTHER}:
        raise InputError(f"{source}: the folder holds no JPEG 2000 files. Check its name, or run vtlab encode.")


@overload
def extract(source: bytes, *, layers: LayerChoice = ..., max_pixels: int | None = ...) -> bytes: ...


@overload
def extract(
    source: str | Path,
    output: str | Path,
    *,
    layers: LayerChoice = ...,
    overwrite: bool = ...,
    max_pixels: int | None = ...,
) -> EncodedFiles: ...


def extract(
    source: str | Path | bytes,
    output: str | Path | None = None,
    *,
    layers: LayerChoice = None,
    overwrite: bool = False,
    max_pixels: int | None = limits.MAX_PIXELS,
) -> bytes | EncodedFiles:
    """Keep the layers up to the threshold layer, or the first `layers`, without re-encoding.

    A file's bytes give bytes. A file or folder is written to `output` as by `vtlab extract`, and gives an `Outcome`
    for each input, with nothing in `written`. One file that fails raises an error; in a folder the rest go on.

    >>> import numpy as np, pathlib, vtlab
    >>> master = vtlab.encode(np.random.default_rng(1).integers(0, 256, (60, 80), dtype=np.uint8), layers=5)
    >>> np.array_equal(vtlab.decode(vtlab.extract(master, layers=2)), vtlab.decode(master, layers=2))
    True
    >>> _ = pathlib.Path("master.jp2").write_bytes(master)
    >>> vtlab.extract("master.jp2", "access.jp2").count("done"), vtlab.info("access.jp2")["lossless"]
    (1, False)
    """
    layers = "threshold" if layers is None else layers
    if layers != "threshold" and not isinstance(layers, Integral):
        raise InputError(f"{layers!r} is not a number of layers. Give one, or None for the threshold layer.")
    if isinstance(source, str | Path) == (output is None):
        raise InputError(
            "the source and the output do not go together. Give an input path and an output path, or give bytes alone."
        )
    if not isinstance(source, str | Path):
        content, _, notes = _cut_bytes(source, layers, max_pixels)
        for note in notes:
            warnings.warn(note, InputWarning, stacklevel=2)
        return content
    outcomes = []
    for one in extract_path(Path(source), Path(output or ""), layers, max_pixels, overwrite):
        for note in one.warnings:
            warnings.warn(f"{one.output}: {note}", InputWarning, stacklevel=2)
        outputs = (one.output,) if one.output else ()
        outcomes.append(Outcome(source=one.input, status=one.status, outputs=outputs, message=one.message or ""))
    return EncodedFiles(outcomes=tuple(sorted(outcomes, key=lambda outcome: outcome.source)), manifest=None)
