"""Encoding files and folders, as `vtlab encode` does."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vtlab.data import limits
from vtlab.data.displays import Display
from vtlab.data.errors import InputError, choose
from vtlab.data.settings import check_range
from vtlab.data.subbands import parse_subbands
from vtlab.data.table_files import Tables
from vtlab.data.tables import require_components
from vtlab.vt_encoder.changes.wanted import Changes
from vtlab.vt_encoder.collections.batch import Batch, OnProgress, run_batch
from vtlab.vt_encoder.collections.discovery import located
from vtlab.vt_encoder.collections.jobs import Job
from vtlab.vt_encoder.collections.manifest_file import MANIFEST_NAME
from vtlab.vt_encoder.collections.one_file import encode_one
from vtlab.vt_encoder.collections.results import EncodedFiles
from vtlab.vt_encoder.dicom_encoder import refuse_options
from vtlab.vt_encoder.planning.layout import Layout
from vtlab.vt_encoder.planning.options import DEFAULT_RULE, Options, thread_count
from vtlab.vt_encoder.planning.request import PRESETS_TABLE, build_options
from vtlab.vt_encoder.reading.dicom_file import DICOM_SUFFIX
from vtlab.vt_encoder.reading.jpeg2000 import BARE_SUFFIXES, BOXED_SUFFIXES

_FORMATS = [suffix[1:] for suffix in (*BOXED_SUFFIXES, *BARE_SUFFIXES, DICOM_SUFFIX)]


@dataclass(frozen=True, kw_only=True)
class Handling:
    """How files are read, checked and written. Unlike `Options`, none of it changes how an image is coded."""

    file_format: str
    page: int | None
    verify: bool
    overwrite: bool
    threads: int | None
    scheduler: str | None
    max_pixels: int | None
    on_progress: OnProgress | None
    on_wait: Callable[[str], None] | None

    def __post_init__(self) -> None:
        thread_count(self.threads)
        check_range("page", self.page, 1, limits.MAX_PAGES)


def encode_files(
    inputs: str | Path | Iterable[str | Path],
    output: str | Path,
    table: Tables = PRESETS_TABLE,
    *,
    rule: str = DEFAULT_RULE,
    tolerance: float = 1.0,
    lossless: bool = True,
    layers: int | None = None,
    rates: Iterable[float] = (),
    display: str | Path | Display | None = None,
    distance_cm: float | None = None,
    window: tuple[float, float] | None = None,
    ciwam: bool = False,
    preset: str | Path | None = None,
    layout: Layout | Mapping[str, Any] | None = None,
    comment: str | None = None,
    xml: str | Path | bytes | None = None,
    file_format: str = "jp2",
    page: int | None = None,
    bits: int | None = None,
    upright: bool = False,
    srgb: bool = False,
    verify: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    max_pixels: int | None = limits.MAX_PIXELS,
    on_progress: OnProgress | None = None,
    on_wait: Callable[[str], None] | None = None,
) -> EncodedFiles:
    """Encode one image file to `output`, or files and folders into the folder `output`.

    The options are those of `vtlab encode`. `layout` is a whole `Layout`, or a mapping of the fields that
    differ from the `preset`'s, which is a name or a TOML file, and may also choose the table. `xml` is a file's
    name or its bytes. One file that fails raises an error; in a folder it becomes a failed outcome,
    and the rest go on. There, `on_progress(done, total, outcome)` is called at the start and after each input,
    and `on_wait(message)` when a cluster has nobody to do the work.

    `page` takes one page of each input, counted from 1, under the plain name. `overwrite` lets an output replace
    a file that a manifest gives to another image, or does not know. `bits=8`, `upright` and `srgb` change
    the image first, for an access copy.

    >>> import PIL.Image, vtlab
    >>> PIL.Image.new("RGB", (80, 60), "teal").save("page.png")
    >>> [vtlab.encode_files(["page.png"], "encoded", preset="iiif").outcomes[0].status for _ in range(2)]
    ['done', 'skipped']
    """
    options = build_options(
        table,
        preset=preset,
        rule=rule,
        tolerance=tolerance,
        lossless=lossless,
        layers=layers,
        rates=rates,
        display=display,
        distance_cm=distance_cm,
        window=window,
        ciwam=ciwam,
        layout=layout,
        comment=comment,
        xml=xml,
        changes=Changes(bits=bits, upright=upright, srgb=srgb),
    )
    handling = Handling(
        file_format=file_format,
        page=page,
        verify=verify,
        overwrite=overwrite,
        threads=threads,
        scheduler=scheduler,
        max_pixels=max_pixels,
        on_progress=on_progress,
        on_wait=on_wait,
    )
    sources = [Path(path) for path in ([inputs] if isinstance(inputs, str | Path) else inputs)]
    return encode_sources(sources, Path(output), options, handling)


def encode_sources(sources: Sequence[Path], output: Path, options: Options, handling: Handling) -> EncodedFiles:
    if not sources:
        raise InputError("no input was named. Name an image file, or a folder of them.")
    make_job = functools.partial(
        Job,
        options=options,
        page=handling.page,
        verify=handling.verify,
        overwrite=handling.overwrite,
        threads=handling.threads,
        max_pixels=handling.max_pixels,
    )
    names_a_file = bool(output.suffix) and not output.is_dir()
    is_one_file = len(sources) == 1 and not sources[0].is_dir() and names_a_file and not handling.scheduler
    suffix = output.suffix.lower() if is_one_file else "." + choose(handling.file_format, _FORMATS, "format")
    if suffix == DICOM_SUFFIX:
        refuse_options(options, handling.page)
    if is_one_file:
        job = make_job(source=sources[0], origin=located(sources[0]), output=output)
        return EncodedFiles(outcomes=(encode_one(job),), manifest=None)
    if names_a_file and output.suffix[1:].lower() in _FORMATS:
        raise InputError(f"{output}: several inputs, a folder or --scheduler need a folder as the output. Name one.")
    for table in options.tables:
        if any(subband not in table.thresholds for subband in parse_subbands("Y")):
            require_components(table, 3)  # it would fail even on grey images, so say it once
    batch = Batch(
        inputs=sources,
        folder=output.absolute(),
        suffix=suffix,
        make_job=make_job,
        scheduler=handling.scheduler,
        on_progress=handling.on_progress or (lambda *_: None),
        on_wait=handling.on_wait or (lambda _: None),
    )
    return EncodedFiles(outcomes=tuple(run_batch(batch)), manifest=output / MANIFEST_NAME)
