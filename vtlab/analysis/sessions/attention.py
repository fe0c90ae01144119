"""Judging a session by its main trials, against what its own posterior predicts."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vtlab.analysis.sessions.flags import Flag, FlagKind
from vtlab.analysis.sessions.quality import quality_flags
from vtlab.analysis.sessions.stored import AnySession
from vtlab.inference.attention import Beliefs, Level, octaves_worse

_LIKELY_GUESSING = 0.3  # against 0.05 before any trial
# Where no trial tested attention, a threshold near the strongest stimulus looks much like guessing.
_SURELY_GUESSING = 0.999


@dataclass(frozen=True)
class Judged:
    """One session's posterior, over its `items`. `shown` has each main trial's item and stimulus, by its number."""

    session: AnySession
    beliefs: Beliefs
    items: Sequence[Hashable]
    shown: Mapping[int, tuple[int, Any]]
    tested_attention: bool = True

    @functools.cached_property
    def levels(self) -> dict[Hashable, Level]:
        return self.beliefs.levels(self.items)


def _odds(chance: float) -> float:
    return chance / max(1 - chance, 1e-15)


def _guessing_strength(judged: Judged) -> float:
    catches = [trial.correct for trial in judged.session.catch_trials]
    by_all_trials = judged.beliefs.guessing_chance(catches.count(True), catches.count(False))
    if not judged.tested_attention:
        return _odds(by_all_trials) / _odds(_SURELY_GUESSING)
    # Catch trials can add to the suspicion, but not clear it.
    return _odds(max(by_all_trials, judged.beliefs.guessing_chance())) / _odds(_LIKELY_GUESSING)


def attention_flags(judged: Judged, same_observer: Sequence[Judged]) -> Iterator[Flag]:
    """The observer's other sessions are compared with this one, since two people may have been given one name."""
    if (strength := _guessing_strength(judged)) > 1:
        yield Flag(FlagKind.OFTEN_GUESSING, strength)
    chance_of = functools.cache(judged.beliefs.attentive_chance)
    yield from quality_flags(judged.session, {number: chance_of(*shown) for number, shown in judged.shown.items()})
    others = [other.levels for other in same_observer if other is not judged]
    if octaves := octaves_worse(judged.levels, others):
        yield Flag(FlagKind.WORSE_THAN_BEFORE, octaves=octaves)
