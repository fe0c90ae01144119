"""Psychometric functions: a sigmoid, lifted by the guess rate and lowered by the lapse rate."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

CRITERION = 0.75  # the proportion correct that defines a threshold

Values = np.ndarray | float


class Sigmoid(NamedTuple):
    """A curve from 0 to 1, and its inverse. On the natural logarithm of the level, `weibull` is Weibull's."""

    curve: Callable[[Values], np.ndarray]
    inverse: Callable[[Values], np.ndarray]


SIGMOIDS = {
    "weibull": Sigmoid(lambda z: -np.expm1(-np.exp(np.minimum(z, 30))), lambda p: np.log(-np.log1p(-p))),
    "logistic": Sigmoid(special.expit, special.logit),
    "gaussian": Sigmoid(special.ndtr, special.ndtri),
}


def proportion_correct(
    above_threshold: Values,
    slope: Values,
    guess: float,
    lapse: Values,
    criterion: float = CRITERION,
    sigmoid: Sigmoid = SIGMOIDS["weibull"],
) -> np.ndarray:
    """Runs from `guess` to 1 − `lapse`, and equals `criterion` where `above_threshold` is zero."""
    span = 1 - guess - lapse
    return guess + span * sigmoid.curve(slope * above_threshold + sigmoid.inverse((criterion - guess) / span))
