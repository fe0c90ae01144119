"""A worker's share of a batch: checking one input against its rows, and staging its pages if they are wanted."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vtlab.data.errors import InputError, JobError
from vtlab.data.files import discard, partial_name
from vtlab.vt_encoder.collections.jobs import Job, Staged, input_state, stage_pages
from vtlab.vt_encoder.collections.manifest_file import FROM_VERSION_1, Entry
from vtlab.vt_encoder.collections.output_names import folded
from vtlab.vt_encoder.collections.ownership import finished_rows, refuse_anothers_output


@dataclass(frozen=True)
class Task:
    """`name` is the job's output as the manifest spells it, and `family` the rows for that and its pages."""

    job: Job
    folder: Path
    staging: Path
    name: str
    family: tuple[Entry, ...]


@dataclass(frozen=True)
class Finished:
    entries: list[Entry]


@dataclass(frozen=True)
class Failure:
    message: str
    input_sha256: str = ""


Result = Staged | Finished | Failure


def failure(source: Path, error: BaseException, sha256: str = "") -> Failure:
    if isinstance(error, InputError | JobError):
        message = str(error)
    elif isinstance(error, MemoryError):
        message = "there is not enough memory. Use --tile 1024x1024."
    elif isinstance(error, OSError):
        message = f"cannot be read ({error.strerror or error}). Check the disk, and try again."
    else:
        message = f"it could not be encoded ({error!r}). Please report this."
    return Failure(message if str(source) in message else f"{source}: {message}", sha256)


def _adds_nothing(staged: Staged, entries: Sequence[Entry]) -> bool:
    """Whether an earlier release's outputs have every page, every warning and the very bytes that these have.

    The first release worded its warnings otherwise, so its rows only take the new ones."""
    return len(staged.pages) == len(entries) and all(
        (new.sha256, staged.page_count) == (old.output_sha256, old.pages)
        and (old.unchecked == FROM_VERSION_1 or all(warning in old.message for warning in new.page.warnings))
        for new, old in zip(staged.pages, entries, strict=True)
    )


def attempt(task: Task) -> Result:
    """On any machine. What goes wrong with one input is a result, and does not stop the others."""
    job, sha256 = task.job, ""
    claims: dict[str, list[Entry]] = {}
    for entry in () if job.overwrite else task.family:
        claims.setdefault(folded(task.folder / entry.output), []).append(entry)

    def partial_for(output: Path) -> Path:
        # Publishing checks this too. Here it saves the work.
        refuse_anothers_output(job, sha256, claims.get(folded(output), []), task.folder)
        return partial_name(task.staging / "page")

    try:
        state = input_state(job.source)
        sha256 = state.sha256
        entries = finished_rows(job, sha256, task.family, task.folder)
        if entries and not any(entry.unchecked for entry in entries):
            return Finished(entries)
        staged = stage_pages(job, state, partial_for)
        if not _adds_nothing(staged, entries):
            return staged
        discard(staged.partials.values())
        return Finished(
            [
                dataclasses.replace(old, unchecked="", message="; ".join(new.page.warnings))
                for new, old in zip(staged.pages, entries, strict=True)
            ]
        )
    except Exception as error:
        return failure(job.source, error, sha256)
