"""What a session's own posterior says of the observer's attention. It serves subbands and pictures alike.

An *item* is a subband's condition or a picture. A *shape* is a slope with a lapse rate.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vtlab.inference.error_scales import OCTAVE

_GUESSERS_LAPSE = 0.1  # shapes that lapse more than this are of an observer who often guesses
_COMPARED_TRIALS = 10  # an item with fewer says too little to compare between sessions
_DIFFERENCE_Z = 3.0
_DAY_TO_DAY = 0.5 * OCTAVE  # one person's thresholds may move this much


class Level(NamedTuple):
    """The posterior of a threshold's logarithm."""

    mean: float
    variance: float


@dataclass(frozen=True)
class Beliefs:
    """A posterior over each item's threshold and the observer's shape.

    `joint` is indexed by [item, ..., shape, threshold], and `scores` holds the log thresholds that go with it.
    `chances(item, stimulus)` is the chance of a right answer in each of an item's cells.
    """

    joint: np.ndarray
    scores: np.ndarray
    lapses: np.ndarray  # [shape, 1]
    trial_counts: np.ndarray
    chances: Callable[[int, Any], np.ndarray]

    @property
    def _is_guessing(self) -> np.ndarray:
        return self.lapses > _GUESSERS_LAPSE

    def attentive_chance(self, item: int, stimulus: Any) -> float:
        """Of a right answer, if the observer was attentive throughout."""
        weights = self.joint[item] * ~self._is_guessing + 1e-300  # never all zero, even for a sure guesser
        return float(np.average(self.chances(item, stimulus), weights=weights))

    def guessing_chance(self, right_catches: int = 0, wrong_catches: int = 0) -> float:
        """That the observer often guesses, given the main trials and these answers to catch trials."""
        shared = self.joint[0]  # every item has the same belief about the shape
        by_main_trials = shared.sum(axis=-1).reshape(-1, len(self.lapses)).sum(axis=0)[:, None]
        log_likelihoods = right_catches * np.log1p(-self.lapses) + wrong_catches * np.log(self.lapses)
        weights = by_main_trials * np.exp(log_likelihoods - log_likelihoods.max())
        return float(weights[self._is_guessing].sum() / weights.sum())

    def levels(self, items: Sequence[Hashable]) -> dict[Hashable, Level]:
        """Of those among the `items` that have enough trials to be compared."""
        levels = {}
        for index in np.flatnonzero(self.trial_counts >= _COMPARED_TRIALS):
            mean = (self.joint[index] * self.scores[index]).sum()
            variance = (self.joint[index] * (self.scores[index] - mean) ** 2).sum()
            levels[items[index]] = Level(mean, variance)
        return levels


def octaves_worse(own: Mapping[Hashable, Level], others: Sequence[Mapping[Hashable, Level]]) -> float | None:
    """How much higher one session's thresholds are than the others', or None if one person could differ so."""
    pairs = [(own[item], levels[item]) for levels in others for item in own if item in levels]
    rise = sum(mine.mean - theirs.mean for mine, theirs in pairs)
    spread = math.sqrt(sum(mine.variance + theirs.variance for mine, theirs in pairs))
    if rise > max(_DIFFERENCE_Z * spread, _DAY_TO_DAY * len(pairs)):
        return rise / len(pairs) / OCTAVE
    return None
