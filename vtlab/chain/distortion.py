"""The plain error between two 8-bit images."""

from __future__ import annotations

import math

import numpy as np
from numpy import float32

PEAK = 255


def decibels(mean_square: float, peak: float = PEAK) -> float:
    return 10 * math.log10(peak**2 / mean_square) if mean_square else math.inf


def mse(original: np.ndarray, decoded: np.ndarray) -> float:
    return float(np.mean(np.square(np.subtract(original, decoded, dtype=float32)), dtype=float))


def psnr(original: np.ndarray, decoded: np.ndarray) -> float:
    return decibels(mse(original, decoded))
