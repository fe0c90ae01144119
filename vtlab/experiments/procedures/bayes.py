"""The Bayesian procedure: which trial to show next, and when to stop. A log replays to the same state.

Arrays are indexed as in `subband_posterior`, and by q, a step that could be shown. The weights and limits below were
tuned with `benchmarks/procedures.py`.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vtlab.data.subbands import ALL_SUBBANDS, REVERSIBLE
from vtlab.experiments.procedures.interface import Measured, ProcedureSettings, Question
from vtlab.inference.error_scales import OCTAVE, TOP_STEP
from vtlab.inference.priors import EarlierObserver, Prior, prior_from
from vtlab.inference.subband_evidence import PLAINLY_SEEN, Belief, Estimate, SubbandEvidence, scored_level
from vtlab.inference.subband_posterior import INATTENTIVE, shown_steps
from vtlab.inference.support import MOST_STRONGEST_TRIALS

FEWEST_TRIALS = 3  # so that no entry of a measured table is the prior's alone
SMALLEST_WEIGHT = 1e-20  # float32 is slow below its normal range

# The fewest and the most main trials, where the protocol gives no number.
_TABLE_TRIALS = (535, 700)
_CONDITION_TRIALS = (32, 40)

# The expected error at which a session may end. It is less for an observer who is unlike the prior, because the
# expectation is then less sure.
_ENOUGH_PRECISION = 0.27 * OCTAVE
_ENOUGH_PRECISION_IF_UNUSUAL = 0.245 * OCTAVE
_UNUSUAL_CHANCE = 0.06  # a threshold is unusual if the other conditions gave one so low less than this chance
_FEWEST_UNUSUAL = 3  # one or two of 48 come by luck

_CANDIDATE_STEPS = 32
_SHARE_EVERY = 8  # trials between updates of what the conditions tell each other, which is the slow part
_FEWEST_TO_INTERLEAVE = 4  # conditions; with fewer, never repeating one would make the order predictable

# What a trial is worth beside narrowing an entry, which has a weight of 1.
_PLAINLY_SEEN_WEIGHT = 0.25  # for ruling out that the entry is plainly seen
_ATTENTION_WEIGHT = 1.5  # for telling whether the observer often guesses
_SHORTFALL_WEIGHT = 0.1  # for lifting an entry that its own trials hold below the belief
_SHORTFALL_BELOW = 0.25 * OCTAVE  # a wrong answer this far under the belief lifts it most
_LEAST_DOUBT = 1e-4  # of attention, below which testing it further is worth nothing more

# A guesser is wrong two times in three, so infinity's three wrong answers take about five trials.
_TRIALS_TO_SUPPORT = 5
_TRIALS_PER_WRONG_ANSWER = 1.5
_FEWEST_TO_SUPPORT = 2
_PAY_EARLY = 1.7  # owed trials come this much faster than evenly, which leaves time to follow up what they show
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def trial_range(condition_count: int, max_trials: int | None = None) -> tuple[int, int]:
    """The fewest and the most main trials. A few conditions have little to share, so each gets more."""
    tables = max(1, condition_count / len(ALL_SUBBANDS))
    fewest, most = (
        max_trials or min(each * condition_count, round(whole * tables))
        for each, whole in zip(_CONDITION_TRIALS, _TABLE_TRIALS, strict=True)
    )
    return fewest, most


def _falls_in_share(trial_number: int, share: float) -> bool:
    """True for that share of trials. The golden ratio spreads them evenly, with no rhythm that could be learnt."""
    return trial_number * _GOLDEN_RATIO % 1 < share


# They take 9 MB, and are the same for every observer of a study.
_known_chances: weakref.WeakValueDictionary[tuple[bytes, bytes], np.ndarray] = weakref.WeakValueDictionary()


def _chances(evidence: SubbandEvidence, step_levels: np.ndarray) -> np.ndarray:
    """Of a right answer, by condition, step, and the curve's shape and threshold."""
    key = evidence.levels.tobytes(), step_levels.tobytes()
    if (found := _known_chances.get(key)) is None:
        by_condition = [evidence.chances(c, levels) for c, levels in enumerate(step_levels)]
        found = _known_chances[key] = np.array(by_condition, np.float32).reshape(*step_levels.shape, -1)
    return found


class Bayes:
    """Without `max_trials` it goes on until the table is precise and supported, within `trial_range`."""

    def __init__(
        self, evidence: SubbandEvidence, max_trials: int | None = None, stop_width_octaves: float | None = None
    ) -> None:
        scales = evidence.scales
        self._evidence = evidence
        self._fewest, self._most = trial_range(len(scales), max_trials)
        self._stop_width_octaves = stop_width_octaves
        self._steps = np.array([shown_steps(scale, _CANDIDATE_STEPS) for scale in scales])  # [c, q]
        self._step_levels = np.array([scale.level(steps) for scale, steps in zip(scales, self._steps, strict=True)])
        self._chances = _chances(evidence, self._step_levels)

        self._gains = np.zeros(self._steps.shape)
        self._expected_losses = np.zeros(len(scales))
        self._looks_infinite = np.zeros(len(scales), bool)
        self._is_narrow = np.zeros(len(scales), bool)
        self._is_unusual = np.zeros(len(scales), bool)
        self._answers: list[tuple[Question, bool]] = []
        self._share()

    def tell(self, question: Question, correct: bool) -> None:
        self._answers.append((question, correct))

    def _catch_up(self) -> None:
        """Take in the new answers. Sharing weighs every condition anew, so a replay needs only its last one."""
        last_sharing = len(self._answers) // _SHARE_EVERY * _SHARE_EVERY
        taken_in = int(self._evidence.counts.sum())
        for count, (question, correct) in enumerate(self._answers[taken_in:], start=taken_in + 1):
            self._evidence.tell(question.condition, question.step, correct)
            if count == last_sharing:
                self._share()
            elif count > last_sharing:
                self._weigh(question.condition)

    @property
    def evidence(self) -> SubbandEvidence:
        self._catch_up()
        return self._evidence

    def _share(self) -> None:
        self._from_others = self._evidence.from_others()
        for c in range(len(self._steps)):
            self._weigh(c)

    def _weigh(self, c: int) -> None:
        """Work out what each step of a condition is worth showing, and how far the condition is from done."""
        belief = self._evidence.belief(c, self._from_others)
        best_level, supported_level = self._evidence.entry_scores[c][[belief.best, belief.well_supported]]
        self._gains[c] = self._expected_narrowing(c, belief, best_level)

        # What the entry loses by being held below the belief. A wrong answer just under the belief would lift it.
        shortfall = 0.0
        if not belief.looks_infinite:
            shortfall = (supported_level - belief.mean) ** 2 - (best_level - belief.mean) ** 2
        lifting_step = np.abs(self._step_levels[c] - (best_level - _SHORTFALL_BELOW)).argmin()
        self._gains[c, lifting_step] += _SHORTFALL_WEIGHT * shortfall

        self._expected_losses[c] = belief.variance + shortfall
        self._looks_infinite[c] = belief.looks_infinite
        self._is_unusual[c] = self._chance_of_as_low(c, belief) < _UNUSUAL_CHANCE and not belief.looks_infinite
        if self._stop_width_octaves is not None:
            ends = scored_level(self._evidence.scales[c], np.array(self._evidence.interval(c, belief)))
            self._is_narrow[c] = np.ptp(ends) <= self._stop_width_octaves * OCTAVE

    def _expected_narrowing(self, c: int, belief: Belief, best_level: float) -> np.ndarray:
        """[q]: how far an answer is expected to cut the variances of three unknowns, weighted by their worth.

        A right-or-wrong answer cuts a variance by the squared covariance of the two, over the answer's own variance.
        """
        is_plainly_seen = self._evidence.levels[c] < best_level - PLAINLY_SEEN
        unknowns = (self._evidence.scores[c], is_plainly_seen, INATTENTIVE)
        worths = [1, _PLAINLY_SEEN_WEIGHT, self._attention_worth(belief)]

        masses = np.maximum(belief.joint, SMALLEST_WEIGHT).astype(np.float32)
        deviations = [masses * (unknown - (belief.joint * unknown).sum()) for unknown in unknowns]
        weights = np.array([masses, *deviations], np.float32).reshape(1 + len(unknowns), -1)
        chance_right, *covariances = weights @ self._chances[c].T
        return worths @ np.square(covariances) / (chance_right * (1 - chance_right))

    def _attention_worth(self, belief: Belief) -> float:
        """Attention is tested late, when ordinary trials have said what they can, and until little doubt is left."""
        inattentive = (belief.joint * INATTENTIVE).sum()
        lateness = min(1, self._evidence.counts.sum() / self._fewest) ** 2
        return _ATTENTION_WEIGHT * lateness / max(inattentive * (1 - inattentive), _LEAST_DOUBT)

    def _chance_of_as_low(self, c: int, belief: Belief) -> float:
        """By the prior and the other conditions alone, of a threshold as low as this one seems to be."""
        expected = self._from_others[c].sum(axis=0)
        as_low = self._evidence.scores[c] <= belief.mean + math.sqrt(belief.variance)
        return expected[as_low].sum() / expected.sum()

    def _needs_strongest(self) -> np.ndarray:
        """[c]: whether a threshold looks infinite, and more trials at the top step could still support that."""
        evidence = self._evidence
        is_open = ~evidence.infinity_supported() & (evidence.strongest_shown < MOST_STRONGEST_TRIALS)
        return self._looks_infinite & is_open

    def _owed_trials(self) -> np.ndarray:
        """[c]: about how many trials a condition still needs, however precise it seems."""
        evidence = self._evidence
        to_support = _TRIALS_TO_SUPPORT - _TRIALS_PER_WRONG_ANSWER * evidence.strongest_wrong
        to_support = self._needs_strongest() * np.maximum(_FEWEST_TO_SUPPORT, to_support)
        return np.maximum(to_support, FEWEST_TRIALS - evidence.counts)

    def _is_precise(self) -> bool:
        is_unusual = self._is_unusual.sum() >= _FEWEST_UNUSUAL
        enough = _ENOUGH_PRECISION_IF_UNUSUAL if is_unusual else _ENOUGH_PRECISION
        return len(self._answers) >= self._fewest and self._expected_losses.mean() <= enough**2

    def _eligible(self, owed: np.ndarray) -> np.ndarray:
        """[c]: the conditions among which the next trial is chosen."""
        done = len(self._answers)
        untried = self._evidence.counts == 0
        owed_share = _PAY_EARLY * owed.sum() / max(1, self._fewest - done)
        if untried.sum() >= self.trials_left():
            eligible = untried
        elif _falls_in_share(done, owed_share):
            eligible = owed > 0
        else:
            eligible = ~self._is_narrow | (owed > 0)
        if eligible.sum() >= _FEWEST_TO_INTERLEAVE and self._answers:  # so the observer cannot settle on a pattern
            last_question, _ = self._answers[-1]
            eligible[last_question.condition] = False
        return eligible

    def ask(self) -> Question | None:
        self._catch_up()
        owed = self._owed_trials()
        is_settled = not owed.any() and (self._is_precise() or self._is_narrow.all())
        if is_settled or not self.trials_left():
            return None
        gains = np.where(self._eligible(owed)[:, None], self._gains, -1)
        c, q = np.unravel_index(gains.argmax(), gains.shape)
        step = TOP_STEP if self._needs_strongest()[c] else self._steps[c, q]
        return Question(int(c), float(step))

    def trials_left(self) -> int:
        return max(0, self._most - len(self._answers))

    def estimates(self) -> list[Estimate | None]:
        return self.evidence.estimates()


@dataclass(frozen=True, kw_only=True)
class BayesSettings(ProcedureSettings):
    """`prior` is "published" or "flat". A lab's `earlier_observers` take the place of the published ones."""

    name: ClassVar[str] = "bayes"
    is_bayesian: ClassVar[bool] = True
    keys_without_it: ClassVar[str] = "'prior', 'max_trials' and 'stop_width_octaves' need --procedure bayes. Add it."

    prior: str = "published"
    max_trials: int | None = None
    stop_width_octaves: float | None = None
    earlier_observers: Sequence[EarlierObserver] = ()

    def start(self, measured: Measured) -> Bayes:
        return Bayes(measured.new_evidence(self.prior_of(measured)), self.max_trials, self.stop_width_octaves)

    def prior_of(self, measured: Measured) -> Prior | None:
        if self.prior == "flat":
            return None
        published = super().prior_of(measured)
        if not self.earlier_observers:
            return published
        return measured.fitted_prior(prior_from([one.levels for one in self.earlier_observers], otherwise=published))

    def fewest_trials(self, condition_count: int) -> int:
        fewest, _ = trial_range(condition_count, self.max_trials)
        return min(fewest, FEWEST_TRIALS * condition_count) if self.stop_width_octaves else fewest

    def methods(self, measured: Measured) -> str:
        sources = ", ".join(f"{table.name} ({table.source})" for table in self.earlier_observers)
        published = (
            "the observers of Liu et al. 2020" if measured.chain == REVERSIBLE else "the table of Oh et al. 2013"
        )
        prior = (
            f"a wide prior from {sources or published}, converted to this display's pixels per degree where those "
            "differ (Watson et al. 1997)"
        )
        fewest, most = trial_range(len(measured.conditions), self.max_trials)
        length = f"The session had {most} main trials"
        if fewest < most:
            length = (
                f"The session had {fewest} to {most} main trials. It ended once the answers supported every infinite "
                f"threshold and the expected error was under {_ENOUGH_PRECISION / OCTAVE:.3g} octave, or "
                f"{_ENOUGH_PRECISION_IF_UNUSUAL / OCTAVE:.3g} for an observer who was unlike the prior"
            )
        if self.stop_width_octaves:
            length += f". It ended sooner if every interval was at most {self.stop_width_octaves} octaves wide"
        return (
            "An adaptive Bayesian procedure, of the same family as that of Kontsevich and Tyler 1999, interleaved "
            f"the conditions, with {'a flat prior' if self.prior == 'flat' else prior}. Each trial was chosen to give "
            "the largest expected reduction in the variance of a threshold. The choice also favoured trials that "
            "tested whether an estimate was too high and, late in the session, whether the observer was attentive. "
            f"Each condition had at least {FEWEST_TRIALS} trials where the session's length allowed. {length}."
        )
