"""Which picture to show next, and at which tolerance. A log replays to the same state.

Arrays are indexed as in `tolerance_posterior`. The weights below were tuned with `benchmarks/tolerances.py`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vtlab.experiments.procedures.bayes import FEWEST_TRIALS, SMALLEST_WEIGHT
from vtlab.inference.support import MOST_STRONGEST_TRIALS
from vtlab.inference.tolerance_evidence import SUPPORTING_WRONG_ANSWERS, ToleranceEvidence
from vtlab.inference.tolerance_posterior import BELIEF_AXES, INATTENTIVE
from vtlab.inference.tolerance_scales import ToleranceScale

TRIALS_A_PICTURE = 25
FEWEST_DEFAULT_TRIALS = 80  # a few pictures have little to share

# What a trial is worth beside narrowing a picture's tolerance, which has a weight of 1.
_OWN_WEIGHT = 0.3  # for what it shows without the other pictures
_ATTENTION_WEIGHT = 0.3  # for telling whether the observer often guesses
_LEVEL_WEIGHT = 0.1  # keeps a picture in play whose tolerance lies on a stair's edge, or past an end of the ladder
_LEAST_DOUBT = 1e-3  # of attention, below which testing it further is worth nothing more

_OWED_FROM = 0.6  # of the session: the wrong answers that a claim still lacks are asked for after this
_OWED_QUANTILE = 0.1  # of a picture's tolerance: low enough that wrong answers are likely
_NOTHING_OWED = -1
_SHARE_EVERY = 12  # trials between updates of what the pictures tell each other, which is the slow part
_FEWEST_TO_INTERLEAVE = 3  # pictures


def default_trials(picture_count: int) -> int:
    return max(FEWEST_DEFAULT_TRIALS, TRIALS_A_PICTURE * picture_count)


def search_methods(trials: int) -> str:
    return (
        "Each image was encoded beforehand at a series of settings. An adaptive Bayesian procedure, of the same "
        f"family as that of Kontsevich and Tyler 1999, chose the crop and setting of each of {trials} main trials. "
        f"After {FEWEST_TRIALS} trials of every crop, each trial was chosen to give the largest expected reduction in "
        "the variance of a log tolerance. The choice also favoured trials that tested a crop's estimate directly, or "
        f"tested attention. In the last {1 - _OWED_FROM:.0%} of the session, every other trial went to any estimate "
        "that still lacked wrong answers."
    )


class ToleranceSearch:
    def __init__(self, scales: Sequence[ToleranceScale], guess: float, trials: int) -> None:
        self.evidence = ToleranceEvidence(scales, guess)
        self._trials = trials
        self._last_picture: int | None = None
        self._has_error = self.evidence.has_error
        chances = [self.evidence.chances(p, slice(None)).astype(np.float32) for p in range(len(scales))]
        self._chances = np.reshape(chances, (*self._has_error.shape, -1))  # [p, r, a·s·t]
        self._gains = np.zeros(self._has_error.shape)
        self._owed_rungs = np.full(len(scales), _NOTHING_OWED)
        self._weigh(slice(None))

    def _narrowing(self, pictures: slice, belief: np.ndarray, *unknowns: np.ndarray) -> np.ndarray:
        """[p, unknown, r]: how far the answer at each rung is expected to cut each unknown's variance.

        A right-or-wrong answer cuts a variance by the squared covariance of the two, over the answer's own variance.
        """
        masses = np.maximum(belief, SMALLEST_WEIGHT)
        deviations = [masses * (x - (masses * x).sum(axis=BELIEF_AXES, keepdims=True)) for x in unknowns]
        weights = np.stack([masses, *deviations], axis=1, dtype=np.float32).reshape(len(masses), 1 + len(unknowns), -1)
        moments = weights @ self._chances[pictures].transpose(0, 2, 1)
        chance_right, covariances = moments[:, :1], moments[:, 1:]
        return covariances**2 / (chance_right * (1 - chance_right))

    def _weigh(self, pictures: slice) -> None:
        """Work out what each rung of these pictures is worth showing."""
        joint, own = self.evidence.beliefs(pictures)
        scores = self.evidence.scores[pictures]
        share_done = self.evidence.shown.sum() / self._trials

        # Attention is tested late, when ordinary trials have said what they can, and until little doubt is left.
        inattentive = (joint[0] * INATTENTIVE).sum()
        attention_worth = _ATTENTION_WEIGHT * share_done**2 / max(inattentive * (1 - inattentive), _LEAST_DOUBT)

        narrowing = self._narrowing(pictures, joint, scores, self.evidence.levels, INATTENTIVE)
        own_narrowing = self._narrowing(pictures, own, scores)[:, 0]
        self._gains[pictures] = [1, _LEVEL_WEIGHT, attention_worth] @ narrowing + _OWN_WEIGHT * own_narrowing
        if share_done > _OWED_FROM:
            numbers = range(len(self._owed_rungs))[pictures]
            self._owed_rungs[pictures] = list(map(self._owed_rung, numbers, joint))

    def _owed_rung(self, p: int, joint: np.ndarray) -> int:
        """The rung at which a picture's claim still lacks wrong answers."""
        evidence = self.evidence
        scale = evidence.scales[p]
        if not scale.has_error.any():
            return _NOTHING_OWED
        if evidence.infinity_chance(p, joint) > 0.5 and not evidence.infinity_supported(p):
            return scale.strongest if evidence.shown[p, scale.strongest] < MOST_STRONGEST_TRIALS else _NOTHING_OWED
        if evidence.wrong[p].sum() >= SUPPORTING_WRONG_ANSWERS:
            return _NOTHING_OWED
        likely_unseen = scale.tolerances <= evidence.quantile(p, joint, _OWED_QUANTILE)
        return int(np.flatnonzero(scale.has_error & likely_unseen).max(initial=_NOTHING_OWED))

    def ask(self) -> tuple[int, int] | None:
        """A picture and a rung, or None at the end. Asking changes nothing."""
        if not self.trials_left():
            return None
        counts = self.evidence.shown.sum(axis=1)
        eligible = self._has_error.sum(axis=1) > 0
        owing = np.flatnonzero(self._owed_rungs != _NOTHING_OWED).tolist()
        if (fewest := counts[eligible].min()) < FEWEST_TRIALS:
            eligible &= counts == fewest
        elif owing and counts.sum() % 2:  # every other trial goes to what is owed
            picture = min(owing, key=lambda p: (p == self._last_picture, counts[p]))
            return picture, int(self._owed_rungs[picture])
        if eligible.sum() >= _FEWEST_TO_INTERLEAVE and self._last_picture is not None:
            eligible[self._last_picture] = False  # its last trial is still fresh in mind
        gains = np.where(eligible[:, None] & self._has_error, self._gains, -1)
        picture, rung = np.unravel_index(gains.argmax(), gains.shape)
        return int(picture), int(rung)

    def tell(self, picture: int, rung: int, correct: bool) -> None:
        self.evidence.tell(picture, rung, correct)
        self._last_picture = picture
        is_time_to_share = self.evidence.shown.sum() % _SHARE_EVERY == 0
        self._weigh(slice(None) if is_time_to_share else slice(picture, picture + 1))

    def trials_left(self) -> int:
        return max(0, self._trials - int(self.evidence.shown.sum()))
