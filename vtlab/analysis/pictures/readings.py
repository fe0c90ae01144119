"""What one observer's own answers say of one image's size at threshold, for combining with other people's.

A tolerance in `tolerances.csv` leans low, and borrows from the observer's other images. Either would distort an
average or a spread, so a reading does neither.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass

import numpy as np
from scipy import special

from vtlab.experiments.ladders.ladder_file import Ladder
from vtlab.inference.tolerance_evidence import ToleranceEvidence

_BINS = 96
_ONE_SD = special.ndtr(1)
_CLEARLY_LESS = 0.8  # times an error or a size


class Limit(enum.Enum):
    """Why a size at threshold is known on one side only: whether it may be larger, the reason, and the remedy."""

    BEYOND_LARGEST = (
        True,
        "the threshold seems to lie beyond its largest file",
        "Add settings of higher quality to --codec or --ladder",
    )
    BEYOND_SMALLEST = False, "even its smallest file went unseen", "Add coarser settings to --codec or --ladder"
    AFTER_EXACT = False, "the first file with any error was seen", "Add settings between that one and the exact file"
    UNEVEN = False, "one file has far more error than some smaller ones", "Find it in ladders.csv, and leave it out"

    def __init__(self, may_be_larger: bool, reason: str, remedy: str) -> None:
        self.may_be_larger = may_be_larger
        self.reason = reason
        self.remedy = remedy


@dataclass(frozen=True, eq=False)
class Reading:
    """`log_bits` is the median of the log bits per pixel at threshold, and `sd` its standard deviation.

    `likelihood` is that of each bin between the `edges`, of which the first and the last are open. The other arrays
    are by rung.
    """

    observer: str
    ladder: Ladder
    log_bits: float
    sd: float
    limit: Limit | None
    edges: np.ndarray
    likelihood: np.ndarray
    right: np.ndarray
    shown: np.ndarray
    chances: np.ndarray


def _limit(ladder: Ladder, tolerance: float) -> Limit | None:
    if np.isinf(tolerance):
        return Limit.BEYOND_SMALLEST
    if tolerance <= ladder.scale.exact_up_to:
        return Limit.AFTER_EXACT if ladder.scale.exact_up_to else Limit.BEYOND_LARGEST
    # A threshold is where a ladder is first seen. Another codec's tolerance is its RMS error there.
    most_error, most_bits = _CLEARLY_LESS * tolerance, _CLEARLY_LESS * ladder.bits_per_pixel(tolerance)
    has_better_file = any(rung.rms_error < most_error and rung.bits_per_pixel < most_bits for rung in ladder.rungs)
    return Limit.UNEVEN if ladder.setting_name and has_better_file else None


def read_size(
    observer: str, ladder: Ladder, evidence: ToleranceEvidence, p: int, joint: np.ndarray, own: np.ndarray
) -> Reading:
    tolerances, masses, prior = evidence.weighted_tolerances(p, own)
    log_bits = ladder.log_bits(tolerances)
    order = log_bits.argsort(kind="stable")
    low, middle, high = log_bits[order[masses[order].cumsum().searchsorted([1 - _ONE_SD, 0.5, _ONE_SD])]]
    limit = _limit(ladder, evidence.quantile(p, own, 0.5))

    edges = np.linspace(log_bits.min() - 1e-6, log_bits.max() + 1e-6, _BINS + 1)
    bins = np.where(tolerances == 0, _BINS + 1, np.where(np.isinf(tolerances), 0, edges.searchsorted(log_bits)))
    believed, expected = (np.bincount(bins, weights, _BINS + 2) for weights in (masses, prior))
    possible = np.flatnonzero(expected)  # a threshold never lies where the error does not rise
    likelihood = np.interp(np.arange(_BINS + 2), possible, believed[possible] / expected[possible])

    rungs = slice(len(ladder.rungs))
    shown = evidence.shown[p, rungs]
    chances = (evidence.chances(p, rungs) * joint).sum(axis=(1, 2, 3))
    right = shown - evidence.wrong[p, rungs]
    return Reading(observer, ladder, middle, (high - low) / 2, limit, edges, likelihood, right, shown, chances)
