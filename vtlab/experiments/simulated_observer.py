"""The simulated observer: a Weibull function of a pattern's RMS error or a picture's visibility, placed by a table."""

from __future__ import annotations

import copy
import functools
import hashlib
import math
import zlib
from collections.abc import Callable, Hashable

import numpy as np

from vtlab.data.subbands import Subband
from vtlab.data.tables import STANDARD_DEAD_ZONE, Table
from vtlab.experiments.ladders.predictions import Predictor
from vtlab.experiments.sessions.records import MAIN, PRACTICE, Answer, ShownPatch
from vtlab.experiments.sessions.session import Session
from vtlab.experiments.sessions.steps import Progress
from vtlab.experiments.sessions.trials import Content, Pattern, Trial
from vtlab.inference.error_scales import Condition, error_scale
from vtlab.inference.psychometric import proportion_correct
from vtlab.visibility.viewer import measured_viewing

_TABLE_GUESS = 1 / 3  # tables are measured with three panels
# How people differ, as standard deviations in octaves of error: in all that they see, and by subband or image.
BETWEEN_PEOPLE, BY_SUBBAND_OR_IMAGE = 0.45, 0.4
_seen_before: dict[Hashable, float] = {}  # the observers of a study see the same patches


class SimulatedObserver:
    """Its answer depends only on the trial, so a resumed session goes on as an unbroken one would."""

    def __init__(
        self,
        table: Table,
        slope: float = 3.2,
        lapse: float = 0.02,
        alternatives: int = 3,
        dead_zone: tuple[float, float] = STANDARD_DEAD_ZONE,
    ) -> None:
        self.table = table
        self.slope = slope
        self.lapse = lapse
        self.alternatives = alternatives
        self.dead_zone = dead_zone
        self.masking: Callable[[Subband], float] = lambda _: 1.0  # how many times a background raises a threshold
        self._person: int | None = None

    def as_someone(self, seed: int) -> SimulatedObserver:
        """One of many people whose median is the table."""
        someone = copy.copy(self)
        someone._person = seed
        return someone

    def octaves_above_table(self, subband_or_image: str) -> float:
        if self._person is None:
            return 0.0
        overall = np.random.default_rng([self._person, 4]).normal(0, BETWEEN_PEOPLE)
        name = zlib.crc32(subband_or_image.encode(errors="replace"))
        return overall + np.random.default_rng([self._person, 5, name]).normal(0, BY_SUBBAND_OR_IMAGE)

    def threshold_level(self, condition: Condition, subband: Subband) -> float:
        entry = self.table[subband]
        scale = error_scale(condition, self.table.chain, self.table.dead_zone)
        return scale.level_at_threshold(entry.step + entry.slope * condition.variance) + math.log(self.masking(subband))

    def above_threshold(self, pattern: Pattern) -> float:
        """The log of the pattern's error over the error that is seen 75% of the time."""
        level = error_scale(pattern.condition, self.table.chain, self.dead_zone).level(pattern.step)
        return float(level) - self.threshold_level(pattern.condition, pattern.subband)

    def _patch_above_threshold(self, content: Content) -> float:
        """As the model of visibility predicts. That serves to rehearse a validation, and is no evidence of people."""
        render = functools.cache(content.render)
        checksum = content.checksum or hashlib.sha256(b"".join(panel.tobytes() for panel in render())).hexdigest()
        key = checksum, self.table.checksum, measured_viewing(self.table)
        if (visibility := _seen_before.get(key)) is None:
            odd, reference = render()
            visibility = _seen_before[key] = Predictor(self.table).visibility(reference, odd)
        return math.log(visibility) if visibility else -math.inf

    def chance_correct(self, above_threshold: float) -> float:
        with_three = float(proportion_correct(above_threshold, self.slope, _TABLE_GUESS, self.lapse))
        seen = (with_three - _TABLE_GUESS) / (1 - _TABLE_GUESS)
        guess = 1 / self.alternatives
        return guess + (1 - guess) * seen

    def trial_above_threshold(self, trial: Trial) -> float:
        pattern = trial.content.pattern
        if pattern and trial.kind != PRACTICE and pattern.subband in self.table.thresholds:
            return self.above_threshold(pattern)
        if trial.kind != MAIN:
            return math.inf
        return self._patch_above_threshold(trial.content)

    def answer(self, trial: Trial, progress: Progress) -> Answer:
        shown = trial.content.logged
        own_octaves = self.octaves_above_table(shown.image if isinstance(shown, ShownPatch) else shown.subband)
        above = self.trial_above_threshold(trial) - math.log(2) * own_octaves
        luck, wrong_choice = np.random.default_rng([trial.seed, 1]).random(2)
        others = [panel for panel in range(1, self.alternatives + 1) if panel != trial.target]
        return Answer(trial.target if luck < self.chance_correct(above) else others[int(wrong_choice * len(others))])

    def sit(self, session: Session) -> None:
        """To the session's end. It reads nothing and needs no rest."""
        session.begin_sitting()
        while step := session.step:
            session.reply(step.key, self.answer(step.page, step.progress) if isinstance(step.page, Trial) else None)
