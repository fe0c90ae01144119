"""What is kept of a trial: what it showed, and how it was answered."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

MAIN, PRACTICE, CATCH = "main", "practice", "catch"


@dataclass(frozen=True)
class ShownPattern:
    """`condition` counts the session's conditions from 1. A practice or catch trial has none."""

    condition: int | None
    subband: str
    step: float
    variance: float
    reference_step: float

    @property
    def is_in_colour(self) -> bool:
        return self.subband[:1].upper() == "C"


@dataclass(frozen=True)
class ShownPatch:
    """`colour` is "colour" or "grey". A trial that shows a pattern in place of an encoder's error has no `encoder`."""

    encoder: str | None
    image: str
    colour: str
    left: int
    top: int

    @property
    def is_in_colour(self) -> bool:
        return self.colour == "colour"


@dataclass(frozen=True)
class ShownRung(ShownPatch):
    tolerance: float | None = None


@dataclass(frozen=True)
class ShownSetting(ShownRung):
    """In a search that has other codecs than vtlab's own rules."""

    setting: float | None = None


Shown = TypeVar("Shown", bound=ShownPattern | ShownPatch, covariant=True)


@dataclass(frozen=True)
class Answer:
    """`response` is the chosen panel, from 1 at the left. Only flicker counts frames."""

    response: int
    response_seconds: float | None = None
    view_seconds: float | None = None
    frames: int | None = None
    dropped_frames: int | None = None


@dataclass(frozen=True, kw_only=True)
class TrialRecord(Generic[Shown]):
    """One row of the log. `time` and `observer` are only for people to read."""

    number: int
    sitting: int
    kind: str
    shown: Shown
    seed: int
    target: int
    answer: Answer
    time: str = ""
    observer: str = ""

    @property
    def correct(self) -> bool:
        return self.answer.response == self.target

    def cells(self) -> dict[str, Any]:
        """By the names of the log's columns."""
        return {
            "trial": self.number,
            "sitting": self.sitting,
            "kind": self.kind,
            **vars(self.shown),
            "seed": self.seed,
            "target": self.target,
            **vars(self.answer),
            "correct": self.correct,
            "time": self.time,
            "observer": self.observer,
        }
