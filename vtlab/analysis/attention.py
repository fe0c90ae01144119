"""Judging a threshold session by its main trials, against what its own posterior predicts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from vtlab.analysis.stored_sessions import StoredSession
from vtlab.experiments.procedures.error_scales import Condition
from vtlab.experiments.procedures.interface import BISECTION
from vtlab.experiments.procedures.posterior import INATTENTIVE, SHAPE_LAPSES, Posterior

_LIKELY_INATTENTIVE = 0.3  # against 0.05 before any trial
_SURELY_INATTENTIVE = 0.999
_DIFFERENCE_Z = 3.0


def expected_chances(posterior: Posterior, conditions: Sequence[Condition], session: StoredSession) -> dict[int, float]:
    """Of a right answer to each main trial, by its number, if the observer was attentive throughout."""
    joint = posterior.from_others() * posterior.likelihood * ~INATTENTIVE + 1e-300
    joint /= joint.sum(axis=(1, 2), keepdims=True)
    rows = [conditions.index(condition) for condition in session.setup.conditions]
    shown = {trial["trial"]: (rows[trial["condition"] - 1], trial["step"]) for trial in session.main_trials}
    chances = {
        (c, step): float((joint[c] * posterior.chances(c, posterior.scales[c].level(step))).sum())
        for c, step in set(shown.values())
    }
    return {number: chances[stimulus] for number, stimulus in shown.items()}


def scattered_guessing(posterior: Posterior, session: StoredSession) -> Iterator[str]:
    """The lapse rate that the main trials point to. Catch trials can add to the suspicion, but not clear it."""
    right = sum(trial["correct"] for trial in session.catch_trials)
    logs = right * np.log1p(-SHAPE_LAPSES) + (len(session.catch_trials) - right) * np.log(SHAPE_LAPSES)
    by_main = (posterior.from_others()[0] * posterior.likelihood[0]).sum(axis=1, keepdims=True)
    by_all = by_main * np.exp(logs - logs.max())
    chances = [weights[INATTENTIVE].sum() / weights.sum() for weights in (by_main, by_all)]
    # Bisection never tests attention, so a threshold near the strongest stimulus looks much like guessing.
    if chances[1] > _SURELY_INATTENTIVE if session.setup.procedure == BISECTION else max(chances) > _LIKELY_INATTENTIVE:
        yield "missed too many of the trials that their other answers make plain, as if often guessing"


def worse_than_own_sessions(session: StoredSession, expected: Mapping[int, float]) -> Iterator[str]:
    """`expected` comes from all the observer's sessions together."""
    right, chances = np.array([(trial["correct"], expected[trial["trial"]]) for trial in session.main_trials], float).T
    z = (right - chances).sum() / math.sqrt(np.maximum(chances * (1 - chances), 0.01).sum())
    if z < -_DIFFERENCE_Z:
        yield f"did worse here than in the other sessions under this name (z = {z:.1f})"
