"""Making the average eye into the viewer that a table describes.

Each band gets a gain, so that the table's own stimuli are at threshold. Where the table leaves room, the gains stay
smooth, and so keep the shape of the average eye.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from vtlab.chain.block_error import block_error
from vtlab.chain.chains import CHAINS, to_bytes
from vtlab.chain.kernel_cache import CacheEntry
from vtlab.data.displays import PAPER_DISPLAY, Display
from vtlab.data.subbands import REVERSIBLE, Subband
from vtlab.data.table_files import stimulus_variance
from vtlab.data.tables import Table
from vtlab.visibility.bands import BAND_LEVELS, BAND_ORIENTATIONS, COARSEST, DIRECTIONS, ORIENTED_LEVELS, SPOTS
from vtlab.visibility.contrast import Coding
from vtlab.visibility.eye import Viewing
from vtlab.visibility.responses import squared_responses
from vtlab.visibility.sensitivity import MID_GREY

SUMMATION = 8  # the exponent with which bands add. The most visible one counts for most
_STRONGEST_STEP = 128
_FAR_HIGHER = 2
_AIMED_READING = 1.15  # of a table's own stimuli. It is above 1, to err on the safe side
_LEAST_READING, _MOST_READING = 0.78, 1.32
# Standard deviations, in natural logarithms: of a reading about its aim, and beyond its limits.
_AIM_SD, _LIMIT_SD = 1.0, 0.02
# And of what the gains share: all of them, a colour's, those of nearby levels, and those of one orientation there.
_OVERALL_SD, _COLOUR_SD, _LEVEL_SD, _ORIENTATION_SD = 3.0, 0.25, 0.15, 0.2


class Stimulus(NamedTuple):
    subband: Subband
    step: float
    chain: str
    variance: float
    dead_zone: tuple[float, float]
    grey: int = MID_GREY  # that it is shown on


@functools.lru_cache(maxsize=1024)
def stimulus_responses(stimulus: Stimulus, viewing: Viewing) -> np.ndarray:
    """[colour and band, place]: the squared responses on grey, in the places that could be the peak."""
    subband, step, chain, variance, dead_zone, grey = stimulus
    error = block_error(subband, step, CHAINS[chain], variance, 0, dead_zone)
    if subband.level <= 2:  # the block fills only the middle
        error = error[128:-128, 128:-128]
    if not error.any():
        return np.zeros((3 * len(BAND_LEVELS), 3 * len(BAND_LEVELS) + 1))
    error = error[:, :, :1] if subband.component == "Y" else error
    shown = to_bytes(grey + error)
    if shown.std() < error.std() / 2:  # 8 bits could not have shown so fine a step
        shown = grey + error
    squares = squared_responses(np.full_like(shown, grey), shown, viewing, Coding())
    squares = np.pad(squares, [(0, 3 - len(squares)), (0, 0), (0, 0), (0, 0)]).reshape(3 * len(BAND_LEVELS), -1)
    return squares[:, [*squares.argmax(axis=1), (squares ** (SUMMATION // 2)).sum(axis=0).argmax()]].astype(float)


def around_threshold(table: Table, subband: Subband) -> tuple[Stimulus, Stimulus]:
    """The threshold is midway between these two. On a linear chain they are the same, as they are for infinity."""
    entry, variance = table[subband], stimulus_variance(table, subband)
    low = high = min(entry.step + entry.slope * variance, _STRONGEST_STEP)
    if table.chain == REVERSIBLE and low < _STRONGEST_STEP:
        low = max(1, math.floor(low))
        high = low + 1
    grey = table.background if isinstance(table.background, int) else MID_GREY
    lower = Stimulus(subband, low, table.chain, variance, table.dead_zone, grey)
    return lower, lower._replace(step=high)


@functools.cache
def _smooth_gains() -> np.ndarray:
    """A matrix that turns independent standard normal values into likely log gains."""
    levels = np.where(BAND_LEVELS == SPOTS, 3, BAND_LEVELS)
    nearness = np.exp(-0.5 * np.subtract.outer(levels, levels) ** 2)
    is_alike = np.equal.outer(BAND_ORIENTATIONS, BAND_ORIENTATIONS)
    within_colour = _COLOUR_SD**2 + _LEVEL_SD**2 * np.sqrt(nearness) + _ORIENTATION_SD**2 * nearness**2 * is_alike
    values, vectors = np.linalg.eigh(_OVERALL_SD**2 + np.kron(np.eye(3), within_colour))
    return vectors * np.sqrt(values.clip(0))


def _are_strictest(stimuli: list[Stimulus]) -> np.ndarray:
    """People see upright and level stripes about equally well. If a table gives one of the two a far higher step,
    the screen is the likelier cause, so that entry may not make the viewer less sensitive."""
    steps = {one.subband: one.step for one in stimuli}
    turned = [steps.get(own._replace(orientation=own.orientation[::-1]), step) for own, step in steps.items()]
    return np.less(list(steps.values()), _FAR_HIGHER * np.array(turned))


def _fitted_log_gains(pairs: tuple[tuple[Stimulus, Stimulus], ...], viewing: Viewing) -> np.ndarray:
    terms = np.array([[stimulus_responses(one, viewing) for one in pair] for pair in pairs]) ** (SUMMATION / 2)
    has_error = terms.any(axis=(1, 2, 3))
    terms = terms[has_error] + 1e-200  # [subband, step, colour and band, place]
    is_finite = np.array([lower.step < _STRONGEST_STEP for lower, _ in pairs])[has_error]
    is_strictest = _are_strictest([lower for lower, _ in pairs])[has_error]
    smooth = _smooth_gains()
    targets = np.log([[_AIMED_READING], [_LEAST_READING], [_MOST_READING]])

    def misfit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals, and their derivatives. An infinite threshold only limits a reading from above."""
        weights = np.exp(SUMMATION * (smooth @ values).clip(-20, 20))
        peaks = (weights @ terms).argmax(axis=-1)
        at_peak = weights * np.take_along_axis(terms, peaks[..., None, None], axis=-1)[..., 0]
        totals = at_peak.sum(axis=-1, keepdims=True)
        readings = totals ** (1 / SUMMATION)
        shares = (at_peak / totals * readings).sum(axis=1) / readings.sum(axis=1)
        over = np.log(readings.mean(axis=(1, 2))) - targets
        applies = [is_finite & is_strictest, is_finite & (over[1] < 0), is_strictest & (over[2] > 0)]
        pulls = np.divide(applies, [[_AIM_SD], [_LIMIT_SD], [_LIMIT_SD]])
        slopes = pulls[:, :, None] * (shares @ smooth)
        return np.append(pulls * over, values), np.vstack([*slopes, np.eye(len(values))])

    # Some tables contradict themselves, so the loss is one that lets a few entries stay outside their limits.
    start = np.zeros(len(smooth))
    best = optimize.least_squares(
        lambda x: misfit(x)[0], start, lambda x: misfit(x)[1], ftol=1e-5, loss="soft_l1", f_scale=3
    )
    return smooth @ best.x


@functools.lru_cache(maxsize=64)
def _log_gains(pairs: tuple[tuple[Stimulus, Stimulus], ...], viewing: Viewing) -> np.ndarray:
    """[colour, band]. They take a few seconds to find, so they are kept on disk."""
    entry = CacheEntry(__name__, "gains", repr((pairs, viewing)))
    if (stored := entry.read()) is None:
        entry.write(stored := _fitted_log_gains(pairs, viewing).tobytes())
    return np.frombuffer(stored).reshape(3, -1)


def measured_viewing(table: Table, otherwise: Viewing | None = None) -> Viewing:
    """What a table does not state is taken to be as `otherwise`, or as on the papers' display."""
    otherwise = otherwise or Viewing(PAPER_DISPLAY.ppd)
    return Viewing(table.ppd or otherwise.ppd, table.white_cd_m2 or otherwise.white_cd_m2, otherwise.eye)


def viewing_on(display: Display, table: Table) -> Viewing:
    """A display that was not calibrated is taken to be as bright as the table's."""
    return Viewing(display.ppd, display.white_cd_m2 or measured_viewing(table).white_cd_m2)


def band_gains(table: Table, viewing: Viewing) -> np.ndarray:
    """[colour, band]. At another distance, a band takes the gain of the band that had its cycles per degree."""
    measured = measured_viewing(table, viewing)
    gains = _log_gains(tuple(around_threshold(table, subband) for subband in table.thresholds), measured).copy()
    levels = np.arange(1, COARSEST)
    for colour_gains in gains:
        for own in colour_gains[: ORIENTED_LEVELS * len(DIRECTIONS)].reshape(ORIENTED_LEVELS, -1).T:
            own[:] = np.interp(levels - math.log2(viewing.ppd / measured.ppd), levels, own)
    return np.exp(gains)


def summed(squares: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The reading, from squared responses whose first axes are those of the `gains`."""
    weighted = squares.reshape(gains.size, -1) * np.square(gains, dtype=squares.dtype).reshape(-1, 1)
    largest = np.maximum(weighted.max(axis=0), 1e-30)  # dividing by it keeps the powers within float32's range
    weighted /= largest
    np.maximum(weighted, 1e-8, out=weighted)
    totals = (weighted ** (SUMMATION // 2)).sum(axis=0) ** (1 / SUMMATION)
    return np.where(largest > 1e-30, np.sqrt(largest) * totals, 0).reshape(squares.shape[gains.ndim :])
