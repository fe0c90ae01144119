"""Reasons to measure one condition again."""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vtlab.analysis.fits.curve import Fit
from vtlab.experiments.sessions.records import ShownPattern, TrialRecord
from vtlab.inference.error_scales import OCTAVE, ErrorScale
from vtlab.inference.subband_evidence import Belief, Estimate, SubbandEvidence, scored_level
from vtlab.inference.support import MOST_STRONGEST_TRIALS

_HELD_DOWN = 0.7 * OCTAVE  # an entry this far below the belief costs enough bits to mention
_CONTRADICTED_RISK = 0.75  # that a bisection's entry lies far above the threshold
_TELLING_RUN = 6  # right answers in a row, which a guesser gives once in 729 tries
_MOST_CLIPPED = 0.1  # of the RMS error, which moves a threshold by about 1 dB
_WIDEST_GAP = 3  # times, from one shown step to the next
_SATURATED = 2  # times the largest coefficient shown
_TOO_FEW_MISSES = (
    '"did not reach 75%" (inf) is not supported by enough wrong answers '
    "({wrong} of {shown} missed at the strongest stimulus)"
)


class DoubtKind(enum.Enum):
    """A flag goes on with the table. Any other doubt is only reported."""

    SEEN_EARLIER = (
        True,
        "a threshold of {entry:.3g} is too high to explain {run} right answers in a row at steps up to {step:g}",
    )
    UNSUPPORTED_INFINITY = True, _TOO_FEW_MISSES
    REPLACED_INFINITY = True, _TOO_FEW_MISSES + ", so the table uses step {entry:.3g} instead"
    MISLED_BISECTION = True, "step {entry:.3g} was nearly always seen, so a lapse has misled the bisection"
    SATURATED = (
        False,
        "step {entry:.3g} is so large that it erases every coefficient, as any larger step would. The encoder would "
        "keep less detail with it than with an infinite threshold",
    )
    CLIPPED = True, "the background clipped {lost:.0%} of the error, so this threshold is too high"
    STEPS_TOO_SMALL = (
        False,
        "no step up to {step:g} reached 75%, so {entry:.3g} is only a lower limit. Add larger steps",
    )
    STEPS_TOO_LARGE = (
        False,
        "even step {step:g} was seen, so the table uses the safe step {entry:.3g}. Add smaller steps",
    )
    STEPS_FAR_APART = (
        False,
        "no step between {below:g} and {above:g} was shown, so the threshold is poorly known. The table uses step "
        "{entry:.3g}, the low end of its interval. Add steps there, or measure it with --procedure bayes",
    )
    NO_CURVE = False, "no curve could be fitted, so the table uses the safe step {entry:.3g}. Add more repeats"
    HELD_DOWN = (
        False,
        "the threshold is probably about {likely:.3g}, but too few trials confirm that, so the table uses the safer "
        "step {entry:.3g}",
    )

    def __init__(self, is_flag: bool, text: str) -> None:
        self.is_flag = is_flag
        self.text = text


class Doubt:
    def __init__(self, kind: DoubtKind, **figures: Any) -> None:
        self.kind = kind
        self.text = kind.text.format(**figures)


def seen_earlier(scale: ErrorScale, trials: Sequence[TrialRecord[ShownPattern]], entry: float) -> Doubt | None:
    """Guessing that starts late can outweigh a subband's first answers, and leave no other trace."""
    far_below = [trial for trial in trials if scale.level(trial.shown.step) < scored_level(scale, entry) - OCTAVE]
    for correct, run in itertools.groupby(far_below, key=lambda trial: trial.correct):
        steps = [trial.shown.step for trial in run]
        if correct and len(steps) >= _TELLING_RUN:
            return Doubt(DoubtKind.SEEN_EARLIER, entry=entry, run=len(steps), step=max(steps))
    return None


def _open_infinity(evidence: SubbandEvidence, c: int, kind: DoubtKind, entry: float) -> Doubt | None:
    shown = evidence.strongest_shown[c]
    if evidence.infinity_supported()[c] or shown >= MOST_STRONGEST_TRIALS:
        return None
    return Doubt(kind, wrong=evidence.strongest_wrong[c], shown=shown, entry=entry)


def doubt_of_bisection(evidence: SubbandEvidence, c: int, belief: Belief, entry: float) -> Doubt | None:
    if math.isinf(entry):
        return _open_infinity(evidence, c, DoubtKind.UNSUPPORTED_INFINITY, entry)
    if evidence.own_risk(c, belief, entry) > _CONTRADICTED_RISK:
        return Doubt(DoubtKind.MISLED_BISECTION, entry=entry)
    if entry > _SATURATED * evidence.scales[c].model.guard:
        return Doubt(DoubtKind.SATURATED, entry=entry)
    return None


def wide_gap_around(step: float, steps: Sequence[float]) -> tuple[float, float] | None:
    """The shown steps on each side, if they are so far apart that a threshold between them is only a guess."""
    below = max((one for one in steps if one <= step), default=math.inf)
    above = min((one for one in steps if one >= step), default=0)
    return (below, above) if above > _WIDEST_GAP * below else None


def doubt_of_fit(curve: Fit, steps: Sequence[float], estimate: Estimate) -> Doubt | None:
    """Of constant stimuli, whose `steps` may miss the threshold."""
    entry = estimate.threshold
    if math.isfinite(entry) and (gap := wide_gap_around(estimate.real_step or 0, steps)):
        return Doubt(DoubtKind.STEPS_FAR_APART, below=gap[0], above=gap[1], entry=entry)
    if curve.threshold is not None or math.isinf(entry):
        return None
    shares = np.divide(curve.n_correct, curve.n_total)
    if shares[-1] < curve.criterion:
        return Doubt(DoubtKind.STEPS_TOO_SMALL, step=max(steps), entry=entry)
    if shares[0] > curve.criterion:
        # On the reversible chain nothing lies between steps 1 and 2.
        return None if (entry, min(steps)) == (1, 2) else Doubt(DoubtKind.STEPS_TOO_LARGE, step=min(steps), entry=entry)
    return Doubt(DoubtKind.NO_CURVE, entry=entry)


def doubt_of_clipping(lost_share: float) -> Doubt | None:
    return Doubt(DoubtKind.CLIPPED, lost=lost_share) if lost_share > _MOST_CLIPPED else None


def doubt_of_posterior(evidence: SubbandEvidence, c: int, belief: Belief, entry: float) -> Doubt | None:
    if belief.looks_infinite and (doubt := _open_infinity(evidence, c, DoubtKind.REPLACED_INFINITY, entry)):
        return doubt
    if evidence.entry_scores[c][belief.best] - scored_level(evidence.scales[c], entry) > _HELD_DOWN:
        return Doubt(DoubtKind.HELD_DOWN, entry=entry, likely=evidence.entries[c][belief.best])
    return None
