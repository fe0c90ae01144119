"""A session as a sequence of steps. It says what to show now, and takes the reply to that step.

with open_session(prepared) as session:
    session.begin_sitting()
    while step := session.step:
        session.reply(step.key, show(step))

It never waits, so the same session serves a window, a web server or a simulation.
"""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vtlab.data.errors import InputError
from vtlab.data.files import make_folder, naming
from vtlab.data.locks import exclusive_use
from vtlab.data.protected import LOG_NAME, SETUP_NAME
from vtlab.data.settings import check_range
from vtlab.experiments.sessions.differences import CORRECTABLE, differences
from vtlab.experiments.sessions.records import MAIN, PRACTICE, Answer, TrialRecord
from vtlab.experiments.sessions.schedule import Schedule
from vtlab.experiments.sessions.session_file import read_setup, write_setup
from vtlab.experiments.sessions.setup import Setup
from vtlab.experiments.sessions.sittings import JUDGED_UNEVEN, ScreenChecks, Sitting, software_versions, time_now
from vtlab.experiments.sessions.steps import (
    Farewell,
    Feedback,
    Instructions,
    Interruption,
    Notice,
    Page,
    PixelPattern,
    Reply,
    Step,
)
from vtlab.experiments.sessions.trial_log import LogWriter, read_log, require_log
from vtlab.experiments.sessions.trials import Design, Trial

OnProgress = Callable[[int, int], None]
_MOST_LISTED_DIFFERENCES = 6


@dataclass(frozen=True)
class SessionStatus:
    """Where a session stands: its `folder`, the `trials` in its log, and whether it is `finished`.

    >>> SessionStatus(Path("anna"), trials=75, finished=True).finished
    True
    """

    folder: Path
    trials: int
    finished: bool


@dataclass(frozen=True)
class PreparedSession:
    """All that opening a session takes. Making its design can take minutes, so that waits until then."""

    folder: Path
    setup: Setup
    make_design: Callable[[], Design]


class Session:
    """`step` is what to show now. It is None before a sitting begins, and after it ends.

    `stored` is the setup that the folder holds. It differs from the schedule's only where texts have been corrected.
    """

    def __init__(
        self,
        folder: Path,
        schedule: Schedule,
        stored: Setup,
        sittings: list[Sitting],
        on_progress: OnProgress | None = None,
    ) -> None:
        self.folder = folder
        self.setup = schedule.setup
        self.schedule = schedule
        self.step: Step | None = None
        self._stored = stored
        self.sittings = sittings  # those that are stored
        self._earlier_sittings = sittings
        self._on_progress = on_progress
        self._log = LogWriter(folder, self.setup.shown_type)
        self._sitting = Sitting()
        self._due: collections.deque[Page] = collections.deque()  # the pages that are already decided on
        self._warm_up: list[Trial] = []
        self._steps_shown = 0
        self._trials_since_break = 0

    @property
    def status(self) -> SessionStatus:
        return SessionStatus(self.folder, len(self.schedule.records), finished=self.schedule.next_trial() is None)

    def store_files(self) -> None:
        """Mend the log, and keep what the design made."""
        self._log.reset(self.schedule.records)
        self.schedule.design.store(self.folder)

    def begin_sitting(
        self, continuing_on: ScreenChecks | None = None, consent: dict | None = None, recruitment: dict | None = None
    ) -> None:
        """Nothing is stored before this, so call it once the screen has passed its checks.

        An observer who is `continuing_on` a screen that they never left gets no instructions and no warm-up.
        """
        write_setup(self.folder, self._stored, self.sittings)
        self.store_files()
        self._earlier_sittings, self._warm_up = self.sittings, []
        self._due.clear()
        self._sitting = Sitting(
            sitting=self._sitting_number,
            id=secrets.token_hex(8),
            started=time_now(),
            first_trial=len(self.schedule.records) + 1,
            graded_practice=self.schedule.is_graded,
            calibration_age_days=self.setup.display.calibration_age_days(),
            software=software_versions(),
            changed_texts=self.setup.protocol.texts.changes_from(self._stored.protocol.texts) or None,
            consent=consent,
            recruitment=recruitment,
        )
        last_checks = self._earlier_sittings[-1].checks if self._earlier_sittings else None
        if last_checks and last_checks.pixel_pattern == JUDGED_UNEVEN:
            self._due.append(PixelPattern())
        if continuing_on and last_checks and not self._due:
            self._sitting.checks = dataclasses.replace(continuing_on, pixel_pattern=last_checks.pixel_pattern)
            self._store_sitting()
        else:
            if self.setup.presentation.flickers:
                self._due.append(Notice("flicker_warning"))
            self._due += [Instructions(), *self._lead_in()]
        self._advance()

    def is_logged(self, page: Page) -> bool:
        """Whether it is a trial whose answer goes into the log. A warm-up's does not."""
        return isinstance(page, Trial) and page not in self._warm_up

    def add_late_answer(self, answer: Answer) -> None:
        """To the next trial, which the last sitting showed before its server stopped. No sitting has begun since."""
        if trial := self.schedule.next_trial():
            self._log.reset(self.schedule.records)
            record = dataclasses.replace(self._record(trial, answer), sitting=len(self.sittings))
            self._log.append(record)
            self.schedule.add(record)

    def reply(self, key: str, reply: Reply) -> None:
        """Take the reply to the step with this key. An answer is on disk when this returns.

        A reply to any other step changes nothing, so one that is sent twice counts once. If the reply cannot be
        stored, the step stays as it is.
        """
        if self.step is None or key != self.step.key:
            return
        page = self.step.page
        if isinstance(page, Trial):
            self._take_trial(page, reply)
        elif isinstance(page, Farewell):
            self.step = None
            return
        elif isinstance(page, PixelPattern | Instructions):
            self._sitting.checks = reply if isinstance(reply, ScreenChecks) else None
            is_rejected = isinstance(reply, ScreenChecks) and reply.pixel_pattern == JUDGED_UNEVEN
            if is_rejected or isinstance(page, Instructions):
                self._store_sitting()
            if is_rejected:
                self.step = None
                return
        self._advance()

    @property
    def _sitting_number(self) -> int:
        return len(self._earlier_sittings) + 1

    def _store_sitting(self) -> None:
        write_setup(self.folder, self.setup, [*self._earlier_sittings, self._sitting])
        self.sittings, self._stored = [*self._earlier_sittings, self._sitting], self.setup

    def _lead_in(self) -> list[Page]:
        if self.schedule.is_practising:
            return [Notice("practice")]
        self._warm_up = self.schedule.warm_up(self._sitting_number)
        return [Notice("warm_up"), *self._warm_up, Notice("warm_up_end")] if self._warm_up else []

    def _advance(self) -> None:
        if not self._due:
            self._due += self._next_pages()
        self._steps_shown += 1
        self.step = Step(f"{self._sitting.id}-{self._steps_shown}", self._due.popleft(), self.schedule.progress())

    def _next_pages(self) -> list[Page]:
        """The next trial, after any notice that is due."""
        trial = self.schedule.next_trial()
        if trial is None:
            return [Farewell()]
        if self._on_progress:
            progress = self.schedule.progress()
            self._on_progress(progress.done, progress.total)
        has_just_practised = self._trials_since_break and self.schedule.records[-1].kind == PRACTICE
        if has_just_practised and trial.kind != PRACTICE:
            return [Notice("practice_end"), trial]
        if 0 < self.setup.protocol.break_every <= self._trials_since_break:
            self._trials_since_break = 0
            return [Notice("rest"), trial]
        return [trial]

    def _take_trial(self, trial: Trial, reply: Reply) -> None:
        is_warm_up = trial in self._warm_up
        if isinstance(reply, Interruption):
            if not is_warm_up:
                self._note_interruption()
            self._due.extendleft([trial, Notice("interrupted")])
            return
        if not isinstance(reply, Answer):
            raise InputError("a trial needs an answer.")
        check_range("response", reply.response, 1, self.setup.alternatives)
        record = self._record(trial, reply)
        if is_warm_up:
            self._note_warm_up(record)
        else:
            self._log.append(record)
            self.schedule.add(record)
            self._trials_since_break += 1
        if trial.kind == PRACTICE:
            self._due.appendleft(Feedback(record.correct))

    def _record(self, trial: Trial, answer: Answer) -> TrialRecord[Any]:
        return TrialRecord(
            number=len(self.schedule.records) + 1,
            sitting=self._sitting_number,
            kind=trial.kind,
            shown=trial.content.logged,
            seed=trial.seed,
            target=trial.target,
            answer=answer,
            time=time_now(),
            observer=self.setup.observer,
        )

    def _note_interruption(self) -> None:
        number = len(self.schedule.records) + 1
        self._sitting.interrupted_trials = tuple(sorted({*self._sitting.interrupted_trials, number}))
        self._store_sitting()

    def _note_warm_up(self, record: TrialRecord[Any]) -> None:
        """It is no trial of the session, so it goes with the sitting and not into the log."""
        of_the_log = ("trial", "sitting", "kind", "observer")
        cells = {column: value for column, value in record.cells().items() if column not in of_the_log}
        others = [earlier for earlier in self._sitting.warm_up if earlier["seed"] != record.seed]
        self._sitting.warm_up = (*others, cells)
        self._store_sitting()


def replay(records: Iterable[TrialRecord[Any]], tell: Callable[[TrialRecord[Any]], None], folder: Path) -> None:
    """Tell each main trial, and name the one that is refused."""
    for record in records:
        if record.kind == MAIN:
            with naming(f"{folder / LOG_NAME}, trial {record.number}"):
                tell(record)


def _history(folder: Path, setup: Setup) -> tuple[Setup, list[Sitting], list[TrialRecord[Any]]]:
    """What the folder already holds of this very session."""
    has_log = (folder / LOG_NAME).exists()
    if not (folder / SETUP_NAME).exists():
        if has_log:
            raise InputError(f"{folder}: it has a {LOG_NAME} but no {SETUP_NAME}. Restore that, or use a new folder.")
        return setup, [], []
    stored, sittings = read_setup(folder)
    if differing := list(differences(stored, setup)) if type(stored) is type(setup) else ["it is of another kind"]:
        listed = "; ".join(differing[:_MOST_LISTED_DIFFERENCES])
        raise InputError(
            f"{folder}: it holds another session: {listed}. Resume it with its original options, or use a new folder."
        )
    if not sittings and not has_log:  # it was killed while it was being made
        return stored, [], []
    require_log(folder)
    return stored, sittings, read_log(folder, stored.shown_type)


def reserve_session(prepared: PreparedSession) -> None:
    """Store a session that has not begun, or check that the folder holds this very one."""
    make_folder(prepared.folder)
    if not (_history(prepared.folder, prepared.setup)[1] or (prepared.folder / SETUP_NAME).exists()):
        write_setup(prepared.folder, prepared.setup, [])


@contextlib.contextmanager
def open_session(prepared: PreparedSession, on_progress: OnProgress | None = None) -> Iterator[Session]:
    """Start or resume. No other process can open the folder meanwhile."""
    folder, setup = prepared.folder, prepared.setup
    make_folder(folder)
    with exclusive_use(folder, "session"):
        stored, sittings, records = _history(folder, setup)
        corrected = dataclasses.replace(stored.protocol, **{key: getattr(setup.protocol, key) for key in CORRECTABLE})
        setup = dataclasses.replace(stored, protocol=corrected)
        design = prepared.make_design()
        replay(records, design.tell, folder)
        # A session that began with one pattern for all its practice goes on with it.
        is_graded = not sittings or bool(sittings[0].graded_practice)
        yield Session(folder, Schedule(setup, design, records, is_graded), stored, sittings, on_progress)
