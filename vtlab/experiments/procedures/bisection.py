"""The bisection of Liu et al. 2020, section 4.1, on one condition after another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vtlab.data.subbands import REVERSIBLE
from vtlab.experiments.procedures.interface import Measured, ProcedureSettings, Question, require_planned
from vtlab.inference.error_scales import TOP_STEP
from vtlab.inference.subband_evidence import Estimate

ROUND_TRIALS = 10
SEEN_CORRECT = 8  # the fewest of ten that are over 75%
FEWEST_ROUND_TRIALS = ROUND_TRIALS - SEEN_CORRECT + 1
ROUNDS = 7


@dataclass
class _Search:
    """`low` is a rung of the ladder that was not seen, and `high` one that was."""

    ladder: np.ndarray
    low: int
    high: int
    right: int = 0
    wrong: int = 0

    @property
    def middle(self) -> int:
        return (self.low + self.high) // 2

    @property
    def rounds_left(self) -> int:
        return (self.high - self.low - 1).bit_length()

    def tell(self, correct: bool, stop_early: bool) -> None:
        self.right += correct
        self.wrong += not correct
        seen = self.right >= SEEN_CORRECT
        decided = seen or self.wrong >= FEWEST_ROUND_TRIALS
        if self.right + self.wrong == ROUND_TRIALS or (stop_early and decided):
            self.low, self.high = (self.low, self.middle) if seen else (self.middle, self.high)
            self.right = self.wrong = 0

    @property
    def threshold(self) -> float:
        return math.inf if self.high == len(self.ladder) - 1 else float(self.ladder[self.low])


class Bisection:
    evidence = None

    def __init__(self, ladders: Sequence[np.ndarray], stop_rounds_early: bool = False) -> None:
        self._searches = [_Search(ladder, 0, len(ladder) - 1) for ladder in ladders]
        self._stop_rounds_early = stop_rounds_early

    def ask(self) -> Question | None:
        for index, search in enumerate(self._searches):
            if search.rounds_left:
                return Question(index, float(search.ladder[search.middle]))
        return None

    def tell(self, question: Question, correct: bool) -> None:
        require_planned(question, self.ask())
        self._searches[question.condition].tell(correct, self._stop_rounds_early)

    def trials_left(self) -> int:
        return sum(ROUND_TRIALS * s.rounds_left - s.right - s.wrong for s in self._searches)

    def estimates(self) -> list[Estimate | None]:
        return [None if search.rounds_left else Estimate(search.threshold) for search in self._searches]


@dataclass(frozen=True, kw_only=True)
class BisectionSettings(ProcedureSettings):
    name: ClassVar[str] = "bisection"
    is_bayesian: ClassVar[bool] = False
    keys_without_it: ClassVar[str] = "'stop_rounds_early' is for bisection. Remove it, or leave out --procedure."

    stop_rounds_early: bool = False

    def start(self, measured: Measured) -> Bisection:
        return Bisection([scale.ladder for scale in measured.scales], self.stop_rounds_early)

    def fewest_trials(self, condition_count: int) -> int:
        return condition_count * ROUNDS * (FEWEST_ROUND_TRIALS if self.stop_rounds_early else ROUND_TRIALS)

    def methods(self, measured: Measured) -> str:
        early = ", each ending once it was decided" if self.stop_rounds_early else ""
        scale = "Steps were" if measured.chain == REVERSIBLE else "The logarithm of the step was"
        return (
            f"{scale} bisected for one condition after another, in up to {ROUNDS} rounds of {ROUND_TRIALS} "
            f"trials{early}. {SEEN_CORRECT} right answers counted as seen (Liu et al. 2020). The threshold is the "
            f"highest step that was not seen, and it is infinite if that was {TOP_STEP}."
        )
