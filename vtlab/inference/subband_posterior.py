"""What one observer's trials say of their thresholds, where the subbands inform each other.

    level of a subband = its prior level + the observer's offset + its component's + its wavelet level's + scatter

The offsets, the size of the scatter, the slope and the lapse rate are unknown and shared. Any subband may
also be an outlier, which the prior says nothing of. All are held on grids, so the posterior is exact up to
their spacing.

Arrays are indexed by: c condition, k component, n wavelet level, v drift between wavelet levels, s shape
(slope and lapse), w scatter width, g the observer's offset, d a total offset, t threshold level.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy import special

from vtlab.data.subbands import COMPONENTS, LEVELS, Subband
from vtlab.inference.error_scales import OCTAVE, ErrorScale
from vtlab.inference.priors import Prior
from vtlab.inference.psychometric import proportion_correct

GUESS = 1 / 3
LEVEL_CELLS = 96
TAIL_FREEDOM = 4  # of Student's t, whose heavy tails let the answers overrule a wrong prior

# The prior weight of each slope and of each lapse rate. The last lapse rate is of an observer who often guesses.
SLOPE_WEIGHTS = {1.8: 0.15, 2.6: 0.35, 3.6: 0.35, 5.0: 0.15}
LAPSE_WEIGHTS = {0.005: 0.35, 0.025: 0.45, 0.06: 0.2, 0.18: 0.05}
SHAPE_SLOPES = np.array([[slope] for slope in SLOPE_WEIGHTS for _ in LAPSE_WEIGHTS])
SHAPE_LAPSES = np.array([[lapse] for _ in SLOPE_WEIGHTS for lapse in LAPSE_WEIGHTS])
_SHAPE_WEIGHTS = np.outer(list(SLOPE_WEIGHTS.values()), list(LAPSE_WEIGHTS.values())).ravel()
INATTENTIVE = SHAPE_LAPSES > 0.1

SCATTERS = np.array([0.2, 0.4, 0.8]) * OCTAVE  # between subbands, each as likely as the others
_OFFSETS = np.linspace(-4, 4, 33) * OCTAVE
_OBSERVER_WIDTH = 1.0 * OCTAVE  # about twice the spread of the published observers
_COMPONENT_WIDTH = 0.3 * OCTAVE
_COMPONENT_FREEDOM = 1.5  # heavier tails still, so that a colour deficit can move one component far from the others
MIDWAY_SHARE = 0.7  # see `_favouring_whole_steps`
_FINEST_LEVEL_OCTAVES = 12  # below the strongest stimulus
# The edges of the cells past the weakest and the strongest stimulus, in octaves. Trials say ever less out there.
_EDGES_BELOW = np.array([2, 1.5, 1.1, 0.8, 0.6, 0.4, 0.2])
_EDGES_ABOVE = np.array([0.1, 0.2, 0.4, 0.7, 1, 1.5, 2.5])


def heavy_tailed(offsets: np.ndarray, width: float, freedom: float = TAIL_FREEDOM) -> np.ndarray:
    """Student's t on a grid."""
    weights = (1 + (offsets / width) ** 2 / freedom) ** (-(freedom + 1) / 2)
    return weights / weights.sum(axis=-1, keepdims=True)


_OBSERVER_PRIOR = heavy_tailed(_OFFSETS, _OBSERVER_WIDTH)
_COMPONENT_PRIOR = heavy_tailed(_OFFSETS - _OFFSETS[:, None], _COMPONENT_WIDTH, _COMPONENT_FREEDOM)  # [g, d]


def shown_steps(scale: ErrorScale, count: int) -> np.ndarray:
    """Steps whose errors are about evenly spaced in level, up to the strongest stimulus."""
    steps = scale.ladder[1:-1]
    levels = scale.level(steps)
    wanted = np.linspace(max(levels[0], levels[-1] - _FINEST_LEVEL_OCTAVES * OCTAVE), levels[-1], count)
    nearest = np.abs(levels - wanted[:, None]).argmin(axis=1)
    nearest[-1] = len(steps) - 1
    return steps[nearest]


def _level_edges(scale: ErrorScale) -> np.ndarray:
    """Cells from below the weakest stimulus to above the strongest, with an edge at each of those two."""
    lowest = float(scale.level(shown_steps(scale, 2)[0]))
    top = max(scale.top_level, lowest + 0.01)
    shown = np.linspace(lowest, top, LEVEL_CELLS + 1 - len(_EDGES_BELOW) - len(_EDGES_ABOVE))
    return np.concatenate([lowest - _EDGES_BELOW * OCTAVE, shown, top + _EDGES_ABOVE * OCTAVE])


def _cell_masses(edges: np.ndarray, centre: float, spread: float) -> np.ndarray:
    """[w·d, t]: Student's t around each offset, with the tails gathered into the end cells."""
    widths = np.hypot(SCATTERS, spread)[:, None, None]
    below = special.stdtr(TAIL_FREEDOM, (edges[1:-1] - centre - _OFFSETS[:, None]) / widths)
    return np.diff(below, prepend=0, append=1).reshape(-1, LEVEL_CELLS)


def _favouring_whole_steps(masses: np.ndarray, scale: ErrorScale, levels: np.ndarray) -> np.ndarray:
    """Move some of each whole step's mass to the level that its table entry stands for, midway to the next.

    Otherwise trials are spent on thresholds just either side of a step, where the choice matters least.
    """
    if not scale.model.integer:
        return masses
    midway = np.array([scale.level_at_threshold(threshold) for threshold in scale.threshold(levels)])
    homes = np.abs(levels - np.where(np.isfinite(midway), midway, levels)[:, None]).argmin(axis=1)
    return (1 - MIDWAY_SHARE) * masses + MIDWAY_SHARE * masses @ np.eye(len(levels))[homes]


@functools.lru_cache(maxsize=256)  # every observer of a study starts from the same ones
def _prior_masses(scale: ErrorScale, centre: float | None, spread: float, outlier_share: float) -> np.ndarray:
    """[w·d, t]. Without a `centre` they are flat in level."""
    edges = _level_edges(scale)
    masses = np.tile(np.diff(edges) / np.ptp(edges), (len(SCATTERS) * len(_OFFSETS), 1))
    if centre is not None:
        masses += (1 - outlier_share) * (_cell_masses(edges, centre, spread) - masses)
    return _favouring_whole_steps(masses, scale, (edges[1:] + edges[:-1]) / 2)


def _scaled(values: np.ndarray) -> np.ndarray:
    """Each component's values over their largest, kept clear of underflow."""
    return values / values.max(axis=tuple(range(1, values.ndim)), keepdims=True) + 1e-60


class SubbandPosterior:
    """With `prior=None` every threshold is flat in level, and only the slope and lapse rate are shared."""

    def __init__(self, scales: Sequence[ErrorScale], subbands: Sequence[Subband], prior: Prior | None) -> None:
        self.scales = scales
        self.counts = np.zeros(len(scales), int)
        self.edges = np.array([_level_edges(scale) for scale in scales])
        self.levels = (self.edges[:, 1:] + self.edges[:, :-1]) / 2
        self.flat = np.diff(self.edges) / np.ptp(self.edges, axis=1, keepdims=True)
        self.likelihood = np.ones((len(scales), len(_SHAPE_WEIGHTS), LEVEL_CELLS))
        self._places = tuple(np.array([(s.level - 1, COMPONENTS.index(s.component)) for s in subbands]).T)
        expected = [
            (None, 0, 0) if prior is None else (prior.centres[c], prior.spreads[c], prior.outlier_share)
            for c in range(len(scales))
        ]
        self._masses = np.array([_prior_masses(scale, *own) for scale, own in zip(scales, expected, strict=True)])
        trusting = prior is not None and not prior.outlier_share  # such a prior expects no guessing either
        self._shape_weights = _SHAPE_WEIGHTS * np.where(INATTENTIVE[:, 0] & trusting, 1e-30, 1)
        drifts = prior.drifts if prior is not None else (0.0,)
        self._drift = np.array([heavy_tailed(_OFFSETS - _OFFSETS[:, None], max(v, 1e-9)) for v in drifts])

    def chances(self, c: int, stimulus_levels: np.ndarray | float) -> np.ndarray:
        """[..., s, t]: of a right answer."""
        above = np.expand_dims(stimulus_levels, (-2, -1)) - self.levels[c]
        return proportion_correct(above, SHAPE_SLOPES, GUESS, SHAPE_LAPSES)

    def tell(self, c: int, step: float, correct: bool) -> None:
        chances = self.chances(c, self.scales[c].level(step))
        self.likelihood[c] *= chances if correct else 1 - chances
        self.likelihood[c] /= self.likelihood[c].max()
        self.counts[c] += 1

    def _shared(self, evidence: np.ndarray) -> np.ndarray:
        """[n, k, s, w·d]: the shared unknowns, with the offset of each wavelet level of each component.

        The offset drifts from the coarsest level to the finest, so messages pass once each way.
        """
        logs = np.zeros((LEVELS, len(COMPONENTS), *evidence.shape[1:]))
        np.add.at(logs, self._places, np.log(evidence))
        own = np.exp(logs - logs.max(axis=(2, 3), keepdims=True)) + 1e-60
        own = own.reshape(LEVELS, len(COMPONENTS), 1, -1, len(_OFFSETS))  # [n, k, v, s·w, d]

        # From the finest level up to the observer.
        finer = [own[0].repeat(len(self._drift), axis=1)]  # the evidence of a level and all finer ones
        passed = []
        for n in range(1, LEVELS):
            passed.append(finer[-1] @ self._drift.transpose(0, 2, 1))
            finer.append(_scaled(own[n] * passed[-1]))
        by_observer = finer[-1] @ _COMPONENT_PRIOR.T  # [k, v, s·w, g]
        joint = by_observer.prod(axis=0) * _OBSERVER_PRIOR * self._shape_weights.repeat(len(SCATTERS))[:, None]

        # And back down.
        marginals = [((joint / joint.sum() / by_observer) @ _COMPONENT_PRIOR) * finer[-1]]
        for n in range(LEVELS - 2, -1, -1):
            marginals.append(((marginals[-1] / passed[n]) @ self._drift) * finer[n])
        return np.array(marginals[::-1]).sum(axis=2).reshape(logs.shape)

    def from_others(self) -> np.ndarray:
        """[c, s, t]: what the prior and the other conditions say of each. Times its likelihood, it sums to 1."""
        evidence = np.maximum(self.likelihood @ self._masses.transpose(0, 2, 1), 1e-200)  # [c, s, w·d]
        return (self._shared(evidence)[self._places] / evidence) @ self._masses
