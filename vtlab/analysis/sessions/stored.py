"""Stored sessions as an analysis reads them: each trial once, less those that the user leaves out."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from vtlab.data.errors import InputError
from vtlab.data.protected import LOG_NAME, SETUP_NAME
from vtlab.experiments.sessions.picture_setups import PictureSetup, SearchSetup
from vtlab.experiments.sessions.records import CATCH, MAIN, Shown, ShownPatch, ShownPattern, ShownRung, TrialRecord
from vtlab.experiments.sessions.session_file import read_setup
from vtlab.experiments.sessions.setup import Setup
from vtlab.experiments.sessions.sittings import Sitting
from vtlab.experiments.sessions.subband_setup import SubbandSetup
from vtlab.experiments.sessions.trial_log import as_read, read_log

Folders = str | Path | Iterable[str | Path]
SittingNumbers = Iterable[int | str]
TrialRanges = Iterable[str | tuple[int, int]]


Experiment = TypeVar("Experiment", bound=Setup, covariant=True)


def _in_unicode(setup: PictureSetup) -> PictureSetup:
    """A file's name need not be, but a data frame's text must."""

    def renamed(items: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(dataclasses.replace(item, name=item.name.encode(errors="replace").decode()) for item in items)

    return dataclasses.replace(
        setup, images=renamed(setup.images), encoders=renamed(setup.encoders), own_crops=renamed(setup.own_crops)
    )


def _with_true_names(records: list[TrialRecord[Any]], setup: PictureSetup, folder: Path) -> list[TrialRecord[Any]]:
    """A log loses the spaces around a name."""
    true_names = {
        column: {as_read(item.name): item.name for item in items} | {item.name: item.name for item in items}
        for column, items in (("image", setup.images), ("encoder", setup.encoders))
    }

    def true_name(record: TrialRecord[Any], column: str) -> str:
        logged = getattr(record.shown, column)
        if logged not in true_names[column]:
            raise InputError(
                f"{folder / LOG_NAME}, trial {record.number}: the session has no {column} '{logged}'. "
                "Restore the row from a copy."
            )
        return true_names[column][logged]

    def renamed(record: TrialRecord[Any]) -> TrialRecord[Any]:
        names = {column: true_name(record, column) for column in true_names}
        return dataclasses.replace(record, shown=dataclasses.replace(record.shown, **names))

    return [renamed(record) if record.kind == MAIN else record for record in records]


@dataclass(frozen=True, eq=False)
class StoredSession(Generic[Experiment, Shown]):
    """`left_out` holds the numbers of the trials that the analysis does not use, and `exclusions` names them."""

    folder: Path
    setup: Experiment
    sittings: list[Sitting]
    records: list[TrialRecord[Shown]]
    left_out: frozenset[int] = frozenset()
    exclusions: tuple[str, ...] = ()

    @staticmethod
    def read(folder: Path) -> AnySession:
        setup, sittings = read_setup(folder)
        records = read_log(folder, setup.shown_type)
        if isinstance(setup, PictureSetup):
            setup = _in_unicode(setup)
            records = _with_true_names(records, setup, folder)
        return StoredSession(folder, setup, sittings, records)

    def __str__(self) -> str:
        return f"{self.setup.observer} ({self.folder})"

    @cached_property
    def used(self) -> list[TrialRecord[Shown]]:
        return [record for record in self.records if record.number not in self.left_out]

    @cached_property
    def main_trials(self) -> list[TrialRecord[Shown]]:
        return [record for record in self.used if record.kind == MAIN]

    @cached_property
    def catch_trials(self) -> list[TrialRecord[Shown]]:
        return [record for record in self.used if record.kind == CATCH]

    @property
    def person(self) -> tuple[str, str]:
        """Equal for the sessions of one observer. A rehearsal under a person's name is not that person."""
        return self.setup.observer.casefold(), self.setup.source

    @property
    def is_version_1(self) -> bool:
        """Whether every sitting ran under format version 1, which gave them no id."""
        return not any(sitting.id for sitting in self.sittings)

    def sitting_of(self, record: TrialRecord[Any]) -> Sitting:
        """An empty one if the session's file has lost it."""
        return self.sittings[record.sitting - 1] if 0 < record.sitting <= len(self.sittings) else Sitting()

    def without(self, trials: Iterable[int], name: str) -> StoredSession[Experiment, Shown]:
        return dataclasses.replace(self, left_out=self.left_out | set(trials), exclusions=(*self.exclusions, name))


AnySession = StoredSession[Any, Any]
SubbandSession = StoredSession[SubbandSetup, ShownPattern]
PictureSession = StoredSession[PictureSetup, ShownPatch]
SearchSession = StoredSession[SearchSetup, ShownRung]


def by_person(sessions: Sequence[StoredSession[Experiment, Shown]]) -> list[list[StoredSession[Experiment, Shown]]]:
    people = dict.fromkeys(session.person for session in sessions)
    return [[session for session in sessions if session.person == person] for person in people]


def _marks(session: AnySession, record: TrialRecord[Any]) -> set[Hashable]:
    """What a trial shares with its copies, whatever the folder or the observer is now called."""
    setup = session.setup
    sitting = session.sitting_of(record)
    cells = record.cells()
    trial = tuple(cells.get(column) for column in ("trial", "seed", "subband", "step", "encoder", "image", "response"))
    marks: set[Hashable] = {(sitting.id or sitting.started, trial)}
    if setup.simulated_from:  # a simulation that is run again with its seed only repeats itself
        table = setup.simulated_from.checksum
        marks = {(mark, table) for mark in marks} | {(session.person, table, setup.display.ppd, setup.protocol, trial)}
    return marks


def _without_copies(sessions: Sequence[AnySession]) -> tuple[list[AnySession], list[str]]:
    owners: dict[Hashable, AnySession] = {}
    kept = {}
    warnings = []
    for session in sorted(sessions, key=lambda session: -len(session.records)):
        marks = {record.number: _marks(session, record) for record in session.records}
        copied = {trial: owners[mark] for trial, own in marks.items() for mark in own if mark in owners}
        owners |= {mark: session for trial, own in marks.items() if trial not in copied for mark in own}
        if not copied:
            kept[session] = session
            continue
        original = next(iter(copied.values())).folder
        if len(copied) == len(marks):
            warnings.append(f"{session.folder} is a copy of {original}, so it is left out")
        else:
            warnings.append(f"{session.folder} shares {len(copied)} trials with {original}. They count once")
            kept[session] = session.without(copied, f"the {len(copied)} trials that {original} also holds")
    return [kept[session] for session in sessions if session in kept], warnings


def _meant(sessions: Sequence[AnySession], given: str, pattern: str, example: str) -> tuple[int, list[int]]:
    """Which session an exclusion is for, and its numbers."""
    folder, _, numbers = given.rpartition("=")
    if not (match := re.fullmatch(pattern, numbers.strip())):
        raise InputError(f"'{given}' names nothing to exclude. Write it like {example}, or FOLDER={example}.")
    meant = [i for i, s in enumerate(sessions) if not folder or s.folder.resolve() == Path(folder).resolve()]
    if len(meant) != 1:
        raise InputError(
            f"'{given}' does not say which of the sessions it is for. Write it like {sessions[0].folder}={numbers}."
        )
    return meant[0], [int(number) for number in match.groups()]


def _exclude(sessions: list[AnySession], sittings: SittingNumbers, trials: TrialRanges) -> None:
    for sitting in sittings:
        index, (number,) = _meant(sessions, str(sitting), "([0-9]{1,9})", "2")
        session = sessions[index]
        if not (numbers := [record.number for record in session.records if record.sitting == number]):
            held = ", ".join(map(str, sorted({record.sitting for record in session.records})))
            raise InputError(f"{session.folder}: no trial is from sitting {number}. Choose from: {held}.")
        sessions[index] = session.without(numbers, f"sitting {number}")
    for span in trials:
        text = ":".join(map(str, span)) if isinstance(span, tuple | list) else str(span)
        index, (first, last) = _meant(sessions, text, "([0-9]{1,9}):([0-9]{1,9})", "100:250")
        session = sessions[index]
        last = min(last, len(session.records))
        if not 1 <= first <= last:
            raise InputError(
                f"{session.folder}: '{text}' holds no trial. Give FIRST:LAST from 1 to {len(session.records)}."
            )
        sessions[index] = session.without(range(first, last + 1), f"trials {first} to {last}")


def session_folders(given: Path) -> list[Path]:
    """The folder itself, or the sessions in it if it is a study's."""
    inside = [] if (given / SETUP_NAME).exists() else sorted(path.parent for path in given.glob(f"*/{SETUP_NAME}"))
    return inside or [given]


def _read_all(given: Path) -> tuple[list[AnySession], list[str]]:
    """In a study, some people never start."""
    if (folders := session_folders(given)) == [given]:
        return [StoredSession.read(given)], []
    has_begun = [folder for folder in folders if (folder / LOG_NAME).exists() or read_setup(folder)[1]]
    sessions = [session for session in map(StoredSession.read, has_begun) if session.main_trials]
    if not sessions:
        raise InputError(f"{given}: none of its {len(folders)} sessions has any trials yet. Run the study first.")
    absent = [folder.name for folder in folders if folder not in {session.folder for session in sessions}]
    warning = f"{given}: these sessions have no trials yet, and are left out: {', '.join(absent)}"
    return sessions, [warning] if absent else []


def read_sessions(
    folders: Folders, exclude_sittings: SittingNumbers = (), exclude_trials: TrialRanges = ()
) -> tuple[list[AnySession], list[str]]:
    """The sessions, and warnings."""
    paths = [Path(folder) for folder in ([folders] if isinstance(folders, str | Path) else folders)]
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("name one or more session folders, each once.")
    found = list(map(_read_all, paths))
    sessions, warnings = _without_copies([session for own, _ in found for session in own])
    warnings += [warning for _, own in found for warning in own]
    _exclude(
        sessions,
        [exclude_sittings] if isinstance(exclude_sittings, int | str) else exclude_sittings,
        [exclude_trials] if isinstance(exclude_trials, str) else exclude_trials,
    )
    if emptied := next((session for session in sessions if session.left_out and not session.main_trials), None):
        raise InputError(f"{emptied.folder}: no main trial is left to analyse. Exclude fewer, or leave the folder out.")
    return sessions, warnings
