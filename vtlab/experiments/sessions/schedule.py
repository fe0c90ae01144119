"""Which trial comes next: practice, catch or main."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from vtlab.experiments.sessions.practice import GRADES, STRONGEST, graded
from vtlab.experiments.sessions.records import CATCH, MAIN, PRACTICE, TrialRecord
from vtlab.experiments.sessions.setup import SEED_LIMIT, Setup
from vtlab.experiments.sessions.steps import Progress
from vtlab.experiments.sessions.trials import Design, Trial

_FIRST_GUESS_SECONDS = 5.0  # for an answer, until some have been timed
_LONGEST_ANSWER_SECONDS = 60  # any longer was a pause
_RECENT_TRIALS = 50


class Schedule:
    """It follows from the log alone. Practice that `is_graded` goes from strong to faint."""

    def __init__(self, setup: Setup, design: Design, records: list[TrialRecord[Any]], is_graded: bool) -> None:
        self.setup = setup
        self.design = design
        self.records = records
        self.is_graded = is_graded
        self.counts = Counter(record.kind for record in records)
        self.practice_trials = setup.protocol.practice_trials or 0
        self.grades = graded(self.practice_trials) if is_graded else [STRONGEST] * self.practice_trials

    @property
    def is_practising(self) -> bool:
        return self.counts[PRACTICE] < self.practice_trials

    def _catch_trials_within(self, main_trials: int) -> int:
        every = self.setup.protocol.catch_every
        return max(0, main_trials - 1) // every if every else 0

    def _seed_and_target(self, *place: int) -> tuple[int, int]:
        draws = np.random.default_rng([self.setup.seed, *place]).random(2)
        return int(draws[0] * SEED_LIMIT), int(draws[1] * self.setup.alternatives) + 1

    def warm_up(self, sitting: int) -> list[Trial]:
        """For a session that resumes after its practice. They take no trial's number, so they change no other trial."""
        if not self.records or self.is_practising:
            return []
        trials = []
        for number, grade in enumerate(graded(self.setup.protocol.warm_up_count()), start=1):
            seed, target = self._seed_and_target(0, sitting, number)
            trials.append(Trial(PRACTICE, seed, target, self.design.easy(seed, grade)))
        return trials

    def compile_frames(self) -> None:
        """Make each kind of frame once, so that whatever must be compiled is ready before an observer waits."""
        for content in (self.design.next(0), self.design.catch(0), *(self.design.easy(0, grade) for grade in GRADES)):
            if content:
                content.render()

    def next_trial(self) -> Trial | None:
        seed, target = self._seed_and_target(len(self.records) + 1)
        content = self.design.next(seed)
        if content is None:
            return None
        if self.is_practising:
            return Trial(PRACTICE, seed, target, self.design.easy(seed, self.grades[self.counts[PRACTICE]]))
        if self.counts[CATCH] < self._catch_trials_within(self.counts[MAIN] + 1):
            return Trial(CATCH, seed, target, self.design.catch(seed))
        return Trial(MAIN, seed, target, content)

    def add(self, record: TrialRecord[Any]) -> None:
        self.records.append(record)
        self.counts[record.kind] += 1
        if record.kind == MAIN:
            self.design.tell(record)

    def progress(self) -> Progress:
        main_trials = self.counts[MAIN] + self.design.trials_left()
        total = self.practice_trials + main_trials + self._catch_trials_within(main_trials)
        recent = [r.answer.response_seconds for r in self.records[-_RECENT_TRIALS:] if r.kind == MAIN]
        seconds = [min(time, _LONGEST_ANSWER_SECONDS) for time in recent if time is not None] or [_FIRST_GUESS_SECONDS]
        pace = sum(seconds) / len(seconds) + self.setup.protocol.blank_seconds
        return Progress(len(self.records), total, (total - len(self.records)) * pace)
