"""What one observer's trials say about one condition, and the table entry that follows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vtlab.analysis.fits.curve import Fit
from vtlab.analysis.sessions.stored import SubbandSession
from vtlab.analysis.subbands.clipping import Clipping
from vtlab.analysis.subbands.doubts import Doubt, wide_gap_around
from vtlab.data.tables import Threshold
from vtlab.experiments.sessions.records import ShownPattern, TrialRecord
from vtlab.inference.error_scales import Condition, ErrorScale
from vtlab.inference.psychometric import CRITERION
from vtlab.inference.subband_evidence import Belief, Estimate, SubbandEvidence
from vtlab.inference.subband_posterior import GUESS
from vtlab.inference.support import is_above_chance


@dataclass(frozen=True)
class ConditionResult:
    """`fit` is on the RMS error, and `fitted` is that fit in steps.

    `concluded` is the posterior's curve, as RMS errors and proportions correct. Bisection has none.
    """

    sessions: Sequence[SubbandSession]
    condition: Condition
    scale: ErrorScale
    trials: list[TrialRecord[ShownPattern]]
    procedure: Estimate
    fit: Fit
    fitted: Estimate | None
    fitted_bounds: tuple[float, float]
    concluded: tuple[np.ndarray, np.ndarray] | None
    strongest_right: int  # of the answers to the strongest stimulus
    strongest_shown: int
    doubt: Doubt | None
    likely_levels: np.ndarray  # evenly spaced quantiles of the posterior's log RMS error at threshold
    clipping: Clipping

    @property
    def is_infinite_but_seen(self) -> bool:
        is_infinite = math.isinf(self.procedure.threshold)
        return is_infinite and is_above_chance(self.strongest_right, self.strongest_shown, GUESS)

    @property
    def observer(self) -> str:
        return self.sessions[0].setup.observer

    def entry(self, use_fit: bool) -> Threshold:
        """Bisection has no interval of its own, so it takes the fit's where that is for the same criterion."""
        chosen = self.fitted if use_fit and self.fitted else self.procedure
        if use_fit and not self.fitted and self.fit.criterion < CRITERION:
            # The procedure's own value is for 75%, and would be too high here.
            chosen = Estimate(min(max(self.fitted_bounds[0], float(self.scale.ladder[0])), self.procedure.threshold))
        low, high = chosen.ci_low, chosen.ci_high
        if low is None and (self.fit.criterion == CRITERION or chosen is not self.procedure):
            low, high = self.fitted_bounds
        return Threshold(chosen.threshold, 0.0, self.condition.variance, low, high)


def fit_in_steps(result: Fit, scale: ErrorScale, may_be_infinite: bool) -> tuple[Estimate | None, tuple[float, float]]:
    with np.errstate(divide="ignore"):
        low, high = scale.threshold(np.log([result.ci_low, result.ci_high * (1 - 1e-9)])).tolist()
    if result.threshold is None or (math.log(result.threshold) > scale.top_level and not may_be_infinite):
        return None, (low, high)
    level = math.log(result.threshold)
    return Estimate(float(scale.threshold(level)), float(scale.real_step(level)), low, high), (low, high)


def supported_fit(curve: Fit, evidence: SubbandEvidence, c: int, belief: Belief, steps: Sequence[float]) -> Estimate:
    """The fitted threshold, or else its lower bound, and no higher than the condition's own answers support."""
    scale, may_be_infinite = evidence.scales[c], bool(evidence.infinity_supported()[c])
    fitted, (low, high) = fit_in_steps(curve, scale, may_be_infinite)
    if may_be_infinite and (math.isinf(fitted.threshold) if fitted else belief.looks_infinite):
        return Estimate(math.inf, math.inf, low, math.inf)
    if fitted is None and math.isinf(high):  # a lapse can leave the fit without any bound
        high = evidence.interval(c, belief)[1] if low <= scale.ladder[0] else high
    ceiling = min(float(evidence.entries[c][belief.ceiling]), max(steps))
    if fitted and wide_gap_around(fitted.real_step or 0, steps):
        ceiling = min(ceiling, low)
    threshold = max(float(evidence.entries[c][0]), min(fitted.threshold if fitted else low, ceiling))
    return Estimate(threshold, fitted.real_step if fitted else None, min(low, threshold), max(high, threshold))


def line_through(entries: Sequence[Threshold], integer: bool) -> Threshold:
    """Threshold against variance, by least squares in relative error. Variances with an infinite one add
    nothing, and a line that would fall or start below zero gives way to the lowest threshold."""
    seen = [entry for entry in entries if math.isfinite(entry.step)]
    if len({entry.variance for entry in seen}) < 2:
        return min(seen, key=lambda entry: entry.step) if seen else entries[-1]
    variances, steps = np.array([[entry.variance, entry.step] for entry in seen], float).T
    slope, intercept = np.polyfit(variances, steps, 1, w=1 / steps)
    if slope <= 1e-12 or intercept <= 0:
        return min(seen, key=lambda entry: entry.step)
    step = max(1.0, math.floor(intercept + 1e-9)) if integer else float(intercept)
    return Threshold(step, float(slope), float(np.median(variances)))
