"""What one observer's trials say of the tolerance at which each picture is seen, where pictures inform each other.

A picture is shown at the tolerances of a ladder. Its error grows in stairs, so the chance of seeing it is taken as a
function of each rung's level: the log of its predicted visibility. That prediction may be wrong, so the log of
the tolerance itself, or of another codec's RMS error, serves as a rival axis. The answers decide between the two.

    level at which a picture is seen = the observer's offset for its encoder + scatter

The axis, the slope and the lapse rate are unknown and shared by all pictures. Each encoder has its own offset and size
of scatter, so the model's opinion of one encoder against another counts for nothing. Any picture may also be an
outlier, which the others say nothing of.

Arrays are indexed by: e encoder, p picture, r rung, a axis, s shape (slope and habit), w scatter width, g offset, t
threshold.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from vtlab.inference.error_scales import OCTAVE
from vtlab.inference.psychometric import proportion_correct
from vtlab.inference.subband_posterior import GUESS, TAIL_FREEDOM, heavy_tailed
from vtlab.inference.tolerance_scales import ToleranceScale

BELIEF_AXES = (-3, -2, -1)  # a, s and t: summing over them leaves one number for a picture


class _Habit(NamedTuple):
    lapse: float  # with three panels
    guessing: float  # the share of trials that are not attended to
    prior_weight: float


HABITS = (
    _Habit(lapse=0.005, guessing=0, prior_weight=0.33),
    _Habit(lapse=0.025, guessing=0, prior_weight=0.42),
    _Habit(lapse=0.06, guessing=0, prior_weight=0.18),
    _Habit(lapse=0.02, guessing=0.25, prior_weight=0.04),
    _Habit(lapse=0.02, guessing=0.5, prior_weight=0.03),
)
SLOPE_WEIGHTS = {1.3: 0.1, 2.1: 0.3, 3.2: 0.4, 5.0: 0.2}
_SHAPE_SLOPES = np.array([[slope] for slope in SLOPE_WEIGHTS for _ in HABITS])
_SHAPE_LAPSES = np.array([[habit.lapse] for _ in SLOPE_WEIGHTS for habit in HABITS])
_SHAPE_GUESSING = np.array([[habit.guessing] for _ in SLOPE_WEIGHTS for habit in HABITS])
_SHAPE_WEIGHTS = np.array([weight * habit.prior_weight for weight in SLOPE_WEIGHTS.values() for habit in HABITS])
INATTENTIVE = _SHAPE_GUESSING > 0

SCATTERS = np.array([0.2, 0.4, 0.8, 1.4]) * OCTAVE  # between pictures, each as likely as the others
_OFFSETS = np.linspace(-4, 4, 33) * OCTAVE
_OBSERVER_WIDTH = 1.5 * OCTAVE  # wider than for subbands, since nobody has been measured on this axis
OUTLIER_SHARE = 0.03
_AXES = 2
_LIKELY_TOLERANCE = 2.0  # level 0 of the rival axis

_CELL = OCTAVE / 8  # of the grid of thresholds
_MOST_CELLS = 200  # bounds the time that a trial takes
_CELL_PARTS = 8  # a cell can span several rungs, so its tolerances are looked up more finely
_BEYOND_LADDER = 1.5 * OCTAVE  # how far the grid goes past the levels that can be shown
_RMS_SCORE = 2  # the RMS error grows as the root of our tolerance, so this makes every codec's trials worth the same
_PAST_ENDS = 1.4  # a tolerance off the ladder is scored as this factor past its end


def _rival_scale(scale: ToleranceScale) -> ToleranceScale:
    levels = np.log(scale.tolerances) if scale.rms_levels is None else scale.rms_levels
    levels = levels - math.log(_LIKELY_TOLERANCE)
    return ToleranceScale(scale.tolerances, np.where(scale.has_error, levels, -math.inf))


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _span(scale: ToleranceScale) -> tuple[float, float]:
    levels = scale.levels[scale.has_error] if scale.has_error.any() else np.zeros(1)
    return levels.min() - _BEYOND_LADDER, levels.max() + _BEYOND_LADDER


def _flat_priors(spans: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[p, a, 1, t]: even over each picture's own span of levels."""
    lowest, highest = np.moveaxis(spans, -1, 0)[..., None, None]
    inside = ((lowest <= levels) & (levels <= highest)).astype(float)
    return inside / inside.sum(axis=-1, keepdims=True)


def _usual_priors(edges: np.ndarray) -> np.ndarray:
    """[w·g, t]: Student's t around each offset, for a picture that is no outlier."""
    below = special.stdtr(TAIL_FREEDOM, (edges[1:-1] - _OFFSETS[:, None]) / SCATTERS[:, None, None])
    return (1 - OUTLIER_SHARE) * np.diff(below, prepend=0, append=1).reshape(-1, len(edges) - 1)


def _log_offset_prior() -> np.ndarray:
    """[a, s, w·g]"""
    offsets = np.tile(heavy_tailed(_OFFSETS, _OBSERVER_WIDTH), len(SCATTERS))
    return np.broadcast_to(np.log(offsets), (_AXES, len(_SHAPE_WEIGHTS), len(offsets)))


class TolerancePosterior:
    def __init__(self, scales: Sequence[ToleranceScale], guess: float) -> None:
        self.scales = scales
        self.guess = guess
        self._attentive_lapses = _SHAPE_LAPSES * (1 - guess) / (1 - GUESS)
        self.lapses = self._attentive_lapses + _SHAPE_GUESSING * (1 - guess - self._attentive_lapses)

        axes = [(scale, _rival_scale(scale)) for scale in scales]
        # [p, r, a]. A short ladder is filled out with rungs that have no error, and so are never shown.
        self._rung_levels = np.full((len(scales), max(len(scale.levels) for scale in scales), _AXES), -math.inf)
        for levels, own in zip(self._rung_levels, axes, strict=True):
            levels[: len(own[0].levels)] = np.transpose([axis.levels for axis in own])
        self.has_error = np.isfinite(self._rung_levels[:, :, 0])
        spans = np.array([[_span(axis) for axis in own] for own in axes])
        cells = min(_MOST_CELLS, math.ceil(np.ptp(spans) / _CELL))
        edges = np.linspace(spans.min(), spans.max(), cells + 1)
        self.levels = _middles(edges)

        part_levels = _middles(np.linspace(edges[0], edges[-1], _CELL_PARTS * cells + 1))
        self._tolerances = np.array([[axis.tolerance(part_levels) for axis in own] for own in axes])  # [p, a, t·parts]
        lowest, highest = np.transpose([scale.tolerances[[0, -1]] for scale in scales])[:, :, None, None]
        log_tolerances = np.log(self._tolerances.clip(lowest / _PAST_ENDS, highest * _PAST_ENDS))
        log_tolerances[[scale.rms_levels is not None for scale in scales]] *= _RMS_SCORE
        self.scores = log_tolerances.reshape(len(scales), _AXES, 1, cells, -1).mean(axis=-1)  # [p, a, 1, t]

        self._flat = _flat_priors(spans, self.levels)
        self._usual = _usual_priors(edges)
        names, self._encoder_of = np.unique([scale.encoder for scale in scales], return_inverse=True)
        self._log_shared = np.stack([_log_offset_prior()] * len(names))  # [e, a, s, w·g]
        self._likelihood = np.ones((len(scales), _AXES, len(_SHAPE_WEIGHTS), cells))
        # How well each shared value explains a picture.
        self._fits = np.ones((len(scales), *self._log_shared.shape[1:]))

    def chances(self, p: int, rungs: int | slice) -> np.ndarray:
        """[..., a, s, t]: of a right answer."""
        above = self._rung_levels[p, rungs, :, None, None] - self.levels
        attending = proportion_correct(above, _SHAPE_SLOPES, self.guess, self._attentive_lapses)
        return attending - _SHAPE_GUESSING * (attending - self.guess)

    def tell(self, p: int, rung: int, correct: bool) -> None:
        chances = self.chances(p, rung)
        likelihood = self._likelihood[p]
        likelihood *= chances if correct else 1 - chances
        likelihood /= likelihood.max()
        as_outlier = OUTLIER_SHARE * (likelihood * self._flat[p]).sum(axis=-1, keepdims=True)
        fits = np.maximum(likelihood @ self._usual.T + as_outlier, 1e-200)
        self._log_shared[self._encoder_of[p]] += np.log(fits / self._fits[p])
        self._fits[p] = fits

    def _shared(self) -> np.ndarray:
        """[e, a, s, w·g]: each encoder's unknowns, with what all the encoders say of the axis and the shape."""
        by_encoder = special.logsumexp(self._log_shared, axis=-1, keepdims=True)
        logs = self._log_shared - by_encoder + by_encoder.sum(axis=0) + np.log(_SHAPE_WEIGHTS)[:, None]
        return np.exp(logs - logs.max())

    def beliefs(self, pictures: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """[p, a, s, t] twice: the posterior, and that under a flat prior, where only the axis and shape are shared."""
        from_others = self._shared()[self._encoder_of[pictures]] / self._fits[pictures]
        own = from_others.sum(axis=-1, keepdims=True) * self._flat[pictures] * self._likelihood[pictures]
        joint = from_others @ self._usual * self._likelihood[pictures] + OUTLIER_SHARE * own
        return joint / joint.sum(axis=BELIEF_AXES, keepdims=True), own / own.sum(axis=BELIEF_AXES, keepdims=True)

    def _part_masses(self, belief: np.ndarray) -> np.ndarray:
        return belief.sum(axis=1).repeat(_CELL_PARTS, axis=1) / _CELL_PARTS

    def chance_above(self, p: int, belief: np.ndarray, tolerance: float) -> float:
        return float(self._part_masses(belief)[self._tolerances[p] > tolerance].sum())

    def infinity_chance(self, p: int, belief: np.ndarray) -> float:
        return self.chance_above(p, belief, self.scales[p].tolerances[-1])

    def quantile(self, p: int, belief: np.ndarray, share: float) -> float:
        """Of a picture's tolerance."""
        order = self._tolerances[p].argsort(axis=None)
        mass_so_far = self._part_masses(belief).flat[order].cumsum()
        return float(self._tolerances[p].flat[order[mass_so_far.searchsorted(share)]])

    def weighted_tolerances(self, p: int, own: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Many tolerances, and the mass of each: by the picture's `own` belief, and by the flat prior behind that."""
        prior = own.sum(axis=(1, 2), keepdims=True) * self._flat[p]
        return self._tolerances[p].ravel(), self._part_masses(own).ravel(), self._part_masses(prior).ravel()
