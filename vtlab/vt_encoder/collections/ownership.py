"""What a manifest's rows say of a job: whether it is finished, and whether it may replace a file."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

from vtlab.data.errors import InputError
from vtlab.data.files import has_checksum
from vtlab.vt_encoder.collections.discovery import located
from vtlab.vt_encoder.collections.jobs import Job
from vtlab.vt_encoder.collections.manifest_file import Entry
from vtlab.vt_encoder.collections.output_names import folded, page_name, page_outputs
from vtlab.vt_encoder.collections.results import DONE

_REMEDY = "Choose another output, or add --overwrite to replace it."


def same_input(recorded: str, origin: Path) -> bool:
    return recorded == str(origin) or (Path(recorded).name == origin.name and located(recorded) == located(origin))


def finished_rows(job: Job, sha256: str, family: Sequence[Entry], folder: Path) -> list[Entry]:
    """The rows of the job's outputs, if all are intact and were made from this content in this way."""
    fitting = {
        folder / entry.output: entry
        for entry in family
        if (entry.status, entry.input_sha256) == (DONE, sha256)
        and job.has_settings(entry.settings)
        and (entry.verified or not job.verify)
    }
    for first in filter(None, map(fitting.get, (job.output, page_name(job.output, 1)))):
        outputs = page_outputs(job.output, first.pages, job.page) if first.pages else {}
        if outputs and all(
            (entry := fitting.get(path)) and entry.page == page and has_checksum(path, entry.output_sha256)
            for page, path in outputs.items()
        ):
            # The rows follow an input that has moved, but not a copy of one that is still there.
            is_copy = not same_input(first.input, job.origin) and has_checksum(Path(first.input), sha256)
            owner = first.input if is_copy else str(job.origin)
            return [dataclasses.replace(fitting[path], input=owner) for path in outputs.values()]
    return []


def claims_on(name: str, family: Sequence[Entry]) -> list[Entry]:
    """The rows of one output's name, in any letter case."""
    wanted = folded(name)
    return [entry for entry in family if folded(entry.output) == wanted]


def refuse_anothers_output(job: Job, sha256: str, claims: Sequence[Entry], folder: Path) -> None:
    """An output may be replaced from its own input, which may have changed, or from the same content anywhere."""
    for entry in claims:
        path = folder / entry.output
        if entry.input_sha256 != sha256 and not same_input(entry.input, job.origin) and os.path.lexists(path):
            raise InputError(f"{job.source}: {path} already holds another image, from {entry.input}. {_REMEDY}")
        if job.page and entry.input_sha256 == sha256 and entry.page != job.page and os.path.lexists(path):
            raise InputError(f"{job.source}: {path} already holds its page {entry.page}. {_REMEDY}")


def refuse_unexplained(source: Path, output: Path, new_sha256: str, claims: Sequence[Entry], folder: Path) -> None:
    """A file that no row accounts for is replaced only by the very same bytes."""
    if not os.path.lexists(output) or any(is_same_file(folder / entry.output, output) for entry in claims):
        return
    if not has_checksum(output, new_sha256):
        raise InputError(f"{source}: {output} is already there, and the manifest does not say what it is. {_REMEDY}")


def is_same_file(first: Path, second: Path) -> bool:
    """Two spellings are one file on a disk that ignores letter case."""
    try:
        return first == second or first.samefile(second)
    except OSError:
        return False
