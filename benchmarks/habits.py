"""The ordinary habits of attentive people, for simulated observers.

The side habit is as large as in the JPEG-AI-SDR25 data of Jenadeleh et al. 2025, where one side's share of the wrong
answers has a standard deviation of up to 0.17 between people. The other sizes are assumptions.
"""

import math
from typing import NamedTuple

import numpy as np

from vtlab.inference.error_scales import OCTAVE

PANELS = 3
_WANDERING_TRIALS = 60  # after this many, about a third of a departure is left
_MOST_TRIALS = 4000


class Habits(NamedTuple):
    side_deviation: float = 0  # between people, of a panel's share of their guesses
    middle_share: float = 0  # of the guesses, in place of that
    learning_octaves: float = 0  # over a session
    middle_octaves: float = 0  # how much lower the threshold is in the middle panel
    wandering_octaves: float = 0  # the standard deviation of the threshold over time


ALL_FOUR = Habits(side_deviation=0.17, learning_octaves=1 / 3, middle_octaves=1 / 3, wandering_octaves=0.25)


class Person:
    """One draw of these habits. Their threshold, averaged over a session and its panels, is still their table's."""

    def __init__(self, habits, session_trials, rng):
        self.habits = habits
        self.guesses = np.full(PANELS, 1 / PANELS)
        if habits.middle_share:
            self.guesses = np.array([1 - habits.middle_share, 2 * habits.middle_share, 1 - habits.middle_share]) / 2
        elif habits.side_deviation:
            concentration = (1 / PANELS) * (1 - 1 / PANELS) / habits.side_deviation**2 - 1
            self.guesses = rng.dirichlet(self.guesses * concentration)
        kept = math.exp(-1 / _WANDERING_TRIALS)
        wandering = [rng.normal()]
        for change in rng.normal(0, math.sqrt(1 - kept**2), _MOST_TRIALS - 1):
            wandering.append(kept * wandering[-1] + change)
        learnt = np.minimum(np.arange(_MOST_TRIALS) / session_trials, 1) - 0.5
        self._octaves = habits.wandering_octaves * np.array(wandering) + habits.learning_octaves * learnt

    def choice(self, observer, above_threshold, target, trial_number, rng):
        """The panel, from 1. They see the target, or else they guess by their habit."""
        octaves = self._octaves[trial_number] + self.habits.middle_octaves * ((target == 2) - 1 / PANELS)
        chance_right = observer.chance_correct(above_threshold + octaves * OCTAVE)
        chance_seen = (chance_right - 1 / PANELS) / (1 - 1 / PANELS)
        return target if rng.random() < chance_seen else 1 + int(rng.choice(PANELS, p=self.guesses))
