"""The satisfied user ratio: the share of viewers who stay under threshold, against an image's size.

People's log sizes at threshold are taken to be normal. Each observer's own uncertainty is allowed for, so that it
does not pass for a difference between people.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from vtlab.analysis.pictures.readings import Reading
from vtlab.inference.support import INTERVAL_TAIL

POPULATION_NAME, POPULATION_VERSION = "population.csv", 1
SHARES = (0.5, 0.75, 0.9)
FEWEST_PEOPLE = 3  # with fewer, the spread between people would be the prior's alone

# Of the log size between people. The prior is wide, around what 0.6 octave of error does to a file's size.
_SPREADS = np.geomspace(0.02, 1.5, 32)
_LOG_SPREAD_PRIOR = -0.5 * np.log(_SPREADS / 0.25) ** 2
_MEANS, _PAST_LADDER = 240, 1.0


def people_needed(share: float) -> int:
    """So that one of them is expected to see the error."""
    return max(FEWEST_PEOPLE, round(1 / (1 - share)))


class Satisfied(NamedTuple):
    """A row of `population.csv`. The interval is that of `bits_per_pixel`."""

    encoder: str
    image: str
    satisfied: float
    setting: float | None
    bits_per_pixel: float | None
    ci_low: float | None
    ci_high: float | None
    observers: int
    note: str


class Population:
    """Of one image through one encoder."""

    def __init__(self, readings: Sequence[Reading]) -> None:
        self.readings, self.ladder = readings, readings[0].ladder
        self.smallest, self.largest = readings[0].edges[[0, -1]]
        means = np.linspace(self.smallest - _PAST_LADDER, self.largest + _PAST_LADDER, _MEANS)
        self._means, self._spreads = (grid.ravel() for grid in np.meshgrid(means, _SPREADS))
        logs, chances = _LOG_SPREAD_PRIOR.repeat(_MEANS), dict[bytes, np.ndarray]()
        for reading in readings if self.has_enough_people else ():
            if (key := reading.edges.tobytes()) not in chances:
                below = special.ndtr((reading.edges - self._means[:, None]) / self._spreads[:, None])
                chances[key] = np.diff(below, prepend=0, append=1)
            logs = logs + np.log(chances[key] @ reading.likelihood + 1e-300)
        masses = np.exp(logs - logs.max())
        likely = masses > 1e-7
        self._means, self._spreads, self._masses = self._means[likely], self._spreads[likely], masses[likely]

    @property
    def has_enough_people(self) -> bool:
        return len(self.readings) >= FEWEST_PEOPLE

    def log_bits(self, share: float) -> np.ndarray:
        """At which this share of people is satisfied: the low end of a 95% interval, the median and the high end."""
        values = self._means + special.ndtri(share) * self._spreads
        order = values.argsort()
        below = self._masses[order].cumsum() / self._masses.sum()
        return values[order[below.searchsorted([INTERVAL_TAIL, 0.5, 1 - INTERVAL_TAIL])]]

    def _row(self, share: float) -> Satisfied:
        people, needed = len(self.readings), people_needed(share)
        note = f"too few people: {share:.0%} needs at least {needed}" if people < needed else ""
        row = Satisfied(self.ladder.encoder, self.ladder.image, share, None, None, None, None, people, note)
        if not self.has_enough_people:
            return row
        low, middle, high = self.log_bits(share).tolist()
        # Nobody was shown anything beyond the ladder, so an interval that passes its end has no end of its own.
        row = row._replace(
            ci_low=math.exp(min(low, self.largest)) if low > self.smallest else 0.0,
            ci_high=math.exp(max(high, self.smallest)) if high < self.largest else math.inf,
        )
        if middle > self.largest:
            return row._replace(note="even the largest file satisfies too few people")
        if middle < self.smallest:
            return row._replace(note="even the smallest file satisfies enough people")
        return row._replace(setting=self.ladder.setting_for(math.exp(middle)), bits_per_pixel=math.exp(middle))

    def rows(self) -> Iterator[Satisfied]:
        return map(self._row, SHARES)


def populations(readings: Sequence[Reading]) -> list[Population]:
    groups: dict[tuple[str, str], list[Reading]] = {}
    for reading in readings:
        groups.setdefault((reading.ladder.encoder, reading.ladder.image), []).append(reading)
    return list(map(Population, groups.values()))
