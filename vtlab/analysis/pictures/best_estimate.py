"""One setting for every image and observer: the cautious one, the best estimate, and what would close the gap.

Settings are compared by their *place* on a ladder: 0 at its first rung, 1 at the next, and so on.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vtlab.analysis.pictures.tolerances import Grounds, ImageTolerance
from vtlab.experiments.ladders.ladder_file import Ladder

CLOSED_SHARE = 0.6  # of the gap
_ROUNDED_TO = 50  # trials


class Choice(NamedTuple):
    """A setting, and the mean size of the images there."""

    setting: float
    bits_per_pixel: float


class SharedSetting:
    """`grounds` are those of one encoder. The strictest image and observer decides."""

    def __init__(self, grounds: Mapping[ImageTolerance, Grounds]) -> None:
        self._grounds = {cell: own for cell, own in grounds.items() if cell.estimate is not None}
        self._ladders = list({cell.image: own.ladder for cell, own in grounds.items()}.values())
        first = self._ladders[0].rungs
        self._direction = 1 if first[0].setting < first[-1].setting else -1
        # Images may each have settings of their own. All of them together make the common ladder.
        self._settings = np.unique([self._direction * rung.setting for one in self._ladders for rung in one.rungs])
        self.has_evidence = bool(self._grounds) and all(own.reading for own in self._grounds.values())

    def _place(self, ladder: Ladder, tolerance: float | None) -> float:
        """−1 if it lies before the ladder."""
        if not tolerance:
            return -1.0
        setting = ladder.setting(min(tolerance, ladder.rungs[-1].tolerance)) or 0
        return float(np.interp(self._direction * setting, self._settings, np.arange(len(self._settings))))

    def _choice(self, place: float) -> Choice | None:
        if place < 0 or not self.has_evidence:
            return None
        directed = float(np.interp(place, np.arange(len(self._settings)), self._settings))
        bits = []
        for ladder in self._ladders:
            own, sizes = np.transpose([(self._direction * r.setting, math.log(r.bits_per_pixel)) for r in ladder.rungs])
            if not own[0] <= directed <= own[-1]:  # this image has no file near that setting
                return None
            bits.append(math.exp(np.interp(directed, own, sizes)))
        return Choice(
            self._direction * directed, float(np.average(bits, weights=[one.pixels for one in self._ladders]))
        )

    def _places(self) -> np.ndarray:
        """[cell]: of each lower limit, and of each estimate."""
        pairs = [
            (self._place(own.ladder, own.limit), self._place(own.ladder, cell.estimate))
            for cell, own in self._grounds.items()
        ]
        return np.reshape(pairs, (-1, 2)).T

    def cautious(self) -> Choice | None:
        """The last setting that was tried and is within every interval's safe end."""
        return self._choice(math.floor(self._places()[0].min(initial=len(self._settings)) + 1e-6))

    def best(self) -> Choice | None:
        return self._choice(self._places()[1].min(initial=len(self._settings)))

    def lies_beyond_settings(self) -> bool:
        return all(cell.estimate == math.inf for cell in self._grounds)

    def more_trials(self) -> int | None:
        """For each observer, on this encoder, to close most of the gap.

        An interval narrows as the root of its trials.
        """
        limits, estimates = self._places()
        if not self.has_evidence or not 0 <= limits.min() < estimates.min() - 1:
            return None
        target = limits.min() + CLOSED_SHARE * (estimates.min() - limits.min())
        factor = np.square((estimates - limits) / (estimates - target)).max()
        trials = sum(cell.n_total for cell in self._grounds) / len({cell.observer for cell in self._grounds})
        return _ROUNDED_TO * math.ceil((factor - 1) * trials / _ROUNDED_TO)
