"""A Bayesian procedure in which the subbands of one observer inform each other.

    level of a subband = published level + the observer's offset + its component's offset + scatter

The offsets, the size of the scatter, the slope and the lapse rate are unknown and shared. All are held on
grids, so the posterior is exact up to their spacing, and a log replays to the same state.

Arrays are indexed by: c condition, k component, s shape (slope and lapse), w scatter width,
g the observer's offset, d a component's total offset, t threshold level, q candidate step.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from vtlab.data.subbands import COMPONENTS
from vtlab.experiments.procedures.error_scales import TOP_STEP, ErrorScale
from vtlab.experiments.procedures.interface import Estimate, Question
from vtlab.experiments.procedures.priors import OCTAVE, Prior
from vtlab.experiments.procedures.psychometric import proportion_correct

FULL_TABLE_TRIALS = 560
FEWEST_TRIALS = 3  # so that no entry of a measured table is the prior's alone

_SLOPES, _SLOPE_WEIGHTS = np.array([1.8, 2.6, 3.6, 5.0]), np.array([0.15, 0.35, 0.35, 0.15])
_LAPSES, _LAPSE_WEIGHTS = np.array([0.005, 0.025, 0.06]), np.array([0.35, 0.45, 0.2])
_SHAPE_SLOPES, _SHAPE_LAPSES = (grid.reshape(-1, 1) for grid in np.meshgrid(_SLOPES, _LAPSES, indexing="ij"))
_SHAPE_WEIGHTS = np.outer(_SLOPE_WEIGHTS, _LAPSE_WEIGHTS).ravel()
_SCATTERS = np.array([0.2, 0.4, 0.8]) * OCTAVE
_OFFSETS = np.linspace(-4, 4, 33) * OCTAVE
_OBSERVER_WIDTH, _COMPONENT_WIDTH = 1.0 * OCTAVE, 0.3 * OCTAVE
_MIDWAY_SHARE = 0.7
_LEVEL_CELLS, _CANDIDATES = 96, 32
_GUESS, _TAIL = 1 / 3, 0.025
_LEAST_INTEGER_ERROR = 0.35  # half the error of step 2: how a threshold of 1 is scored


def default_budget(condition_count: int) -> int:
    """A few conditions have little to share, so each gets more."""
    return min(32 * condition_count, max(FULL_TABLE_TRIALS, FULL_TABLE_TRIALS * condition_count // 48))


def _heavy_tailed(offsets: np.ndarray, width: float, freedom: float) -> np.ndarray:
    weights = (1 + (offsets / width) ** 2 / freedom) ** (-(freedom + 1) / 2)
    return weights / weights.sum(axis=-1, keepdims=True)


_OBSERVER_PRIOR = _heavy_tailed(_OFFSETS, _OBSERVER_WIDTH, 4)
# The tails are heavier still, so that a colour deficit can move one component far from the others.
_COMPONENT_PRIOR = _heavy_tailed(_OFFSETS - _OFFSETS[:, None], _COMPONENT_WIDTH, 1.5)  # [g, d]


def scored_level(scale: ErrorScale, thresholds: np.ndarray | float) -> np.ndarray:
    """The log error of a table entry, with infinity as the top step. Trials aim to narrow this."""
    errors = scale.error(np.minimum(thresholds, TOP_STEP))
    return np.log(np.maximum(errors, _LEAST_INTEGER_ERROR if scale.model.integer else 0))


def _candidates(scale: ErrorScale) -> np.ndarray:
    """Steps whose errors are about evenly spaced in level."""
    steps = scale.ladder[1:-1]
    levels = scale.level(steps)
    wanted = np.linspace(max(levels[0], levels[-1] - 12 * OCTAVE), levels[-1], _CANDIDATES)
    nearest = np.abs(levels - wanted[:, None]).argmin(axis=1)
    nearest[-1] = len(steps) - 1
    return steps[nearest]


def _level_edges(scale: ErrorScale, lowest: float) -> np.ndarray:
    """Cells from below the weakest stimulus to above the strongest, with an edge at each of those two."""
    top = max(scale.top_level, lowest + 0.01)
    below, above = np.array([2, 1.5, 1.1, 0.8, 0.6, 0.4, 0.2]), np.array([0.1, 0.2, 0.4, 0.7, 1, 1.5, 2.5])
    shown = np.linspace(lowest, top, _LEVEL_CELLS + 1 - len(below) - len(above))
    return np.concatenate([lowest - below * OCTAVE, shown, top + above * OCTAVE])


def _cell_masses(edges: np.ndarray, centre: float, spread: float) -> np.ndarray:
    """[w·d, t]: Student's t around each offset, with the tails gathered into the end cells."""
    widths = np.hypot(_SCATTERS, spread)[:, None, None]
    below = special.stdtr(4, (edges[1:-1] - centre - _OFFSETS[:, None]) / widths)
    return np.diff(below, prepend=0, append=1).reshape(-1, _LEVEL_CELLS)


def _favouring_whole_steps(masses: np.ndarray, scale: ErrorScale, levels: np.ndarray) -> np.ndarray:
    """Move some of each whole step's mass to the level that its table entry stands for, midway to the next.

    Otherwise trials are spent on thresholds just either side of a step, where the choice matters least.
    """
    if not scale.model.integer:
        return masses
    midway = np.array([scale.level_at_threshold(threshold) for threshold in scale.threshold(levels)])
    homes = np.abs(levels - np.where(np.isfinite(midway), midway, levels)[:, None]).argmin(axis=1)
    return (1 - _MIDWAY_SHARE) * masses + _MIDWAY_SHARE * masses @ np.eye(len(levels))[homes]


def _flat_masses(edges: np.ndarray) -> np.ndarray:
    return np.tile(np.diff(edges) / np.ptp(edges), (len(_SCATTERS) * len(_OFFSETS), 1))


def _chances(levels: np.ndarray, stimulus_level: float) -> np.ndarray:
    """[s, t]: of a right answer."""
    return proportion_correct(stimulus_level - levels, _SHAPE_SLOPES, _GUESS, _SHAPE_LAPSES)


class Bayes:
    """With `prior=None` every threshold is flat in level, and only the slope and lapse rate are shared."""

    def __init__(
        self,
        scales: Sequence[ErrorScale],
        components: Sequence[str],
        prior: Prior | None,
        budget: int,
        stop_width_octaves: float | None = None,
    ) -> None:
        self._scales, self._budget, self._stop_width_octaves = scales, budget, stop_width_octaves
        self._component = np.array([COMPONENTS.index(name) for name in components])
        self._steps = np.array([_candidates(scale) for scale in scales])
        shown = [scale.level(steps) for scale, steps in zip(scales, self._steps, strict=True)]
        self._edges = np.array([_level_edges(scale, levels[0]) for scale, levels in zip(scales, shown, strict=True)])
        self._levels = (self._edges[:, 1:] + self._edges[:, :-1]) / 2
        self._scores = np.array([scored_level(s, s.threshold(t)) for s, t in zip(scales, self._levels, strict=True)])
        self._masses = np.array(
            [
                _favouring_whole_steps(
                    _flat_masses(edges) if prior is None else _cell_masses(edges, prior.centres[c], prior.spreads[c]),
                    scales[c],
                    self._levels[c],
                )
                for c, edges in enumerate(self._edges)
            ]
        )
        self._chances = np.array(  # [c, q, s·t]
            [[_chances(t, level).ravel() for level in levels] for t, levels in zip(self._levels, shown, strict=True)],
            np.float32,
        )
        self._likelihood = np.ones((len(scales), len(_SHAPE_WEIGHTS), _LEVEL_CELLS))
        self._evidence = self._likelihood @ self._masses.transpose(0, 2, 1)  # [c, s, w·d]
        self._counts = np.zeros(len(scales), int)
        self._last = -1

    def tell(self, question: Question, correct: bool) -> None:
        c = self._last = question.condition
        chances = _chances(self._levels[c], float(self._scales[c].level(question.step)))
        self._likelihood[c] *= chances if correct else 1 - chances
        self._likelihood[c] /= self._likelihood[c].max()
        self._evidence[c] = np.maximum(self._likelihood[c] @ self._masses[c].T, 1e-200)
        self._counts[c] += 1

    def _shared_posterior(self) -> np.ndarray:
        """[k, s, w·d]: the shared unknowns, with each component's offset."""
        log_evidence = np.log(self._evidence)
        by_component = np.array([log_evidence[self._component == k].sum(axis=0) for k in range(len(COMPONENTS))])
        by_component = np.exp(by_component - by_component.max(axis=(1, 2), keepdims=True)) + 1e-90
        by_offset = by_component.reshape(len(COMPONENTS), len(_SHAPE_WEIGHTS), len(_SCATTERS), len(_OFFSETS))
        by_observer = by_offset @ _COMPONENT_PRIOR.T  # [k, s, w, g]
        joint = by_observer.prod(axis=0) * _OBSERVER_PRIOR * _SHAPE_WEIGHTS[:, None, None]
        return (((joint / joint.sum() / by_observer) @ _COMPONENT_PRIOR) * by_offset).reshape(by_component.shape)

    def _posterior(self) -> np.ndarray:
        """[c, s, t]: what the other conditions say of each one, times its own likelihood."""
        return ((self._shared_posterior()[self._component] / self._evidence) @ self._masses) * self._likelihood

    def _narrow_enough(self, by_level: np.ndarray) -> np.ndarray:
        if self._stop_width_octaves is None:
            return np.zeros(len(by_level), bool)
        widths = [
            np.ptp(scored_level(scale, np.array(_interval(scale, edges, np.append(0, masses.cumsum())))))
            for scale, edges, masses in zip(self._scales, self._edges, by_level, strict=True)
        ]
        return np.array(widths) <= self._stop_width_octaves * OCTAVE

    def ask(self) -> Question | None:
        """The trial whose answer is expected to cut the variance of a scored level the most."""
        if not self.trials_left():
            return None
        posterior = self._posterior()
        by_level, owed = posterior.sum(axis=1), np.maximum(0, FEWEST_TRIALS - self._counts)
        wanted = owed > 0 if owed.sum() >= self.trials_left() else ~self._narrow_enough(by_level) | (owed > 0)
        if not wanted.any():
            return None
        if wanted.sum() > 3 and self._last >= 0:  # interleave, so that the observer cannot settle on a pattern
            wanted[self._last] = False
        deviations = self._scores - (by_level * self._scores).sum(axis=1, keepdims=True)
        posterior = np.maximum(posterior, 1e-20)  # float32 is slow below its normal range
        chance, covariance = (
            (self._chances @ weights.astype(np.float32).reshape(len(weights), -1, 1))[:, :, 0]
            for weights in (posterior, posterior * deviations[:, None])
        )
        gains = np.where(wanted[:, None], covariance**2 / (chance * (1 - chance)), -1)
        c, q = np.unravel_index(gains.argmax(), gains.shape)
        return Question(int(c), float(self._steps[c, q]))

    def trials_left(self) -> int:
        return max(0, self._budget - int(self._counts.sum()))

    def estimates(self) -> list[Estimate | None]:
        by_level = self._posterior().sum(axis=1)
        return [self._estimate(c, by_level[c]) if count else None for c, count in enumerate(self._counts)]

    def _estimate(self, c: int, masses: np.ndarray) -> Estimate:
        """Never seen where that is more likely than not, and otherwise the step of least expected error."""
        scale, edges, below = self._scales[c], self._edges[c], np.append(0, masses.cumsum())
        median, mean_score = np.interp(0.5, below, edges), masses @ self._scores[c]
        if median > scale.top_level:
            threshold = math.inf
        elif scale.model.integer:
            threshold = float(scale.ladder[np.abs(scored_level(scale, scale.ladder) - mean_score).argmin()])
        else:
            threshold = float(scale.threshold(mean_score))
        low, high = _interval(scale, edges, below)
        return Estimate(threshold, float(scale.real_step(median)), min(low, threshold), max(high, threshold))


def _interval(scale: ErrorScale, edges: np.ndarray, below: np.ndarray) -> tuple[float, float]:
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
