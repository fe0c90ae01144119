"""Rates of correct choice in validation sessions (Tables 6 and 7 of Liu et al. 2020), and what may be said of them."""

from __future__ import annotations

import collections
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from vtlab.analysis.pictures.standouts import Standout, standouts
from vtlab.inference.psychometric import CRITERION

BELOW = "below 75%"
ABOVE = "above 75%"
MIXED = "mixed"
UNDECIDED = "undecided"
IDENTICAL = "identical"

MOST_FLAGGED_SHARE = 0.2  # of the observers; with more, the others no longer speak for the study
_MOST_NAMED = 8


@functools.cache
def _interval(n_correct: int, n_total: int) -> tuple[float, float]:
    return tuple(stats.binomtest(n_correct, n_total).proportion_ci(method="exact"))


def rate_of(n_correct: int, n_total: int, chance: float = 1 / 3) -> dict[str, Any]:
    """With its exact (Clopper-Pearson) 95% interval, and where that lies against 75% and against chance."""
    low, high = _interval(n_correct, n_total)
    return {
        "n_correct": n_correct,
        "n_total": n_total,
        "rate": n_correct / n_total,
        "ci_low": low,
        "ci_high": high,
        "verdict": BELOW if high < CRITERION else ABOVE if low > CRITERION else UNDECIDED,
        "above_chance": "yes" if low > chance else "not shown",
    }


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


class Judge:
    """Gives any set of a study's trials its verdict, in the light of the whole study.

    Beside the columns that `standouts` needs, `trials` has `colour` and three of truth: whether the trial's pictures
    differ (`has_error`), and whether its session's answers are `flagged`, or only `suspected`.
    """

    def __init__(self, trials: pd.DataFrame, chance: float, groups: int = 1) -> None:
        self._chance = chance
        self._correct = trials.correct.to_numpy()
        self._observers = trials.observer.to_numpy()
        self._has_error = trials.has_error.to_numpy()
        self._is_flagged = trials.flagged.to_numpy()
        self._is_trusted = ~(trials.flagged | trials.suspected).to_numpy()
        self._whole_size = trials.groupby(["encoder", "colour"]).has_error.transform("sum").to_numpy()
        with_error = np.flatnonzero(self._has_error)
        self._standouts: list[Standout] = []
        self._standouts_of_trial: dict[int, list[int]] = collections.defaultdict(list)
        if len(with_error):
            self._standouts += standouts(trials.iloc[with_error], chance, groups)
        for number, standout in enumerate(self._standouts):
            for trial in with_error[standout.trials]:
                self._standouts_of_trial[trial].append(number)

    def _rate(self, trials: np.ndarray) -> dict[str, Any]:
        return rate_of(int(self._correct[trials].sum()), len(trials), self._chance)

    def _contradictions(self, trials: np.ndarray) -> Iterator[str]:
        """The standouts that reached 75% in these trials too. A pair is left out if either of the two is named."""
        answers: dict[int, list[bool]] = collections.defaultdict(list)
        for trial in trials:
            for number in self._standouts_of_trial.get(trial, ()):
                answers[number].append(self._correct[trial])
        named: set[str] = set()
        for number, own in sorted(answers.items()):
            names = self._standouts[number].names
            if sum(own) >= CRITERION * len(own) and not named.intersection(names):
                named.update(names if len(names) == 1 else ())
                yield f"{' seen by '.join(names)} ({sum(own)} of {len(own)})"

    def _could_be_luck(self, trials: np.ndarray) -> bool:
        is_whole = len(trials) >= self._whole_size[trials].min()
        return not is_whole and not any(trial in self._standouts_of_trial for trial in trials)

    def _below_without_the_doubtful(self, trials: np.ndarray) -> tuple[str, str]:
        trusted = trials[self._is_trusted[trials]]
        doubtful = _listed(list(dict.fromkeys(self._observers[trials[~self._is_trusted[trials]]])))
        flagged = set(self._observers[trials[self._is_flagged[trials]]])
        are_few = len(flagged) <= MOST_FLAGGED_SHARE * len(set(self._observers[trials]))
        if are_few and len(trusted) and self._rate(trusted)["verdict"] == BELOW:
            return BELOW, f"it also holds without the doubtful answers of {doubtful}"
        return UNDECIDED, f"flagged: {doubtful}" if flagged else f"doubtful answers: {doubtful}"

    def __call__(self, asked: np.ndarray) -> dict[str, Any]:
        """`asked` are places among the study's trials. Those without any error are no evidence."""
        trials = asked[self._has_error[asked]]
        if not len(trials):
            return {**self._rate(asked), "verdict": IDENTICAL, "reason": "the pictures that were shown did not differ"}
        row = self._rate(trials)
        reason = ""
        if row["rate"] < CRITERION and (against := list(self._contradictions(trials))):
            row["verdict"], reason = MIXED, f"at or above 75%: {_listed(against)}"
        elif row["verdict"] == ABOVE and self._could_be_luck(trials):
            row["verdict"], reason = UNDECIDED, "among so many images and observers, one can do this well by luck"
        elif row["verdict"] == BELOW and not self._is_trusted[trials].all():
            row["verdict"], reason = self._below_without_the_doubtful(trials)
        identical = len(asked) - len(trials)
        left_out = f"{identical} trials of identical pictures are not counted" if identical else ""
        return {**row, "reason": "; ".join(filter(None, (reason, left_out))) or None}
