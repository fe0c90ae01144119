"""The Bayesian procedure: which trial to show next, and when to stop. A log replays to the same state."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from vtlab.data.subbands import ALL_SUBBANDS, Subband
from vtlab.experiments.procedures.error_scales import OCTAVE, TOP_STEP, ErrorScale
from vtlab.experiments.procedures.evidence import MOST_STRONGEST_TRIALS, PLAINLY_SEEN, Evidence, interval, scored_level
from vtlab.experiments.procedures.interface import Estimate, Question
from vtlab.experiments.procedures.posterior import INATTENTIVE, shown_steps
from vtlab.experiments.procedures.priors import Prior

FEWEST_TRIALS = 3  # so that no entry of a measured table is the prior's alone

_TABLE_TRIALS, _CONDITION_TRIALS = (535, 700), (32, 40)  # the fewest and the most, where no number is given
# The expected error at which a session may end. After surprises it is less, as the expectation is then less sure.
_ENOUGH, _ENOUGH_IF_SURPRISED = 0.27 * OCTAVE, 0.245 * OCTAVE
_SURPRISE_CHANCE, _FEWEST_SURPRISES = 0.06, 3
_CANDIDATES = 32
_SHARE_EVERY = 8  # trials between updates of what the conditions tell each other, which is the slow part
# Beside narrowing an entry, a trial is worth something for ruling out that it is lax, and for testing attention.
_LAX_WEIGHT, _ATTENTION_WEIGHT = 0.25, 1.5
_SHORTFALL_WEIGHT, _SHORTFALL_BELOW = 0.1, 0.25 * OCTAVE
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, with no rhythm that an observer could learn


def trial_range(condition_count: int, max_trials: int | None = None) -> tuple[int, int]:
    """The fewest and the most main trials. A few conditions have little to share, so each gets more."""
    tables = max(1, condition_count / len(ALL_SUBBANDS))
    fewest, most = (
        max_trials or min(each * condition_count, round(whole * tables))
        for each, whole in zip(_CONDITION_TRIALS, _TABLE_TRIALS, strict=True)
    )
    return fewest, most


class Bayes:
    """Without `max_trials` it goes on until the table is precise and supported, within `trial_range`."""

    def __init__(
        self,
        scales: Sequence[ErrorScale],
        subbands: Sequence[Subband],
        prior: Prior | None,
        max_trials: int | None = None,
        stop_width_octaves: float | None = None,
    ) -> None:
        self._fewest, self._most = trial_range(len(scales), max_trials)
        self._stop_width_octaves = stop_width_octaves
        self.evidence = Evidence(scales, subbands, prior)
        self._steps = np.array([shown_steps(scale, _CANDIDATES) for scale in scales])  # [c, q]
        self._shown = np.array([scale.level(steps) for scale, steps in zip(scales, self._steps, strict=True)])
        self._chances = np.array(  # [c, q, s·t]
            [self.evidence.chances(c, levels).reshape(_CANDIDATES, -1) for c, levels in enumerate(self._shown)],
            np.float32,
        )
        self._gains, self._losses = np.zeros(self._steps.shape), np.zeros(len(scales))
        self._looks_unseen, self._narrow, self._surprising = np.zeros((3, len(scales)), bool)
        self._last = -1
        self._share()

    def _share(self) -> None:
        self._from_others = self.evidence.from_others()
        for c in range(len(self._steps)):
            self._weigh(c)

    def _weigh(self, c: int) -> None:
        """How far the answer to each step is expected to cut the cost of a condition's entry."""
        evidence, belief = self.evidence, self.evidence.belief(c, self._from_others)
        best, supported = evidence.entry_scores[c][[belief.best, belief.well_supported]]
        weights = np.empty((4, *belief.joint.shape), np.float32)
        weights[0] = np.maximum(belief.joint, 1e-20)  # float32 is slow below its normal range
        for row, unknown in enumerate((evidence.scores[c], evidence.levels[c] < best - PLAINLY_SEEN, INATTENTIVE), 1):
            weights[row] = weights[0] * (unknown - (belief.joint * unknown).sum())
        chance, *covariances = weights.reshape(4, -1) @ self._chances[c].T
        # Attention is tested late, when ordinary trials have said what they can, and until little doubt is left.
        inattentive, lateness = (belief.joint * INATTENTIVE).sum(), min(1, evidence.counts.sum() / self._fewest) ** 2
        worth = [1, _LAX_WEIGHT, _ATTENTION_WEIGHT * lateness / max(inattentive * (1 - inattentive), 1e-4)]
        self._gains[c] = worth @ np.square(covariances) / (chance * (1 - chance))
        # Where an entry's own trials hold it below the belief, a wrong answer just under the belief would lift it.
        shortfall = 0 if belief.looks_unseen else (supported - belief.mean) ** 2 - (best - belief.mean) ** 2
        self._gains[c, np.abs(self._shown[c] - (best - _SHORTFALL_BELOW)).argmin()] += _SHORTFALL_WEIGHT * shortfall
        self._losses[c], self._looks_unseen[c] = belief.variance + shortfall, belief.looks_unseen
        expected = self._from_others[c].sum(axis=0)
        as_low = expected[evidence.scores[c] <= belief.mean + math.sqrt(belief.variance)].sum() / expected.sum()
        self._surprising[c] = as_low < _SURPRISE_CHANCE and not belief.looks_unseen
        if self._stop_width_octaves is not None:
            ends = interval(evidence.scales[c], evidence.edges[c], np.append(0, belief.joint.sum(axis=0).cumsum()))
            width = np.ptp(scored_level(evidence.scales[c], np.array(ends)))
            self._narrow[c] = width <= self._stop_width_octaves * OCTAVE

    def tell(self, question: Question, correct: bool) -> None:
        c = self._last = question.condition
        self.evidence.tell(c, question.step, correct)
        if self.evidence.counts.sum() % _SHARE_EVERY:
            self._weigh(c)
        else:
            self._share()

    def _owed(self) -> tuple[np.ndarray, np.ndarray]:
        """Which conditions look unseen without support, and about how many trials each condition still needs."""
        evidence = self.evidence
        unsupported = self._looks_unseen & ~evidence.never_seen_supported()
        unsupported &= evidence.strongest_shown < MOST_STRONGEST_TRIALS
        to_support = unsupported * np.maximum(2, 5 - 1.5 * evidence.strongest_wrong)
        return unsupported, np.maximum(to_support, FEWEST_TRIALS - evidence.counts)

    def ask(self) -> Question | None:
        counts, (unsupported, owed) = self.evidence.counts, self._owed()
        done, wanted = int(counts.sum()), ~self._narrow | (owed > 0)
        enough = _ENOUGH_IF_SURPRISED if self._surprising.sum() >= _FEWEST_SURPRISES else _ENOUGH
        settled = done >= self._fewest and not owed.any() and self._losses.mean() <= enough**2
        if settled or not self.trials_left() or not wanted.any():
            return None
        if (counts == 0).sum() >= self.trials_left():
            wanted = counts == 0
        # What is owed is mixed in evenly and paid early, which leaves time to follow up a surprise.
        elif owed.any() and done * _GOLDEN % 1 < 1.7 * owed.sum() / max(1, self._fewest - done):
            wanted = owed > 0
        if wanted.sum() > 3 and self._last >= 0:  # interleave, so that the observer cannot settle on a pattern
            wanted[self._last] = False
        gains = np.where(wanted[:, None], self._gains, -1)
        c, q = np.unravel_index(gains.argmax(), gains.shape)
        return Question(int(c), float(TOP_STEP if unsupported[c] else self._steps[c, q]))

    def trials_left(self) -> int:
        return max(0, self._most - int(self.evidence.counts.sum()))

    def estimates(self) -> list[Estimate | None]:
        return self.evidence.estimates()
