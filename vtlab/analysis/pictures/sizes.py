"""Each encoder's size at threshold, and each pair's ratio, over the observers and images of one search."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vtlab.analysis.pictures.population import Population, populations
from vtlab.analysis.pictures.readings import Limit, Reading
from vtlab.analysis.pictures.tolerances import Search
from vtlab.inference.crossed import Mean, crossed_mean

COMPARISONS_NAME, COMPARISONS_VERSION = "comparisons.csv", 1
_MOST_BEYOND = 0.1  # of the thresholds, that may be open on one side and leave a mean closed


class Size(NamedTuple):
    """The geometric mean of an encoder's bits per pixel at threshold. Its interval is for these very images.

    `limits` counts those of its `thresholds` whose size is known on one side only.
    """

    encoder: str
    bits_per_pixel: float
    ci_low: float
    ci_high: float
    limits: collections.Counter[Limit]
    thresholds: int


class Ratio(NamedTuple):
    """A row of `comparisons.csv`: the `first` encoder's bits at threshold over the `second`'s."""

    first: str
    second: str
    ratio: float
    ci_low: float
    ci_high: float
    log_error: float  # the standard error of the ratio's logarithm
    observers: int
    images: int
    limited_by: str  # "images" or "observers": whichever adds more to the interval

    @property
    def is_clear(self) -> bool:
        return not self.ci_low <= 1 <= self.ci_high


def _field(readings: list[list[Reading]], name: str) -> np.ndarray:
    return np.array([[getattr(reading, name) for reading in row] for row in readings], float)


def _ends(mean: Mean, may_be_lower: bool, may_be_higher: bool) -> tuple[float, float, float]:
    low = 0.0 if may_be_lower else math.exp(mean.low)
    high = math.inf if may_be_higher else math.exp(mean.high)
    return math.exp(mean.value), low, high


class Sizes:
    """Only images that every encoder has a threshold for are used, and only observers who have all of those."""

    def __init__(self, search: Search) -> None:
        setup = search.sessions[0].setup
        found = {(r.observer, r.ladder.encoder, r.ladder.image): r for r in search.readings}
        encoders = [e.name for e in setup.encoders if any(key[1] == e.name for key in found)]
        measured = {key[1:] for key in found}
        self.images = [i.name for i in setup.images if encoders and all((e, i.name) in measured for e in encoders)]
        self.observers = [
            observer
            for observer in dict.fromkeys(key[0] for key in found)
            if self.images and all((observer, e, image) in found for e in encoders for image in self.images)
        ]
        self._readings = {
            encoder: [[found[observer, encoder, image] for image in self.images] for observer in self.observers]
            for encoder in (encoders if self.observers else ())
        }

    def _limits(self, encoder: str) -> collections.Counter[Limit]:
        return collections.Counter(one.limit for row in self._readings[encoder] for one in row if one.limit)

    def _open_sides(self, encoder: str) -> tuple[bool, bool]:
        """Whether its mean may be any smaller, and any larger."""
        limits, most = self._limits(encoder), _MOST_BEYOND * len(self.observers) * len(self.images)
        larger = sum(count for limit, count in limits.items() if limit.may_be_larger)
        return limits.total() - larger > most, larger > most

    def _variance(self, encoder: str) -> float:
        return float(np.square(_field(self._readings[encoder], "sd")).mean())

    def sizes(self) -> list[Size]:
        """The smallest first."""
        sizes = []
        for encoder, own in self._readings.items():
            mean = crossed_mean(_field(own, "log_bits"), self._variance(encoder), samples_images=False)
            figures = _ends(mean, *self._open_sides(encoder))
            sizes.append(Size(encoder, *figures, self._limits(encoder), len(self.observers) * len(self.images)))
        return sorted(sizes, key=lambda size: size.bits_per_pixel)

    def ratio(self, first: str, second: str) -> Ratio:
        differences = _field(self._readings[first], "log_bits") - _field(self._readings[second], "log_bits")
        mean = crossed_mean(differences, self._variance(first) + self._variance(second))
        (first_smaller, first_larger), (second_smaller, second_larger) = map(self._open_sides, (first, second))
        is_by_images = mean.by_images > mean.by_observers or len(self.images) < len(self.observers) / 4
        limit = "images" if is_by_images else "observers"
        return Ratio(
            first,
            second,
            *_ends(mean, first_smaller or second_larger, first_larger or second_smaller),
            mean.error,
            len(self.observers),
            len(self.images),
            limit,
        )

    def ratios(self) -> Iterator[Ratio]:
        return itertools.starmap(self.ratio, itertools.combinations(self._readings, 2))


class Study(NamedTuple):
    """A search, with its observers combined."""

    search: Search
    sizes: Sizes
    populations: Sequence[Population]

    @classmethod
    def of(cls, search: Search) -> Study:
        return cls(search, Sizes(search), populations(search.readings))
