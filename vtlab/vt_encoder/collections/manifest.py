"""A folder's manifest: a row for each output, and one for each input whose last attempt failed."""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from vtlab.data.errors import JobError
from vtlab.data.files import append_to, open_input, write_atomically
from vtlab.vt_encoder.collections.manifest_file import LEFTOVER, MANIFEST_NAME, Entry, manifest_lines, parse_manifest
from vtlab.vt_encoder.collections.output_names import as_page, folded
from vtlab.vt_encoder.collections.ownership import is_same_file, same_input
from vtlab.vt_encoder.collections.results import FAILED


class Manifest:
    """Rows are appended as inputs finish, so a kill forgets nothing. A later row replaces an earlier one."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / MANIFEST_NAME
        self.outputs: dict[str, Entry] = {}
        self.failures: dict[str, Entry] = {}
        self._names_like: dict[str, set[str]] = {}
        self._annotated = b""
        self._is_tidy = self._can_append = False
        if self.path.exists() and not (self.path.is_file() and self.path.stat().st_size == 0):
            with open_input(self.path) as file:
                raw = file.read()
            entries, annotated = parse_manifest(raw, self.path)
            self._annotated = raw if annotated else b""
            self._hold(entries)

    def _hold(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if entry.status == FAILED:
                self.failures[entry.input] = entry
                continue
            self.outputs[entry.output] = entry
            plain, _ = as_page(entry.output) or (entry.output, 0)
            for name in {entry.output, plain}:
                self._names_like.setdefault(folded(name), set()).add(entry.output)

    def family(self, name: str) -> tuple[Entry, ...]:
        """The rows of the output with this plain name and of its numbered pages, in any letter case."""
        names = sorted(self._names_like.get(folded(name), ()))
        return tuple(self.outputs[found] for found in names if found in self.outputs)

    def _add(self, entries: Sequence[Entry]) -> None:
        if not entries:
            return
        if not self._can_append:
            self.save()
        self._is_tidy = False
        self._hold(entries)
        try:
            append_to(self.path, manifest_lines(entries))
        except OSError as error:
            raise JobError(
                f"{self.path}: could not be written ({error.strerror}), so the batch has stopped. "
                "Free some space or close the file, and run the command again."
            ) from error

    def _drop(self, rows: dict[str, Entry], key: str) -> None:
        if rows.pop(key, None):
            self._is_tidy = False

    def _is_gone(self, old: Entry, current: Sequence[Entry]) -> bool:
        """Also where the disk ignores letter case, and a new output has taken this one's place."""
        path = self.folder / old.output
        twins = [self.folder / entry.output for entry in current if folded(entry.output) == folded(old.output)]
        return not os.path.lexists(path) or any(is_same_file(path, twin) for twin in twins)

    def record_outputs(self, origin: Path, name: str, current: Sequence[Entry]) -> list[Path]:
        """Note all the outputs that an input now has under a plain name. Returns those left from other versions."""
        first, names = current[0], {entry.output for entry in current}
        family, folded_names = self.family(name), set(map(folded, names))
        replaced = [old for old in family if folded(old.output) in folded_names]
        owners = {old.input for old in replaced if old.output in names}
        moved_from = {old.input for old in replaced if old.input_sha256 == first.input_sha256}
        others = []
        for old in (old for old in family if old.output not in names):
            is_related = old.input in owners or same_input(old.input, origin)
            if (is_related or old in replaced) and self._is_gone(old, current):
                self._drop(self.outputs, old.output)
            elif is_related:
                # With and without --page, one version has different outputs, which are all good.
                is_current = (old.input_sha256, old.pages) == (first.input_sha256, first.pages)
                owner = first.input if old.input in moved_from else old.input
                others.append(dataclasses.replace(old, input=owner, status=first.status if is_current else LEFTOVER))
        self._add([entry for entry in (*current, *others) if self.outputs.get(entry.output) != entry])
        self._drop(self.failures, str(origin))
        return [self.folder / entry.output for entry in others if entry.status == LEFTOVER]

    def record_failure(self, origin: Path, message: str, sha256: str = "") -> None:
        """The rows of the input's earlier outputs stay, as those files do."""
        self._add([Entry(input=str(origin), status=FAILED, input_sha256=sha256, message=message)])

    def forget_failures(self, is_obsolete: Callable[[Entry], bool]) -> None:
        for entry in list(filter(is_obsolete, self.failures.values())):
            self._drop(self.failures, entry.input)

    def save(self) -> None:
        """Write each row once, in order. A file with someone's remarks in it is kept beside the new one."""
        if self._is_tidy:
            return
        if self._annotated:
            copies = (self.folder / f"manifest-as-found-{number}.csv" for number in itertools.count(1))
            write_atomically(next(copy for copy in copies if not copy.exists()), self._annotated)
            self._annotated = b""
        entries = [rows[key] for rows in (self.outputs, self.failures) for key in sorted(rows)]
        write_atomically(self.path, manifest_lines(entries, header=True))
        self._is_tidy = self._can_append = True
