"""The mean of a table of observers by images, where both are samples: other people or images might have been used."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from vtlab.inference.support import INTERVAL_TAIL


class Mean(NamedTuple):
    """With its 95% interval, its standard error, and the parts of its variance that more observers and
    more images would cut."""

    value: float
    low: float
    high: float
    error: float
    by_observers: float
    by_images: float


def crossed_mean(values: np.ndarray, measuring_variance: float, samples_images: bool = True) -> Mean:
    """`values` are [observer, image]. `measuring_variance` is that of one value, from its own trials.

    The variance has three parts, as in an analysis of variance with two random factors. Its degrees of freedom are
    those of Satterthwaite 1946. One observer, or one image, tells nothing of others, so that part is then left out.
    """
    if not samples_images:
        values, measuring_variance = values.mean(axis=1, keepdims=True), measuring_variance / values.shape[1]
    observers, images = values.shape
    mean = float(values.mean())
    of_observers, of_images = values.mean(axis=1, keepdims=True) - mean, values.mean(axis=0, keepdims=True) - mean
    rest_freedom = (observers - 1) * (images - 1)
    rest = np.square(values - mean - of_observers - of_images).sum() / rest_freedom if rest_freedom else 0.0
    freedoms = np.maximum(1, [observers - 1, images - 1, rest_freedom])
    squares = np.array([images * np.square(of_observers).sum(), observers * np.square(of_images).sum()]) / freedoms[:2]
    # A factor that seems to add less than nothing adds nothing.
    counts = squares > rest
    terms = np.append(squares * counts, (1 - counts.sum()) * rest)
    if values.size == 1 or terms.sum() <= 0:
        variance, factor = measuring_variance, stats.norm.ppf(1 - INTERVAL_TAIL)
    else:
        variance = max(terms.sum(), measuring_variance)  # a few values can agree by luck
        factor = stats.t.ppf(1 - INTERVAL_TAIL, max(1, terms.sum() ** 2 / (np.square(terms) / freedoms).sum()))
    error = math.sqrt(variance / values.size)
    half = float(factor * error)
    by_observers, by_images = np.maximum(squares - rest, 0) / values.size
    return Mean(mean, mean - half, mean + half, error, float(by_observers), float(by_images))
