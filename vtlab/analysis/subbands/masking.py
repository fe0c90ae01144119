"""How far each background raises the thresholds above those on flat grey.

An elevation is the ratio of the RMS errors at threshold, in decibels: 6 dB is twice the error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from vtlab.analysis.subbands.clipping import ground_of
from vtlab.analysis.subbands.conditions import ConditionResult
from vtlab.analysis.subbands.findings import Findings
from vtlab.data.tables import background_name, weakest_source
from vtlab.experiments.simulated_observer import BETWEEN_PEOPLE, BY_SUBBAND_OR_IMAGE
from vtlab.inference.error_scales import OCTAVE
from vtlab.inference.support import INTERVAL_TAIL
from vtlab.visibility.masking import Masking

MASKING_NAME, MASKING_VERSION = "masking.csv", 1
_DB_A_LEVEL = 20 / math.log(10)
_DRAWS = 4000
_FEWEST_FOR_SPREAD = 3  # observers


class Elevation(NamedTuple):
    """A row of `masking.csv`. An end of the interval is infinite where a threshold lies beyond the steps shown.

    Where neither end is known, there is no `elevation_db`.
    """

    background: str
    subband: str
    variance: float
    elevation_db: float | None
    ci_low: float
    ci_high: float
    predicted_db: float
    observers: int
    same_observers: bool
    source: str
    version: int = MASKING_VERSION


def _shown_range(result: ConditionResult) -> tuple[float, float]:
    """The levels between which trials can place a threshold."""
    scale = result.scale
    if result.sessions[0].setup.procedure.is_fitted:
        levels = scale.level(np.array([trial.shown.step for trial in result.trials]))
        return float(levels.min()), float(levels.max())
    return float(scale.level(scale.ladder[1])), scale.top_level


def _beyond_steps(results: Sequence[ConditionResult]) -> tuple[bool, bool]:
    """Whether most of the observers' thresholds lie below the steps, and whether most lie above them."""
    middles = np.array([np.median(result.likely_levels) for result in results])
    lowest, highest = np.transpose([_shown_range(result) for result in results])
    return np.mean(middles < lowest) >= 0.5, np.mean(middles > highest) >= 0.5


def _mean_level(results: Sequence[ConditionResult]) -> float:
    """Beyond the steps shown only the prior speaks, so a threshold there counts as the last step."""
    return float(np.mean([np.clip(np.median(result.likely_levels), *_shown_range(result)) for result in results]))


def _draws(results: Sequence[ConditionResult], rng: np.random.Generator) -> np.ndarray:
    return np.array([rng.choice(result.likely_levels, _DRAWS) for result in results])


def _compared(grey: Sequence[ConditionResult], masked: Sequence[ConditionResult], is_paired: bool) -> list[float]:
    """The mean difference in level, and its interval."""
    rng = np.random.default_rng(0)
    before, after = _draws(grey, rng), _draws(masked, rng)
    differences = after.mean(axis=0) - before.mean(axis=0)
    if not is_paired:  # the two groups may simply differ, as people do
        between = OCTAVE * math.hypot(BETWEEN_PEOPLE, BY_SUBBAND_OR_IMAGE)
        differences += rng.normal(0, between * math.sqrt(1 / len(grey) + 1 / len(masked)), _DRAWS)
    low, high = np.quantile(differences, [INTERVAL_TAIL, 1 - INTERVAL_TAIL])
    middle = _mean_level(masked) - _mean_level(grey)
    if is_paired and len(grey) >= _FEWEST_FOR_SPREAD:  # people may also differ in how much a background hides
        each = np.median(after - before, axis=1)
        half = stats.t.ppf(1 - INTERVAL_TAIL, len(each) - 1) * stats.sem(each)
        low, high = min(low, middle - half), max(high, middle + half)
    return [middle, min(low, middle), max(high, middle)]


def elevations(on_grey: Findings, findings: Findings) -> Iterator[Elevation]:
    """For each condition that both have. If some people did both, only they are compared."""
    first = findings.sessions[0]
    model = Masking(ground_of(first), first.setup.display)
    source = weakest_source(session.setup.source for session in (*on_grey.sessions, *findings.sessions))
    for condition in dict.fromkeys(result.condition for result in findings.conditions):
        by_person = [
            {result.sessions[0].person: result for result in own.conditions if result.condition == condition}
            for own in (on_grey, findings)
        ]
        both = sorted(by_person[0].keys() & by_person[1].keys())
        grey, masked = ([own[person] for person in both or own] for own in by_person)
        if not grey:
            continue
        middle, low, high = (round(_DB_A_LEVEL * level, 2) for level in _compared(grey, masked, bool(both)))
        (grey_is_below, grey_is_above), (masked_is_below, masked_is_above) = map(_beyond_steps, (grey, masked))
        low = -math.inf if grey_is_above or masked_is_below else low
        high = math.inf if grey_is_below or masked_is_above else high
        yield Elevation(
            background=background_name(findings.table.background),
            subband=condition.subband,
            variance=condition.variance,
            elevation_db=None if math.isinf(low) and math.isinf(high) else middle,
            ci_low=low,
            ci_high=high,
            predicted_db=round(20 * math.log10(model.elevation(condition.subbands[0])), 2),
            observers=len(masked),
            same_observers=bool(both),
            source=source,
        )
