"""The rules by which a subband's or a picture's own answers must support what is said of it.

A prior, or the other subbands and pictures, may place an estimate. Only wrong answers show that something goes unseen.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from vtlab.inference.error_scales import OCTAVE
from vtlab.inference.psychometric import Values

INTERVAL_TAIL = 0.025  # on each side of a 95% interval
MOST_STRONGEST_TRIALS = 18  # if these leave infinity open, the threshold is near the strongest stimulus

MOST_LAPSE = 0.05  # of an attentive observer
INFINITY_P = 0.002  # strict, because a table has 48 chances of a false infinity
_ABOVE_CHANCE_P = 0.003  # 1 in 20 over the sixteen or so infinities of a table

# Without any prior, its own trials must make it unlikely that an estimate lies far above the threshold.
FAR_ABOVE = 0.8 * OCTAVE
MOST_OWN_RISK = 0.4

Counts = np.ndarray | int


def supports_infinity(wrong: Counts, shown: Counts, most_p: Values = INFINITY_P) -> np.ndarray:
    """Whether lapses cannot explain the wrong answers to the strongest stimulus: 3 in 5, 4 in 11, 5 in 18."""
    chance_by_lapses = special.bdtrc(np.maximum(wrong, 1) - 1, shown, MOST_LAPSE)
    return np.greater(wrong, 0) & (chance_by_lapses <= most_p)


def highest_supported_level(
    own_quantile: Callable[[float], float], has_wrong_answer: bool, most_risk: float = MOST_OWN_RISK
) -> float:
    """The highest log estimate that its own trials allow, or −∞ if they allow none.

    `own_quantile` gives the quantiles of the log threshold under a flat prior.
    """
    return own_quantile(most_risk) + FAR_ABOVE if has_wrong_answer else -math.inf


def is_above_chance(right: int, shown: int, guess: float) -> bool:
    """Whether a stimulus that did not reach 75% was still seen now and then."""
    return bool(right and special.bdtrc(right - 1, shown, guess) < _ABOVE_CHANCE_P)
