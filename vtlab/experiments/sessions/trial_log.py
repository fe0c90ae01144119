"""`trials.csv`: one row a trial, and the only state that a session has."""

from __future__ import annotations

import csv
import dataclasses
import functools
import itertools
import os
import typing
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from vtlab.data import limits
from vtlab.data.csv_output import csv_text
from vtlab.data.errors import InputError, JobError, choose
from vtlab.data.files import append_durably, naming, read_bytes, write_atomically
from vtlab.data.protected import LOG_NAME
from vtlab.data.settings import check_range
from vtlab.data.sheets import Row, parse_sheet
from vtlab.data.versions import check_format_version
from vtlab.experiments.sessions.records import CATCH, MAIN, PRACTICE, Answer, Shown, ShownPatch, TrialRecord

LOG_VERSION = 1
_REMARKS = ("time", "observer")  # for people; the setup says whose session it is


def columns(shown_type: type) -> list[str]:
    """The version is one digit and comes last, so a row that ends with it is whole."""
    shown = [field.name for field in dataclasses.fields(shown_type)]
    answer = ["seed", "target", "response", "correct", "response_seconds", "view_seconds"]
    frames = ["frames", "dropped_frames"] if issubclass(shown_type, ShownPatch) else []
    return ["trial", "sitting", "kind", *shown, *answer, *frames, *_REMARKS, "version"]


def log_row(record: TrialRecord[Any]) -> dict[str, Any]:
    cells = record.cells() | {"version": LOG_VERSION}
    return {column: cells[column] for column in columns(type(record.shown))}


def as_read(name: str | None) -> str:
    """A name as it comes back from a CSV file."""
    return (name or "").encode(errors="replace").decode().replace("\u200b", "").replace("\ufeff", "").strip()


def _without_torn_line(raw: bytes, header: bytes) -> bytes:
    """A kill or a full disk can cut the last line, and a power cut can leave zeros after it."""
    if not raw.startswith(header):
        return raw  # a spreadsheet saved it, so its last line is whole
    whole, _, tail = raw.rpartition(b"\n")
    cells = next(csv.reader([tail[:4096].decode(errors="replace").replace("\0", "").replace("\r", "")]), [])
    is_whole = len(cells) == header.count(b",") + 1 and cells[-1].isdigit() and b"\0" not in tail
    return raw if is_whole else whole + b"\n"


@functools.cache
def _cell_readers(kind: type) -> dict[str, Callable[[Row, str], Any]]:
    """For each field of a dataclass. An optional number may be an empty cell."""
    readers: dict[Any, Callable[[Row, str], Any]] = {
        int: Row.integer,
        float: Row.number,
        str: Row.text,
        str | None: Row.text,
        int | None: lambda row, name: row.integer(name) if row.text(name) else None,
        float | None: lambda row, name: row.number(name) if row.text(name) else None,
    }
    return {name: readers[hint] for name, hint in typing.get_type_hints(kind).items()}


def _from_cells(kind: type, row: Row, known: Collection[str]) -> Any:
    return kind(**{name: read(row, name) for name, read in _cell_readers(kind).items() if name in known})


def _record(row: Row, shown_type: type[Shown], known: Collection[str]) -> TrialRecord[Shown]:
    with naming(row.place):
        check_format_version(row.number("version"), LOG_VERSION, "trial log")
        record = TrialRecord(
            number=row.integer("trial"),
            sitting=row.integer("sitting"),
            kind=choose(row.text("kind"), (MAIN, PRACTICE, CATCH), "kind of trial"),
            shown=_from_cells(shown_type, row, known),
            seed=row.integer("seed"),
            target=row.integer("target"),
            answer=_from_cells(Answer, row, known),
            time=row.remark("time"),
            observer=row.remark("observer"),
        )
        check_range("response", record.answer.response, 1, 3)
        check_range("target", record.target, 1, 3)
        if row.truth("correct") != record.correct:
            raise row.error("'correct' disagrees with 'response' and 'target'. Restore the row from a copy.")
    return record


def parse_log(raw: bytes, name: str, shown_type: type[Shown]) -> list[TrialRecord[Shown]]:
    needed = [column for column in columns(shown_type) if column not in _REMARKS]
    content = _without_torn_line(raw, csv_text([columns(shown_type)]).encode())
    sheet = parse_sheet(content, name, lambda keys: set(needed) <= set(keys), f"the columns {', '.join(needed)}")
    # Someone may have sorted the rows in a spreadsheet.
    rows = sorted(sheet.rows, key=lambda row: row.integer("trial"))
    for number, row in enumerate(rows, start=1):
        if row.integer("trial") != number:
            problem = (
                f"trial {number} is missing" if row.integer("trial") > number else "this trial's number is used twice"
            )
            raise row.error(f"{problem}. Restore the log from a copy.")
    return [_record(row, shown_type, needed) for row in rows]


def read_log(folder: Path, shown_type: type[Shown]) -> list[TrialRecord[Shown]]:
    path = folder / LOG_NAME
    return parse_log(read_bytes(path, limits.MAX_TABLE_BYTES), str(path), shown_type)


def _lines(records: Iterable[TrialRecord[Any]]) -> bytes:
    return csv_text(log_row(record).values() for record in records).encode(errors="replace")


class LogWriter:
    def __init__(self, folder: Path, shown_type: type) -> None:
        self.path = folder / LOG_NAME
        self._header = csv_text([columns(shown_type)]).encode()
        self._whole_bytes = 0
        self._may_be_torn = False

    def reset(self, records: Iterable[TrialRecord[Any]]) -> None:
        """Make the file hold just `records`, in our own dialect. A file that someone changed is kept beside it."""
        wanted = self._header + _lines(records)
        self._whole_bytes = len(wanted)
        on_disk = self.path.read_bytes() if self.path.exists() else b""
        if on_disk == wanted:
            return
        if on_disk and _without_torn_line(on_disk, self._header).rstrip(b"\n") != wanted.rstrip(b"\n"):
            copies = (self.path.with_name(f"trials-as-found-{number}.csv") for number in itertools.count(1))
            write_atomically(next(copy for copy in copies if not copy.exists()), on_disk)
        write_atomically(self.path, wanted)

    def append(self, record: TrialRecord[Any]) -> None:
        line = _lines([record])
        try:
            if self._may_be_torn:  # the same answer is being tried again, and must not follow half of itself
                os.truncate(self.path, self._whole_bytes)
            self._may_be_torn = True
            append_durably(self.path, line)
        except OSError as error:
            raise JobError(
                f"{self.path}: trial {record.number} could not be saved ({error.strerror}), so the session has "
                "stopped. Earlier trials are safe. Free some space or close the file, and run the command again."
            ) from error
        self._may_be_torn = False
        self._whole_bytes += len(line)


def require_log(folder: Path) -> None:
    if not (folder / LOG_NAME).exists():
        raise InputError(f"{folder / LOG_NAME}: the session's log is missing. Restore it, or use a new folder.")
