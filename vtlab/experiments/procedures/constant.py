"""The method of constant stimuli: the same steps, equally often, in a random order."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vtlab.data.errors import InputError
from vtlab.data.subbands import REVERSIBLE
from vtlab.experiments.procedures.interface import Measured, ProcedureSettings, Question, require_planned
from vtlab.inference.subband_evidence import Estimate

_MOST_TRIALS = 100_000


class ConstantStimuli:
    """Each round shows every condition at every step once, so a session that stops early is still balanced."""

    evidence = None

    def __init__(self, condition_count: int, steps: tuple[float, ...], repeats: int, seed: int) -> None:
        questions = list(itertools.starmap(Question, itertools.product(range(condition_count), steps)))
        # Sorting uniform numbers gives the same order in every version of numpy.
        orders = np.random.default_rng([seed, 0, 0, 0, 1]).random((repeats, len(questions))).argsort(kind="stable")
        self._questions = [questions[index] for index in orders.flat]
        self._condition_count = condition_count
        self._done = 0

    def ask(self) -> Question | None:
        return self._questions[self._done] if self.trials_left() else None

    def tell(self, question: Question, correct: bool) -> None:
        require_planned(question, self.ask())
        self._done += 1

    def trials_left(self) -> int:
        return len(self._questions) - self._done

    def estimates(self) -> list[Estimate | None]:
        """It has none of its own. The analysis fits a curve."""
        return [None] * self._condition_count


@dataclass(frozen=True, kw_only=True)
class ConstantSettings(ProcedureSettings):
    name: ClassVar[str] = "constant"
    is_bayesian: ClassVar[bool] = False
    is_fitted: ClassVar[bool] = True
    keys_without_it: ClassVar[str] = "'steps' and 'repeats' need --procedure constant. Add it."

    steps: tuple[float, ...]
    repeats: int
    seed: int

    def check(self, measured: Measured) -> None:
        if len(self.steps) < 2:
            raise InputError(
                "--procedure constant needs two or more steps to show. Give a --protocol file with a line like: "
                "steps = [2, 3, 5, 8, 12]"
            )
        if measured.chain == REVERSIBLE and (odd := [step for step in self.steps if step % 1 or step < 2]):
            raise InputError(
                f"'steps' has {odd[0]:g}. On the reversible chain, give whole numbers from 2, since step 1 makes no "
                "error."
            )
        highest = max(measured.conditions, key=lambda condition: condition.reference_step)
        if self.steps[0] <= highest.reference_step:
            raise InputError(
                f"'steps' has {self.steps[0]:g}, but the other two panels of {highest.subband} carry step "
                f"{highest.reference_step:g}. Give larger steps."
            )
        if (trials := self.fewest_trials(len(measured.conditions))) > _MOST_TRIALS:
            raise InputError(
                f"the session would have {trials:,} trials, which is too many. Give fewer subbands, steps or repeats."
            )

    def start(self, measured: Measured) -> ConstantStimuli:
        self.check(measured)
        return ConstantStimuli(len(measured.conditions), self.steps, self.repeats, self.seed)

    def fewest_trials(self, condition_count: int) -> int:
        return condition_count * len(self.steps) * self.repeats

    def methods(self, measured: Measured) -> str:
        return (
            f"By the method of constant stimuli, each condition was shown {self.repeats} times at each of the steps "
            f"{', '.join(f'{step:g}' for step in self.steps)}. Conditions and steps were interleaved in a random order."
        )
