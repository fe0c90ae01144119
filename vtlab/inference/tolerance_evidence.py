"""From the posterior of a search to tolerances that each picture's own answers support."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtlab.inference.attention import Beliefs
from vtlab.inference.support import INTERVAL_TAIL, highest_supported_level, supports_infinity
from vtlab.inference.tolerance_posterior import TolerancePosterior
from vtlab.inference.tolerance_scales import ToleranceScale

SUPPORTING_WRONG_ANSWERS = 2  # one may be a lapse
SURELY_INFINITE = 0.9  # one picture's infinity lifts no other limit, so little is lost by waiting for this


class ToleranceEstimate(NamedTuple):
    """`median` is the posterior's, and `tolerance` as much of it as the picture's own answers support.

    0 means that no rung is shown to go unseen, and infinity that none reaches 75%. `ci_low` never passes the top rung.
    """

    tolerance: float
    ci_low: float
    ci_high: float
    median: float


class ToleranceEvidence(TolerancePosterior):
    """A posterior, with the count of answers at each rung of each picture."""

    def __init__(self, scales: Sequence[ToleranceScale], guess: float) -> None:
        super().__init__(scales, guess)
        self.shown = np.zeros(self.has_error.shape, int)
        self.wrong = np.zeros_like(self.shown)

    def tell(self, p: int, rung: int, correct: bool) -> None:
        super().tell(p, rung, correct)
        self.shown[p, rung] += 1
        self.wrong[p, rung] += not correct

    def for_attention(self) -> Beliefs:
        """Its stimuli are rungs."""
        joint, _ = self.beliefs()
        return Beliefs(joint, self.scores, self.lapses, self.shown.sum(axis=1), self.chances)

    def infinity_supported(self, p: int) -> bool:
        rung = self.scales[p].strongest
        return bool(supports_infinity(self.wrong[p, rung], self.shown[p, rung]))

    def _missed_up_to(self, p: int) -> float:
        """The highest tolerance with enough wrong answers at or above it. This trusts no curve and no prediction."""
        wrong_at_or_above = self.wrong[p, : len(self.scales[p].tolerances)][::-1].cumsum()[::-1]
        missed = self.scales[p].tolerances[wrong_at_or_above >= SUPPORTING_WRONG_ANSWERS]
        return float(missed.max(initial=self.scales[p].exact_up_to))

    def _supported_up_to(self, p: int, own: np.ndarray) -> float:
        def own_quantile(share: float) -> float:
            tolerance = self.quantile(p, own, share)
            return math.log(tolerance) if tolerance else -math.inf

        return math.exp(highest_supported_level(own_quantile, self.wrong[p].any()))

    def _estimate(self, p: int, joint: np.ndarray, own: np.ndarray) -> ToleranceEstimate:
        scale = self.scales[p]
        top = float(scale.tolerances[-1])
        if not scale.has_error.any():
            return ToleranceEstimate(math.inf, top, math.inf, math.inf)
        median = self.quantile(p, joint, 0.5)
        if self.infinity_chance(p, joint) > SURELY_INFINITE and self.infinity_supported(p):
            tolerance = math.inf
        else:
            tolerance = max(min(median, self._supported_up_to(p, own), top), scale.exact_up_to)
        lower_ends = [self.quantile(p, belief, INTERVAL_TAIL) for belief in (joint, own)]
        low = min(*lower_ends, tolerance, self._missed_up_to(p))
        first_with_error = float(scale.tolerances[scale.has_error][0])  # nothing was shown just below it
        high = max(self.quantile(p, joint, 1 - INTERVAL_TAIL), first_with_error)
        return ToleranceEstimate(tolerance, low, high, median)

    def estimates(self) -> list[ToleranceEstimate]:
        return [self._estimate(p, joint, own) for p, (joint, own) in enumerate(zip(*self.beliefs(), strict=True))]
