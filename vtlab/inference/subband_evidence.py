"""From the posterior of a threshold session to table entries that each subband's own answers support."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vtlab.data.subbands import Subband
from vtlab.inference.attention import Beliefs
from vtlab.inference.error_scales import OCTAVE, TOP_STEP, ErrorScale
from vtlab.inference.priors import Prior
from vtlab.inference.subband_posterior import SHAPE_LAPSES, SubbandPosterior
from vtlab.inference.support import FAR_ABOVE, INFINITY_P, INTERVAL_TAIL, highest_supported_level, supports_infinity

PLAINLY_SEEN = 0.4 * OCTAVE  # this far above threshold, a stimulus is picked about 95% of the time

_AS_STRONGEST = 0.1 * OCTAVE  # the error saturates, so steps this near the top are the same stimulus
_STILL_INFINITY_P = 0.02  # once one of several joined sessions has supported it
PLAINLY_SEEN_COST = 1.6 * OCTAVE**2  # of an entry that is plainly seen, beside its squared error
_COMFORTABLE_OWN_RISK = 0.2  # leaves room for a few more right answers
_LINEAR_ENTRIES = 512  # a real step is chosen from this many
_LEAST_INTEGER_ERROR = 0.35  # half the error of step 2: how a threshold of 1 is scored


@dataclass(frozen=True)
class Estimate:
    """A table entry. A Bayesian one also has the step before rounding, and a 95% interval."""

    threshold: float
    real_step: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None


def scored_level(scale: ErrorScale, thresholds: np.ndarray | float) -> np.ndarray:
    """The log error of a table entry, with infinity as the top step. Trials aim to narrow this."""
    errors = scale.error(np.minimum(thresholds, TOP_STEP))
    return np.log(np.maximum(errors, _LEAST_INTEGER_ERROR if scale.model.integer else 0))


def _finite_entries(scale: ErrorScale, edges: np.ndarray) -> np.ndarray:
    """Past the guard a step errs no more, and would make the encoder keep less than infinity does."""
    steps = scale.ladder[:-2]
    if not scale.model.integer:
        steps = scale.threshold(np.linspace(edges[0], scale.top_level, _LINEAR_ENTRIES))
    highest = max(steps[0], min(scale.model.guard, scale.ladder[-3]))
    return np.unique(np.minimum(steps, highest))


class Belief(NamedTuple):
    """Of one condition. The last four are places in its list of finite entries."""

    joint: np.ndarray  # [s, t]
    own: np.ndarray  # [t], under a flat prior
    mean: float  # of the scored level
    variance: float
    infinity_chance: float
    best: int  # the entry of least expected cost
    supported: int  # that entry, or a lower one if its own trials go no further
    well_supported: int  # the same, with room for a few more right answers
    ceiling: int  # the highest entry that its own trials allow

    @property
    def looks_infinite(self) -> bool:
        return self.infinity_chance > 0.5

    @property
    def mass_below_edges(self) -> np.ndarray:
        return np.append(0, self.joint.sum(axis=0).cumsum())


class SubbandEvidence(SubbandPosterior):
    """A posterior, with the count of answers to each condition's strongest stimulus.

    A `cautious` entry leans low where the posterior is wide.
    """

    def __init__(
        self, scales: Sequence[ErrorScale], subbands: Sequence[Subband], prior: Prior | None, cautious: bool = True
    ) -> None:
        super().__init__(scales, subbands, prior)
        self._plainly_seen_cost = PLAINLY_SEEN_COST if cautious else 0
        self.scores = np.array([scored_level(s, s.threshold(t)) for s, t in zip(scales, self.levels, strict=True)])
        self.entries = [_finite_entries(scale, edges) for scale, edges in zip(scales, self.edges, strict=True)]
        self.entry_scores = [scored_level(scale, steps) for scale, steps in zip(scales, self.entries, strict=True)]
        self.strongest_wrong = np.zeros(len(scales), int)
        self.strongest_shown = np.zeros(len(scales), int)
        self.any_wrong = np.zeros(len(scales), bool)
        self.supported_before = np.zeros(len(scales), bool)  # by one of several sessions, on its own

    def tell(self, c: int, step: float, correct: bool) -> None:
        super().tell(c, step, correct)
        self.any_wrong[c] |= not correct
        if self.scales[c].level(step) >= self.scales[c].top_level - _AS_STRONGEST:
            self.strongest_shown[c] += 1
            self.strongest_wrong[c] += not correct

    def infinity_supported(self) -> np.ndarray:
        """A session that supports it stops asking, so another's few lucky guesses must not undo that."""
        most_p = np.where(self.supported_before, _STILL_INFINITY_P, INFINITY_P)
        return supports_infinity(self.strongest_wrong, self.strongest_shown, most_p)

    def _risks(self, c: int, masses: np.ndarray, margin: float) -> np.ndarray:
        """The chance that each finite entry is over `margin` too high. The finest has no safer one below it."""
        risks = np.interp(self.entry_scores[c] - margin, self.edges[c, 1:], masses.cumsum()) / masses.sum()
        risks[0] = 0
        return risks

    def _highest_entry(self, c: int, most_level: float) -> int:
        """The finest entry needs no support."""
        return max(0, int(np.searchsorted(self.entry_scores[c], most_level, "right")) - 1)

    def belief(self, c: int, from_others: np.ndarray) -> Belief:
        joint = from_others[c] * self.likelihood[c]
        joint /= joint.sum()
        masses = joint.sum(axis=0)
        mean = float(masses @ self.scores[c])
        squared_errors = (self.entry_scores[c] - mean) ** 2
        best = int((squared_errors + self._plainly_seen_cost * self._risks(c, masses, PLAINLY_SEEN)).argmin())

        shapes = from_others[c].sum(axis=1)
        own = shapes @ self.likelihood[c] * self.flat[c]

        def own_quantile(share: float) -> float:
            return float(np.interp(share * own.sum(), own.cumsum(), self.edges[c, 1:], left=-math.inf))

        supported_level = highest_supported_level(own_quantile, self.any_wrong[c])
        comfortable_level = highest_supported_level(own_quantile, self.any_wrong[c], _COMFORTABLE_OWN_RISK)
        return Belief(
            joint=joint,
            own=own,
            mean=mean,
            variance=float(masses @ (self.scores[c] - mean) ** 2),
            infinity_chance=float(masses[self.levels[c] > self.scales[c].top_level].sum()),
            best=best,
            supported=min(best, self._highest_entry(c, supported_level)),
            well_supported=min(best, self._highest_entry(c, comfortable_level)),
            ceiling=self._highest_entry(c, supported_level),
        )

    def for_attention(self) -> Beliefs:
        """Its stimuli are steps."""
        joint = self.from_others() * self.likelihood
        joint /= joint.sum(axis=(1, 2), keepdims=True)
        return Beliefs(
            joint, self.scores, SHAPE_LAPSES, self.counts, lambda c, step: self.chances(c, self.scales[c].level(step))
        )

    def own_risk(self, c: int, belief: Belief, step: float) -> float:
        """The chance, on its own trials alone, that a step lies far above a condition's threshold."""
        entry = max(0, int(np.searchsorted(self.entries[c], step, "right")) - 1)
        return float(self._risks(c, belief.own, FAR_ABOVE)[entry])

    def curve(self, c: int, belief: Belief) -> tuple[np.ndarray, np.ndarray]:
        """RMS errors up to the strongest stimulus, and the proportion correct that the belief predicts at each."""
        levels = self.edges[c][self.edges[c] <= self.scales[c].top_level + 1e-9]
        return np.exp(levels), (self.chances(c, levels) * belief.joint).sum(axis=(1, 2))

    def estimates(self) -> list[Estimate | None]:
        from_others = self.from_others()
        return [self.estimate(c, self.belief(c, from_others)) if n else None for c, n in enumerate(self.counts)]

    def estimate(self, c: int, belief: Belief) -> Estimate:
        is_infinite = belief.looks_infinite and self.infinity_supported()[c]
        threshold = math.inf if is_infinite else float(self.entries[c][belief.supported])
        low, high = self.interval(c, belief)
        median_level = np.interp(0.5, belief.mass_below_edges, self.edges[c])
        real_step = float(self.scales[c].real_step(median_level))
        return Estimate(threshold, real_step, min(low, threshold), max(high, threshold))

    def interval(self, c: int, belief: Belief) -> tuple[float, float]:
        """The 95% interval of a table entry.

        Rounding outward to whole steps would cover far more than 95%, so a whole step counts by the middle of
        its mass, as in a mid-P interval.
        """
        scale, edges, below = self.scales[c], self.edges[c], belief.mass_below_edges
        if not scale.model.integer:
            low, high = scale.threshold(np.interp((INTERVAL_TAIL, 1 - INTERVAL_TAIL), below, edges))
            return float(low), float(high)
        entries = np.append(scale.ladder[:-2], math.inf)
        bounds = np.concatenate([[0], np.interp(scale.level(scale.ladder[1:-1]), edges, below), [1]])
        middles = (bounds[1:] + bounds[:-1]) / 2
        inside = entries[(middles >= INTERVAL_TAIL) & (middles <= 1 - INTERVAL_TAIL)]
        return float(inside[0]), float(inside[-1])
