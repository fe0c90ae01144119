"""Encoding files and folders, as `vtlab encode` does."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vtlab.data import limits
from vtlab.data.displays import PAPER_DISPLAY, Display, display_for
from vtlab.data.errors import InputError, choose
from vtlab.data.table_files import DEFAULT_TABLE, Tables, load_tables
from vtlab.data.tables import Table
from vtlab.vt_encoder.collections.batch import DONE, Outcome, run_batch
from vtlab.vt_encoder.collections.jobs import Job, run_job
from vtlab.vt_encoder.collections.manifest import MANIFEST_NAME
from vtlab.vt_encoder.collections.output_names import name_outputs
from vtlab.vt_encoder.planning.layout import Layout, preset_layout
from vtlab.vt_encoder.planning.options import DEFAULT_RULE, Options, thread_count
from vtlab.vt_encoder.reading.jpeg2000 import BARE_SUFFIXES, BOXED_SUFFIXES

_FORMATS = [suffix[1:] for suffix in (*BOXED_SUFFIXES, *BARE_SUFFIXES)]


@dataclass(frozen=True)
class EncodedFiles:
    """The `outcomes` of `encode_files`, one for each input. `manifest` is None where the output was one file.

    >>> EncodedFiles(outcomes=(), manifest=None).count("failed")
    0
    """

    outcomes: tuple[Outcome, ...]
    manifest: Path | None

    def count(self, status: str) -> int:
        """The inputs that are done, skipped or failed."""
        return sum(outcome.status == status for outcome in self.outcomes)


def _for_viewing(
    tables: tuple[Table, ...], display: str | Path | Display | None, distance_cm: float | None
) -> tuple[tuple[Table, ...], Display]:
    if display is None and distance_cm is None:
        return tables, PAPER_DISPLAY
    from vtlab.visibility.viewing_conditions import convert

    viewing = display_for(display, distance_cm, [table.ppd for table in tables])
    return tuple(convert(table, viewing.ppd) for table in tables), viewing


def encode_files(
    inputs: str | Path | Iterable[str | Path],
    output: str | Path,
    table: Tables = DEFAULT_TABLE,
    *,
    rule: str = DEFAULT_RULE,
    lossless: bool = True,
    display: str | Path | Display | None = None,
    distance_cm: float | None = None,
    window: tuple[float, float] | None = None,
    ciwam: bool = False,
    preset: str | None = None,
    layout: Layout | Mapping[str, Any] | None = None,
    file_format: str = "jp2",
    verify: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    max_pixels: int | None = limits.MAX_PIXELS,
    on_progress: Callable[[int, int, Outcome | None], None] | None = None,
) -> EncodedFiles:
    """Encode one image file to `output`, or files and folders into the folder `output`.

    The options are those of `vtlab encode`. `layout` is a whole `Layout`, or a mapping of the fields that
    differ from the `preset`'s. One file that fails raises an error; in a folder it becomes a failed outcome,
    and the rest go on. There, `on_progress(done, total, outcome)` is called at the start and after each input.

    >>> import PIL.Image, vtlab
    >>> PIL.Image.new("RGB", (80, 60), "teal").save("page.png")
    >>> [vtlab.encode_files(["page.png"], "encoded", preset="iiif").outcomes[0].status for _ in range(2)]
    ['done', 'skipped']
    """
    sources, output = [Path(p) for p in ([inputs] if isinstance(inputs, str | Path) else inputs)], Path(output)
    if not sources:
        raise InputError("no input was named. Name an image file, or a folder of them.")
    arrangement = preset_layout(preset, layout)
    tables, viewing = _for_viewing(load_tables(table), display, distance_cm)
    options = Options(
        tables=tables, rule=rule, lossless=lossless, layout=arrangement, window=window, ciwam=viewing if ciwam else None
    )
    options.require_standard_file()
    thread_count(threads)

    names_a_file = bool(output.suffix) and not output.is_dir()
    if len(sources) == 1 and not sources[0].is_dir() and names_a_file and not scheduler:
        written = list(run_job(Job(sources[0], output, options, threads, verify, max_pixels)))
        return EncodedFiles((Outcome(sources[0], DONE, [], written),), None)
    if names_a_file and output.suffix[1:].lower() in _FORMATS:
        raise InputError(f"{output}: several inputs, a folder or --scheduler need a folder as the output. Name one.")
    outputs = name_outputs(sources, output, "." + choose(file_format, _FORMATS, "format"), max_pixels)
    jobs = [Job(source, target, options, threads, verify, max_pixels) for source, target in outputs.items()]
    outcomes: list[Outcome] = []
    report = on_progress or (lambda *_: None)
    report(0, len(jobs), None)
    for outcome in run_batch(jobs, output, scheduler):
        outcomes.append(outcome)
        report(len(outcomes), len(jobs), outcome)
    return EncodedFiles(tuple(sorted(outcomes, key=lambda outcome: outcome.source)), output / MANIFEST_NAME)
