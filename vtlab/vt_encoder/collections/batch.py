"""Encoding many files into a folder, on this machine's threads or on a dask cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from vtlab.data.errors import InputError, JobError
from vtlab.data.files import PARTIAL_SUFFIX, discard
from vtlab.data.locks import LOCK_NAME
from vtlab.vt_encoder.collections.discovery import Found, find_inputs, real_path
from vtlab.vt_encoder.collections.jobs import Job, Staged
from vtlab.vt_encoder.collections.manifest_file import MANIFEST_NAME, Entry
from vtlab.vt_encoder.collections.output_folder import OutputFolder, locked_folder
from vtlab.vt_encoder.collections.output_names import output_name, refuse_collisions
from vtlab.vt_encoder.collections.results import DONE, FAILED, SKIPPED, EncodedPage, Outcome
from vtlab.vt_encoder.collections.tasks import Failure, Finished, Result, Task, attempt, failure
from vtlab.vt_encoder.collections.threads import on_threads
from vtlab.vt_encoder.planning.options import thread_count
from vtlab.vt_encoder.reading.dicom_file import DICOM_SUFFIX, is_dicom_name, open_dicom
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000

OnProgress = Callable[[int, int, Outcome | None], None]


@dataclass(frozen=True, kw_only=True)
class Batch:
    """`make_job(source=, origin=, output=)` holds what the jobs share."""

    inputs: Sequence[Path]
    folder: Path
    suffix: str
    make_job: Callable[..., Job]
    scheduler: str | None
    on_progress: OnProgress
    on_wait: Callable[[str], None]


class _Plan:
    """The jobs, and what else was found. Making it changes nothing, and refuses a batch that could not end well."""

    def __init__(self, batch: Batch, known_outputs: Collection[str]) -> None:
        real_folder = real_path(batch.folder)
        own = {MANIFEST_NAME, LOCK_NAME, *known_outputs}
        prefix = os.path.join(real_folder, "")  # noqa: PTH118

        def is_own(path: Path) -> bool:
            """For an output folder inside an input folder."""
            return str(path).startswith(prefix) and (
                path.name.endswith(PARTIAL_SUFFIX) or path.relative_to(real_folder).as_posix() in own
            )

        self.found: Found = find_inputs(batch.inputs, is_own)
        self.jobs = [
            batch.make_job(source=source, origin=origin, output=batch.folder / output_name(place, batch.suffix))
            for origin, (source, place) in self.found.images.items()
        ]
        outputs = {job.source: job.output for job in self.jobs}
        self._input_files = {_file_identity(source) for source in outputs} - {None}
        for job in self.jobs:
            self.refuse_input(job.output)
        if self.jobs:
            numbers_pages = self.jobs[0].page is None and batch.suffix != DICOM_SUFFIX
            refuse_collisions(outputs, numbers_pages, self.jobs[0].max_pixels)

    def refuse_input(self, output: Path) -> None:
        if _file_identity(output) in self._input_files:
            raise InputError(f"{output}: this is also an input, and would be lost. Choose another folder.")


def _file_identity(path: Path) -> tuple[int, int] | Path | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else real_path(path)  # some network drives have no numbers


def _results(batch: Batch, jobs: Sequence[Job], folder: OutputFolder) -> Generator[tuple[Task, Result]]:
    """A thread takes a whole file, unless there are too few files to go round."""

    def tasks(threads: int) -> Iterator[Task]:
        for job in jobs:
            name = job.output.relative_to(folder.path).as_posix()
            shared = dataclasses.replace(job, threads=threads)
            yield Task(shared, folder.path, folder.staging, name, folder.manifest.family(name))

    asked = jobs[0].threads if jobs else None
    if batch.scheduler:
        from vtlab.vt_encoder.collections.cluster import on_cluster

        return on_cluster(tasks(asked or 1), batch.scheduler, batch.on_wait)
    threads = thread_count(asked)
    workers = threads if len(jobs) >= 2 * threads else 1
    return on_threads(attempt, tasks(threads // workers), workers)


def _published(task: Task, staged: Staged, plan: _Plan, folder: OutputFolder) -> list[Entry] | Failure:
    try:
        for output in staged.partials:
            plan.refuse_input(output)
        return folder.publish(task.job, task.name, staged)
    except (InputError, JobError) as error:
        discard(staged.partials.values())
        return failure(task.job.source, error, staged.input.sha256)


def _is_lossless(path: Path) -> bool:
    try:
        if is_dicom_name(path):
            return open_dicom(path, None).frames.claims_lossless
        return any(record.lossless for record in Jpeg2000.read(path, None, mapped=True).records())
    except InputError:
        return False


def _noting_loss(page: EncodedPage, task: Task) -> EncodedPage:
    """A slip in the flags can put access copies in the place of masters."""
    old = next((entry for entry in task.family if task.folder / entry.output == page.output), None)
    if not old or page.layers[-1].lossless:
        return page
    if _is_lossless(page.output):
        replaced = "a lossless master"
    elif not task.job.has_settings(old.settings) and (old.bytes or 0) > page.bytes:
        replaced = "a larger file that was made with other options"
    else:
        return page
    note = f"it has no lossless layer, and replaces {replaced}; keep the original"
    return dataclasses.replace(page, warnings=(*page.warnings, note))


def _settle(task: Task, result: Result, plan: _Plan, folder: OutputFolder) -> Outcome:
    """Bring the folder and its manifest up to date with one result."""
    job = task.job
    written = tuple(_noting_loss(staged.page, task) for staged in result.pages) if isinstance(result, Staged) else ()
    if isinstance(result, Staged):
        entries = _published(task, result, plan, folder)
    else:
        entries = result.entries if isinstance(result, Finished) else result
    if isinstance(entries, Failure):
        folder.manifest.record_failure(job.origin, entries.message, entries.input_sha256)
        return Outcome(source=job.source, status=FAILED, message=entries.message)
    return Outcome(
        source=job.source,
        status=DONE if written else SKIPPED,
        outputs=tuple(folder.path / entry.output for entry in entries),
        written=written,
        leftovers=tuple(folder.manifest.record_outputs(job.origin, task.name, entries)),
    )


def _forget_old_failures(failed: Collection[str], found: Found, folder: OutputFolder) -> None:
    """Of files that are no longer under the folders just read, or that have moved here. Other folders' stay."""
    entries = [*folder.manifest.outputs.values(), *folder.manifest.failures.values()]
    sources = set(map(str, found.images))
    present = {(Path(entry.input).name, entry.input_sha256) for entry in entries if entry.input in sources}

    def is_obsolete(entry: Entry) -> bool:
        path = Path(entry.input)
        if entry.input in failed or any(str(parent) in failed for parent in path.parents):
            return False
        has_moved = (path.name, entry.input_sha256) in present and not os.path.lexists(path)
        return has_moved or any(path.is_relative_to(root) for root in found.folders)

    folder.manifest.forget_failures(is_obsolete)


def run_batch(batch: Batch) -> list[Outcome]:
    """Run the jobs, skipping those that the folder's manifest shows to be finished."""
    # A batch that is refused leaves no new folder.
    plan = None if os.path.lexists(batch.folder / MANIFEST_NAME) else _Plan(batch, ())
    outcomes: dict[Path, Outcome] = {}
    with locked_folder(batch.folder) as folder:
        plan = plan or _Plan(batch, folder.manifest.outputs)
        total = len(plan.jobs) + len(plan.found.others)

        def report(origin: Path, outcome: Outcome) -> None:
            outcomes[origin] = outcome
            batch.on_progress(len(outcomes), total, outcome)

        for parent in {batch.folder, *(job.output.parent for job in plan.jobs)}:
            with contextlib.suppress(OSError):  # a folder that cannot be used fails its jobs
                discard(parent.glob(f".*{PARTIAL_SUFFIX}"))
        with folder.changing(), contextlib.closing(_results(batch, plan.jobs, folder)) as results:
            batch.on_progress(0, total, None)
            for origin, other in plan.found.others.items():
                if other.status == FAILED:
                    folder.manifest.record_failure(origin, other.message)
                report(origin, other)
            for task, result in results:
                report(task.job.origin, _settle(task, result, plan, folder))
            if folder.manifest.failures:
                failed = {str(origin) for origin, outcome in outcomes.items() if outcome.status == FAILED}
                _forget_old_failures(failed, plan.found, folder)
    return sorted(outcomes.values(), key=lambda outcome: outcome.source)
