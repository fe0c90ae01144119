"""A worker's share of a batch: checking one input against its rows, and staging its pages if they are wanted."""

from __future__ import annotations

import dataclasses
import itertools
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vtlab.data.errors import InputError, JobError
from vtlab.data.files import partial_name, sha256_of_open
from vtlab.vt_encoder.collections.jobs import Job, Staged, input_state, prepared, stage_pages
from vtlab.vt_encoder.collections.manifest_file import Entry
from vtlab.vt_encoder.collections.output_names import folded
from vtlab.vt_encoder.collections.ownership import finished_rows, refuse_anothers_output
from vtlab.vt_encoder.encoder import encode_image
from vtlab.vt_encoder.reading.inputs import open_pages
from vtlab.vt_encoder.reading.jpeg2000 import is_boxed_name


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


def _agree_with_input(job: Job, entries: Sequence[Entry], folder: Path) -> bool:
    """Whether the outputs have every page, and the very bytes, that the input gives today."""
    images = open_pages(job.source, job.max_pixels, job.page, job.options.layout.tile)
    for image, entry in itertools.zip_longest(images, entries):
        if image is None or entry is None or image.page_count != entry.pages:
            return False
        with tempfile.TemporaryFile() as file:
            encode_image(*prepared(job, image), file, is_boxed_name(folder / entry.output), job.threads)
            if sha256_of_open(file) != entry.output_sha256:
                return False
    return True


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
        if entries := finished_rows(job, sha256, task.family, task.folder):
            if not any(entry.unchecked for entry in entries):
                return Finished(entries)
            if _agree_with_input(job, entries, task.folder):
                return Finished([dataclasses.replace(entry, unchecked="") for entry in entries])
        return stage_pages(job, state, partial_for)
    except Exception as error:
        return failure(job.source, error, sha256)
