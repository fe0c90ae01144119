"""What one observer's own answers say of one image's size at threshold, for combining with other people's.

A tolerance in `tolerances.csv` leans low, and borrows from the observer's other images. Either would distort an
average or a spread, so a reading does neither.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from vtlab.experiments.ladders.ladder_file import Ladder
from vtlab.inference.tolerance_evidence import ToleranceEvidence

_BINS = 96
_ONE_SD = special.ndtr(1)


@dataclass(frozen=True, eq=False)
class Reading:
    """`log_bits` is the median of the log bits per pixel at threshold, and `sd` its standard deviation.

    `beyond` is +1 if the ladder's largest file was seen, −1 if its smallest was not, and otherwise 0. `likelihood` is
    that of each bin between the `edges`, of which the first and the last are open. The other arrays are by rung.
    """

    observer: str
    ladder: Ladder
    log_bits: float
    sd: float
    beyond: int
    edges: np.ndarray
    likelihood: np.ndarray
    right: np.ndarray
    shown: np.ndarray
    chances: np.ndarray


def read_size(
    observer: str, ladder: Ladder, evidence: ToleranceEvidence, p: int, joint: np.ndarray, own: np.ndarray
) -> Reading:
    tolerances, masses, prior = evidence.weighted_tolerances(p, own)
    log_bits = ladder.log_bits(tolerances)
    order = log_bits.argsort(kind="stable")
    low, middle, high = log_bits[order[masses[order].cumsum().searchsorted([1 - _ONE_SD, 0.5, _ONE_SD])]]
    is_larger, is_smaller = tolerances <= ladder.scale.exact_up_to, np.isinf(tolerances)
    beyond = int(masses[is_larger].sum() > 0.5) - int(masses[is_smaller].sum() > 0.5)

    edges = np.linspace(log_bits.min() - 1e-6, log_bits.max() + 1e-6, _BINS + 1)
    bins = np.where(tolerances == 0, _BINS + 1, np.where(is_smaller, 0, edges.searchsorted(log_bits)))
    believed, expected = (np.bincount(bins, weights, _BINS + 2) for weights in (masses, prior))
    possible = np.flatnonzero(expected)  # a threshold never lies where the error does not rise
    likelihood = np.interp(np.arange(_BINS + 2), possible, believed[possible] / expected[possible])

    rungs = slice(len(ladder.rungs))
    shown = evidence.shown[p, rungs]
    chances = (evidence.chances(p, rungs) * joint).sum(axis=(1, 2, 3))
    right = shown - evidence.wrong[p, rungs]
    return Reading(observer, ladder, middle, (high - low) / 2, beyond, edges, likelihood, right, shown, chances)
