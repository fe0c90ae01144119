"""From a posterior to table entries that each subband's own answers support.

A prior may place an entry, but only wrong answers can vouch for it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from vtlab.data.subbands import Subband
from vtlab.experiments.procedures.error_scales import OCTAVE, TOP_STEP, ErrorScale
from vtlab.experiments.procedures.interface import Estimate
from vtlab.experiments.procedures.posterior import Posterior
from vtlab.experiments.procedures.priors import Prior
from vtlab.experiments.procedures.psychometric import Values

PLAINLY_SEEN = 0.4 * OCTAVE  # this far above threshold, a stimulus is picked about 95% of the time
MOST_STRONGEST_TRIALS = 18  # if these leave "never seen" open, the threshold is about there, and finite

_STRONGEST = 0.1 * OCTAVE  # the error saturates, so steps this near the top are the same stimulus
_MOST_LAPSE, _NEVER_SEEN_P = 0.05, 0.002
_STILL_NEVER_SEEN_P = 0.02
_LAX_COST = 1.6 * OCTAVE**2  # of an entry that is plainly seen, beside its squared error
# Without any prior, an entry's own trials must make it unlikely to lie far above the threshold.
_FAR_ABOVE, _MOST_OWN_RISK, _COMFORTABLE_OWN_RISK = 0.8 * OCTAVE, 0.4, 0.2
_LINEAR_ENTRIES = 512
_TAIL = 0.025
_LEAST_INTEGER_ERROR = 0.35  # half the error of step 2: how a threshold of 1 is scored


def scored_level(scale: ErrorScale, thresholds: np.ndarray | float) -> np.ndarray:
    """The log error of a table entry, with infinity as the top step. Trials aim to narrow this."""
    errors = scale.error(np.minimum(thresholds, TOP_STEP))
    return np.log(np.maximum(errors, _LEAST_INTEGER_ERROR if scale.model.integer else 0))


def supports_never_seen(wrong: np.ndarray | int, shown: np.ndarray | int, most_p: Values = _NEVER_SEEN_P) -> np.ndarray:
    """Whether lapses cannot explain the wrong answers to the strongest stimulus: 3 in 5, 4 in 11, 5 in 18."""
    return np.greater(wrong, 0) & (special.bdtrc(np.maximum(wrong, 1) - 1, shown, _MOST_LAPSE) <= most_p)


def _finite_entries(scale: ErrorScale, edges: np.ndarray) -> np.ndarray:
    """Past the guard a step errs no more, and would make the encoder keep less than infinity does."""
    steps = scale.ladder[:-2]
    if not scale.model.integer:
        steps = scale.threshold(np.linspace(edges[0], scale.top_level, _LINEAR_ENTRIES))
    return np.unique(np.clip(steps, None, max(steps[0], min(scale.model.guard, scale.ladder[-3]))))


class Belief(NamedTuple):
    """Of one condition."""

    joint: np.ndarray  # [s, t]
    own: np.ndarray  # [t], under a flat prior
    mean: float  # of the scored level
    variance: float
    unseen_chance: float
    best: int  # the finite entry of least expected cost
    supported: int  # that entry, or a lower one if its own trials go no further
    well_supported: int  # the same, with room for a few more right answers

    @property
    def looks_unseen(self) -> bool:
        return self.unseen_chance > 0.5


class Evidence(Posterior):
    """A posterior, with the count of answers to each condition's strongest stimulus.

    A `cautious` entry leans low where the posterior is wide.
    """

    def __init__(
        self, scales: Sequence[ErrorScale], subbands: Sequence[Subband], prior: Prior | None, cautious: bool = True
    ) -> None:
        super().__init__(scales, subbands, prior)
        self._lax_cost = _LAX_COST if cautious else 0
        self.scores = np.array([scored_level(s, s.threshold(t)) for s, t in zip(scales, self.levels, strict=True)])
        self.entries = [_finite_entries(scale, edges) for scale, edges in zip(scales, self.edges, strict=True)]
        self.entry_scores = [scored_level(scale, steps) for scale, steps in zip(scales, self.entries, strict=True)]
        self.strongest_wrong, self.strongest_shown = np.zeros((2, len(scales)), int)
        self.any_wrong = np.zeros(len(scales), bool)
        self.supported_before = np.zeros(len(scales), bool)  # by one of several sessions, on its own

    def tell(self, c: int, step: float, correct: bool) -> None:
        super().tell(c, step, correct)
        self.any_wrong[c] |= not correct
        if self.scales[c].level(step) >= self.scales[c].top_level - _STRONGEST:
            self.strongest_shown[c] += 1
            self.strongest_wrong[c] += not correct

    def never_seen_supported(self) -> np.ndarray:
        """A session that supports it stops asking, so another's few lucky guesses must not undo that."""
        most_p = np.where(self.supported_before, _STILL_NEVER_SEEN_P, _NEVER_SEEN_P)
        return supports_never_seen(self.strongest_wrong, self.strongest_shown, most_p)

    def _risks(self, c: int, masses: np.ndarray, margin: float) -> np.ndarray:
        """The chance that each finite entry is over `margin` too high. The finest has no safer one below it."""
        risks = np.interp(self.entry_scores[c] - margin, self.edges[c, 1:], masses.cumsum()) / masses.sum()
        risks[0] = 0
        return risks

    def belief(self, c: int, from_others: np.ndarray) -> Belief:
        joint = from_others[c] * self.likelihood[c]
        joint /= joint.sum()
        masses, own = joint.sum(axis=0), from_others[c].sum(axis=1) @ self.likelihood[c] * self.flat[c]
        mean = float(masses @ self.scores[c])
        best = int(
            ((self.entry_scores[c] - mean) ** 2 + self._lax_cost * self._risks(c, masses, PLAINLY_SEEN)).argmin()
        )
        own_risks = self._risks(c, own, _FAR_ABOVE)[: best + 1 if self.any_wrong[c] else 1]
        return Belief(
            joint,
            own,
            mean,
            float(masses @ (self.scores[c] - mean) ** 2),
            float(masses[self.levels[c] > self.scales[c].top_level].sum()),
            best,
            int((own_risks <= _MOST_OWN_RISK).sum()) - 1,
            int((own_risks <= _COMFORTABLE_OWN_RISK).sum()) - 1,
        )

    def own_risk(self, c: int, belief: Belief, step: float) -> float:
        """The chance, on its own trials alone, that a step lies far above a condition's threshold."""
        risks = self._risks(c, belief.own, _FAR_ABOVE)
        return float(risks[max(0, int(np.searchsorted(self.entries[c], step, "right")) - 1)])

    def curve(self, c: int, belief: Belief) -> tuple[np.ndarray, np.ndarray]:
        """RMS errors up to the strongest stimulus, and the proportion correct that the belief predicts at each."""
        levels = self.edges[c][self.edges[c] <= self.scales[c].top_level + 1e-9]
        return np.exp(levels), (self.chances(c, levels) * belief.joint).sum(axis=(1, 2))

    def estimates(self) -> list[Estimate | None]:
        from_others = self.from_others()
        return [self._estimate(c, self.belief(c, from_others)) if n else None for c, n in enumerate(self.counts)]

    def _estimate(self, c: int, belief: Belief) -> Estimate:
        scale, edges, below = self.scales[c], self.edges[c], np.append(0, belief.joint.sum(axis=0).cumsum())
        never_seen = belief.looks_unseen and self.never_seen_supported()[c]
        threshold = math.inf if never_seen else float(self.entries[c][belief.supported])
        low, high = interval(scale, edges, below)
        real_step = float(scale.real_step(np.interp(0.5, below, edges)))
        return Estimate(threshold, real_step, min(low, threshold), max(high, threshold))


def interval(scale: ErrorScale, edges: np.ndarray, below: np.ndarray) -> tuple[float, float]:
    """The 95% interval of a table entry, from the posterior mass below each edge.

    Rounding outward to whole steps would cover far more than 95%, so a whole step counts by the middle of
    its mass, as in a mid-P interval.
    """
    if not scale.model.integer:
        low, high = scale.threshold(np.interp((_TAIL, 1 - _TAIL), below, edges))
        return float(low), float(high)
    entries = np.append(scale.ladder[:-2], math.inf)
    bounds = np.concatenate([[0], np.interp(scale.level(scale.ladder[1:-1]), edges, below), [1]])
    middles = (bounds[1:] + bounds[:-1]) / 2
    inside = entries[(middles >= _TAIL) & (middles <= 1 - _TAIL)]
    return float(inside[0]), float(inside[-1])
