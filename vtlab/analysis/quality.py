"""Signs of a poor session. Each test is strict enough that an attentive observer rarely trips it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from vtlab.analysis.stored_sessions import TYPICAL_SLOPE, ConditionResult, StoredSession
from vtlab.experiments.procedures.psychometric import CRITERION, proportion_correct
from vtlab.experiments.sessions.trial_log import CATCH, Record

_ATTENTIVE_LAPSE = 0.03
_QUICK_SECONDS, _QUICK_SHARE = 0.25, 0.1
_DRIFT_Z = 3.0
_STALE_CALIBRATION_DAYS = 90


def _missed_catches(records: list[Record]) -> Iterator[str]:
    catches = [record["correct"] for record in records if record["kind"] == CATCH]
    missed = catches.count(False)
    if missed and special.bdtrc(missed - 1, len(catches), _ATTENTIVE_LAPSE) < 0.035:
        yield f"missed {missed} of {len(catches)} catch trials"


def _favourite_panel(trials: list[Record], alternatives: int) -> Iterator[str]:
    """Right answers follow the target, so a habit shows in the wrong ones."""
    wrong = [trial for trial in trials if not trial["correct"]]
    for panel in range(1, alternatives + 1):
        chosen = sum(trial["response"] == panel for trial in wrong)
        if chosen and special.bdtrc(chosen - 1, len(wrong), 1 / alternatives) < 0.002:
            yield f"has a favourite panel: panel {panel} got {chosen} of {len(wrong)} wrong answers"


def _quick_answers(trials: list[Record]) -> Iterator[str]:
    quick = sum(t["response_seconds"] is not None and t["response_seconds"] < _QUICK_SECONDS for t in trials)
    if quick > _QUICK_SHARE * len(trials):
        yield f"gave very quick answers: {quick} of {len(trials)} in under {_QUICK_SECONDS} s"


def _drift(records: list[Record], expected: Mapping[int, float]) -> Iterator[str]:
    """A score test for a trend, over the trials, in answers less their expected rate."""
    chances = {**{r["trial"]: 1 - _ATTENTIVE_LAPSE for r in records if r["kind"] == CATCH}, **expected}
    rows = [(r["trial"], r["correct"], chances[r["trial"]]) for r in records if r["trial"] in chances]
    if len(rows) < 20:
        return
    time, correct, chance = np.array(rows, float).T
    variance = np.maximum(chance * (1 - chance), 0.01)
    time -= np.average(time, weights=variance)
    z = time @ (correct - chance) / math.sqrt(time**2 @ variance)
    if abs(z) > _DRIFT_Z:
        yield f"shows drift: answers got {'better' if z > 0 else 'worse'} over time (z = {z:.1f})"


def _equipment(session: StoredSession) -> Iterator[str]:
    frames, dropped = (sum(r.get(key) or 0 for r in session.records) for key in ("frames", "dropped_frames"))
    if dropped > 0.01 * frames:
        yield f"dropped {dropped} frames against {frames} shown, so the flicker was uneven"
    ages = [age for sitting in session.sittings if isinstance(age := sitting.get("calibration_age_days"), int)]
    if not session.setup.simulated_from and max(ages, default=0) > _STALE_CALIBRATION_DAYS:
        yield f"ran on a calibration that was {max(ages)} days old"


def expected_chances(results: Sequence[ConditionResult]) -> dict[int, float]:
    """Of a right answer in a threshold session, by trial number, from its own thresholds."""
    chances: dict[int, float] = {}
    for result in results:
        threshold_level = result.scale.level_at_threshold(result.procedure.threshold)
        if result.fit.threshold and result.fit.criterion == CRITERION:
            threshold_level = math.log(result.fit.threshold)
        above = result.scale.level(np.array([trial["step"] for trial in result.trials])) - threshold_level
        by_trial = proportion_correct(above, TYPICAL_SLOPE, 1 / 3, _ATTENTIVE_LAPSE)
        chances.update(zip((trial["trial"] for trial in result.trials), by_trial.tolist(), strict=True))
    return chances


def quality_flags(session: StoredSession, expected: Mapping[int, float]) -> list[str]:
    """`expected` is the chance of a right answer, by trial number, if nothing changed during the session."""
    trials = session.main_trials
    return [
        *_missed_catches(session.records),
        *_favourite_panel(trials, session.setup.alternatives),
        *_quick_answers(trials),
        *_drift(session.records, expected),
        *_equipment(session),
    ]
