"""Encoding one input, with all its pages, to staged files. Nothing here touches an output's name."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from vtlab.data import limits
from vtlab.data.errors import InputError, JobError
from vtlab.data.files import discard, naming, open_input, sha256_of, sha256_of_open, staged_output
from vtlab.data.images.carried import geo
from vtlab.data.images.dicom.pages import DicomFile
from vtlab.data.images.image import Image
from vtlab.data.protected import refuse_overwriting
from vtlab.vt_encoder.changes.wanted import advice, viewing_window
from vtlab.vt_encoder.collections.output_names import page_name
from vtlab.vt_encoder.collections.results import EncodedLayer, EncodedPage
from vtlab.vt_encoder.dicom_encoder import encode_dicom, open_source, verify_written
from vtlab.vt_encoder.encoder import Encoded, encode_image
from vtlab.vt_encoder.planning.checksum import earlier_checksum, options_checksum
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.reading.dicom_file import is_dicom_name
from vtlab.vt_encoder.reading.inputs import open_pages
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000, is_boxed_name, map_if_large
from vtlab.vt_encoder.reading.verify import Verification, verify_image


@dataclass(frozen=True, kw_only=True)
class Job:
    """`output` is the plain name. Several pages are numbered after it, unless `page` picks one.

    The input is read at `source`, as the user spelled it. A manifest knows it by `origin`, with links to its
    folder resolved, since a link may lead to another collection tomorrow.
    """

    source: Path
    origin: Path
    output: Path
    options: Options
    page: int | None = None
    verify: bool = False
    overwrite: bool = False
    threads: int | None = None
    max_pixels: int | None = limits.MAX_PIXELS

    @property
    def settings(self) -> str:
        return options_checksum(self.options) + self.output.suffix

    def has_settings(self, recorded: str) -> bool:
        return recorded in (self.settings, earlier_checksum(self.options) + self.output.suffix)


class InputState(NamedTuple):
    """The checksum shows a change that kept the size and the time. The rest shows one that was undone again."""

    sha256: str
    size_bytes: int
    stamps: tuple[int, ...]


class StagedPage(NamedTuple):
    page: EncodedPage
    partial: Path
    sha256: str


@dataclass(frozen=True)
class Staged:
    """Every page of an input, ready to be published."""

    input: InputState
    page_count: int
    pages: tuple[StagedPage, ...]

    @property
    def partials(self) -> dict[Path, Path]:
        return {staged.page.output: staged.partial for staged in self.pages}


def _stamps(source: Path) -> tuple[int, ...]:
    with open_input(source) as file:  # opening makes a network drive look again
        status = os.fstat(file.fileno())
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def _changed(source: Path) -> InputError:
    return InputError(f"{source}: the file changed while it was being read. Try again when nothing is writing to it.")


def input_state(source: Path) -> InputState:
    stamps, checksum = _stamps(source), sha256_of(source)
    if _stamps(source) != stamps:
        raise _changed(source)
    return InputState(checksum, stamps[0], stamps)


@contextlib.contextmanager
def _unchanged(source: Path, before: InputState) -> Iterator[None]:
    """A change is also the cause to give for any damage that a reader met."""

    def require_same() -> None:
        with contextlib.suppress(InputError):
            if input_state(source) == before:
                return
        raise _changed(source)

    try:
        yield
    except (InputError, JobError):
        require_same()
        raise
    require_same()


def _prepared(job: Job, original: Image) -> tuple[Image, Options]:
    """The image with the changes that were asked for, and the options in its terms."""
    options = job.options
    with naming(job.source):
        image = options.changes.applied(original, options.window)
        if options.profile:
            options.profile.require_samples(image)
    if (window := viewing_window(original, image, options.window)) != options.window:
        options = dataclasses.replace(options, window=window)
    if beside := geo.files_beside(job.source):
        image = image.warned(
            f"not kept: the georeferencing in the {' and '.join(beside)} file beside it; "
            "gdal_translate can first put that into a GeoTIFF"
        )
    return image.warned(*advice(image)), options


def _layers(encoded: Encoded, check: Verification | None, output: Path) -> tuple[EncodedLayer, ...]:
    layers = [
        EncodedLayer(**vars(record), bytes=size)
        for record, size in zip(encoded.records, encoded.layer_bytes, strict=True)
    ]
    if check is None:
        return tuple(layers)
    if check.failure:
        raise JobError(f"{output}: not written, because {check.failure}. Please report this.")
    return tuple(
        dataclasses.replace(layer, max_error=error.max_error, psnr_db=error.psnr_db)
        for layer, error in zip(layers, check.layers, strict=True)
    )


def _encode_page(job: Job, original: Image, output: Path, file: BinaryIO) -> EncodedPage:
    image, options = _prepared(job, original)
    encoded, check = encode_image(image, options, file, is_boxed_name(output), job.threads), None
    if job.verify:
        check = verify_image(Jpeg2000.parse(map_if_large(file), None), image, tables=options.tables)
    return EncodedPage(
        page=image.page,
        output=output,
        width=image.width,
        height=image.height,
        layers=_layers(encoded, check, output),
        verified=job.verify,
        warnings=encoded.warnings,
    )


def _encode_frames(job: Job, dicom: DicomFile, output: Path, file: BinaryIO) -> EncodedPage:
    encoded = encode_dicom(job.source, dicom, job.options, file, job.threads)
    return EncodedPage(
        page=1,
        output=output,
        width=dicom.dataset.Columns,
        height=dicom.dataset.Rows,
        layers=_layers(encoded, verify_written(job.source, dicom, file, job.options) if job.verify else None, output),
        verified=job.verify,
        warnings=encoded.warnings,
        frames=dicom.frames.count,
    )


def _outputs(job: Job) -> Iterator[tuple[Path, int, Callable[[Path, BinaryIO], EncodedPage]]]:
    """Each one's name, the input's count of pages, and what writes it. All frames in one DICOM file are one page."""
    if is_dicom_name(job.output):
        yield (
            job.output,
            1,
            functools.partial(_encode_frames, job, open_source(job.source, job.options, job.max_pixels)),
        )
        return
    for image in open_pages(job.source, job.max_pixels, job.page, job.options.layout.tile):
        output = job.output if job.page or image.page_count == 1 else page_name(job.output, image.page)
        yield output, image.page_count, functools.partial(_encode_page, job, image)


def stage_pages(job: Job, before: InputState, partial_for: Callable[[Path], Path]) -> Staged:
    """`partial_for(output)` says where a page is to wait, or refuses it. If any page fails, none is left."""
    pages: list[StagedPage] = []
    page_count = 0
    try:
        with _unchanged(job.source, before):
            for output, page_count, encode in _outputs(job):  # noqa: B007
                refuse_overwriting(output, [job.source])
                partial = partial_for(output)
                with staged_output(output, partial) as file:
                    pages.append(StagedPage(encode(output, file), partial, sha256_of_open(file)))
            if len(pages) != (1 if job.page else page_count or 1):
                raise InputError(
                    f"{job.source}: only {len(pages)} of its pages could be read. Copy or export it again."
                )
    except BaseException:
        discard(staged.partial for staged in pages)
        raise
    return Staged(before, page_count, tuple(pages))
