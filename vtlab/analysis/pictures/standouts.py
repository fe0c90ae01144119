"""Which images, crops and observers of a study were picked out more often than luck explains.

A study of many observers and images has thousands of parts, and some will reach 75% by luck. So all of them are tested
together. A part stands out only if a study whose true rates lie between chance and 60% would seldom have one like it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from vtlab.inference.psychometric import CRITERION

FALSE_ALARM_RISK = 0.04  # of a whole study; under the 1 in 20 that we promise, since `_luck` is an estimate
HARMLESS_RATE = 0.6
_WAYS_TO_DIVIDE = (["image"], ["observer"], ["crop"], ["image", "observer"], ["crop", "observer"])


class Standout(NamedTuple):
    """`names` are its image or crop, its observer, or both. `trials` are its places among the study's trials."""

    names: tuple[str, ...]
    trials: np.ndarray


def _divisions(trials: pd.DataFrame) -> Iterator[tuple[list[str], np.ndarray]]:
    """Each different way to divide the encoders' trials, and the number of each trial's part."""
    known = {trials.groupby("encoder", sort=False).ngroup().to_numpy().tobytes()}
    for columns in _WAYS_TO_DIVIDE:
        if set(columns) <= set(trials):
            parts = trials.groupby(["encoder", *columns], sort=False).ngroup().to_numpy()
            if parts.tobytes() not in known:
                known.add(parts.tobytes())
                yield columns, parts


def _luck(right: np.ndarray, total: np.ndarray, rate_of_rest: np.ndarray, chance: float) -> np.ndarray:
    """For each part, about how many of so many harmless parts would do as well.

    Luck does most where some parts are at 60% and the others at chance. The encoder's other trials show how many can
    be at 60%, and the part itself always can.
    """
    if_harmless = special.bdtrc(right - 1, total, HARMLESS_RATE)
    if_guessed = special.bdtrc(right - 1, total, chance)
    share_at_harmless = np.clip((rate_of_rest - chance) / (HARMLESS_RATE - chance), 0, 1)
    for_each_other = share_at_harmless * if_harmless + (1 - share_at_harmless) * if_guessed
    return if_harmless + (len(right) - 1) * for_each_other


def standouts(trials: pd.DataFrame, chance: float, groups: int = 1) -> Sequence[Standout]:
    """`trials` has the columns encoder, image, observer and correct, and may have crop. The study has `groups` such."""
    by_encoder = trials.groupby("encoder").correct
    encoder_right = by_encoder.transform("sum").to_numpy()
    encoder_total = by_encoder.transform("size").to_numpy()
    divisions = list(_divisions(trials))
    found = []
    for columns, parts in divisions:
        total = np.bincount(parts)
        right = np.bincount(parts, trials.correct.to_numpy()).astype(int)
        first_trials = np.unique(parts, return_index=True)[1]
        rest_total = encoder_total[first_trials] - total
        rest_rate = (encoder_right[first_trials] - right) / np.maximum(rest_total, 1)
        luck = _luck(right, total, np.where(rest_total > 0, rest_rate, HARMLESS_RATE), chance)
        stands_out = (right >= CRITERION * total) & (luck * len(divisions) * groups < FALSE_ALARM_RISK)
        for part in np.flatnonzero(stands_out):
            names = tuple(trials[column].iat[first_trials[part]] for column in columns)
            found.append(Standout(names, np.flatnonzero(parts == part)))
    return found
