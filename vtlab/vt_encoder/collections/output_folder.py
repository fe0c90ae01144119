"""The one place where a collection's outputs change, so that they and the manifest agree whenever a run ends.

Workers only stage files. The process that holds the folder's lock notes in a journal what it is about to publish,
publishes it, and adds the rows. What a kill interrupts between those steps, the next run completes.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from vtlab.data.files import (
    PARTIAL_SUFFIX,
    append_to,
    discard,
    has_checksum,
    make_folder,
    partial_name,
    partials_of,
    publish,
    sync_folder,
    writing,
)
from vtlab.data.locks import exclusive_use
from vtlab.vt_encoder.collections.jobs import Job, Staged, StagedPage
from vtlab.vt_encoder.collections.manifest import Manifest
from vtlab.vt_encoder.collections.manifest_file import Entry
from vtlab.vt_encoder.collections.ownership import claims_on, refuse_anothers_output, refuse_unexplained
from vtlab.vt_encoder.collections.results import DONE

_STAGING_NAME = "staging"
_JOURNAL_NAME = "journal"


def _entry(job: Job, name: str, staged: Staged, ready: StagedPage) -> Entry:
    page = ready.page
    return Entry(
        input=str(job.origin),
        page=page.page,
        output=str(PurePosixPath(name).with_name(page.output.name)),
        status=DONE,
        width=page.width,
        height=page.height,
        input_bytes=staged.input.size_bytes,
        first_layer_bytes=page.layers[0].bytes,
        bytes=page.bytes,
        input_sha256=staged.input.sha256,
        output_sha256=ready.sha256,
        settings=job.settings,
        verified=page.verified,
        message="; ".join(page.warnings),
        pages=staged.page_count,
    )


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.manifest = path, Manifest(path)
        # Each run has its own, so a worker that outlives its run finds nowhere to write.
        self.staging = partial_name(path / _STAGING_NAME)
        self._changed_folders: set[Path] = set()

    def publish(self, job: Job, name: str, staged: Staged) -> list[Entry]:
        """Give all the pages their names, or none. Returns their rows, which are to be recorded next.

        `name` is the job's plain output as the manifest spells it.
        """
        entries = [_entry(job, name, staged, page) for page in staged.pages]
        for entry in () if job.overwrite else entries:
            claims = claims_on(entry.output, self.manifest.family(entry.output))
            refuse_anothers_output(job, entry.input_sha256, claims, self.path)
            refuse_unexplained(job.source, self.path / entry.output, entry.output_sha256, claims, self.path)
        partials = {self.path / entry.output: page.partial for entry, page in zip(entries, staged.pages, strict=True)}
        self._note(name, entries, partials)
        self._put_in_place(partials)
        return entries

    def _put_in_place(self, partials: dict[Path, Path]) -> None:
        self._changed_folders.add(next(iter(partials)).parent)
        publish(partials)

    def _note(self, name: str, entries: Sequence[Entry], partials: dict[Path, Path]) -> None:
        note = {
            "name": name,
            "entries": [vars(entry) for entry in entries],
            "partials": [os.path.relpath(partial, self.path) for partial in partials.values()],
        }
        with writing(self.manifest.path):
            append_to(self.staging / _JOURNAL_NAME, json.dumps(note).encode() + b"\n")

    def _complete(self, staging: Path) -> None:
        """Finish the last step in a journal, if it had begun. All before it are in the manifest."""
        try:
            note = json.loads((staging / _JOURNAL_NAME).read_bytes().splitlines()[-1])
            entries = [Entry(**values) for values in note["entries"]]
            partials = [self.path / partial for partial in note["partials"]]
        except (OSError, ValueError, LookupError, TypeError):  # there is none, or it was cut before its step began
            return
        waiting = {}
        for entry, partial in zip(entries, partials, strict=True):
            if has_checksum(partial, entry.output_sha256):
                waiting[self.path / entry.output] = partial
            elif not has_checksum(self.path / entry.output, entry.output_sha256):
                return  # the step failed, and was undone
        if len(waiting) == len(entries):
            return
        if waiting:
            self._put_in_place(waiting)
        self.manifest.record_outputs(Path(entries[0].input), note["name"], entries)

    def _close(self, staging: Path) -> None:
        """The journal goes last, and the staged files first, since the disk may be full."""
        discard(staging.glob(f".*{PARTIAL_SUFFIX}"))
        for folder in self._changed_folders:
            sync_folder(folder)
        self.manifest.save()
        for _ in range(3):  # a worker may still be adding a file
            shutil.rmtree(staging, ignore_errors=True)

    def recover(self) -> None:
        for staging in partials_of(self.path / _STAGING_NAME):
            self._complete(staging)
            self._close(staging)

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """However the block ends, the manifest then has a row for all that was published."""
        self.manifest.save()
        try:
            make_folder(self.staging)
            yield
            self._close(self.staging)
        except BaseException:  # which may have come while closing
            self._complete(self.staging)
            self._close(self.staging)
            raise


@contextlib.contextmanager
def locked_folder(path: Path) -> Iterator[OutputFolder]:
    make_folder(path)
    with exclusive_use(path, "batch"):
        folder = OutputFolder(path)
        folder.recover()
        yield folder
