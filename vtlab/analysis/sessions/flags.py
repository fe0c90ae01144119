"""Reasons to distrust a session. Code decides by a flag's kind, and only people read its text."""

from __future__ import annotations

import enum
from collections.abc import Iterable, Mapping
from typing import Any


class About(enum.Enum):
    ANSWERS = enum.auto()  # they then support no claim
    EQUIPMENT = enum.auto()
    PROGRESS = enum.auto()


class FlagKind(enum.Enum):
    """Each text follows the session's name, as in "anna missed 3 of 20 catch trials"."""

    MISSED_CATCHES = About.ANSWERS, "missed {missed} of {shown} catch trials"
    OFTEN_GUESSING = (
        About.ANSWERS,
        "missed too many of the trials that their other answers make plain, as if often guessing",
    )
    RUN_OF_GUESSES = About.ANSWERS, "seems to have guessed from trial {first} to {last} (see --exclude-trials)"
    FAVOURITE_PANEL = About.ANSWERS, "has a favourite panel: panel {panel} got {chosen} of {wrong} wrong answers"
    QUICK_ANSWERS = About.ANSWERS, "gave very quick answers: {quick} of {shown} in under {seconds} s"
    DRIFT = About.ANSWERS, "shows drift: answers got {direction} over time (z = {z:.1f})"
    WORSE_THAN_BEFORE = (
        About.ANSWERS,
        "did worse here than in the other sessions under this name, by {octaves:.1f} octaves",
    )
    IMPLAUSIBLE_TABLE = About.ANSWERS, "gave an implausible table: {reason}"
    MISSED_PLAIN_ENCODER = About.ANSWERS, "gave implausible answers: the plain error of {encoder} went unseen"
    MISSED_PLAIN_PICTURES = (
        About.ANSWERS,
        "gave implausible answers: plain error went unseen in {missed} of {shown} pictures",
    )
    DROPPED_FRAMES = About.EQUIPMENT, "dropped {dropped} frames against {shown} shown, so the flicker was uneven"
    OLD_CALIBRATION = About.EQUIPMENT, "ran on a calibration that was {days} days old"
    UNFINISHED_TRIALS = About.PROGRESS, "is unfinished, at {done} of {planned} trials"
    UNFINISHED_CONDITIONS = About.PROGRESS, "is unfinished, with {done} of {planned} conditions estimated"

    def __init__(self, about: About, text: str) -> None:
        self.about = about
        self.text = text


class Flag:
    def __init__(self, kind: FlagKind, **figures: Any) -> None:
        self.kind = kind
        self.figures = figures

    def __str__(self) -> str:
        return self.kind.text.format(**self.figures)


def doubts_answers(flags: Iterable[Flag]) -> bool:
    return any(flag.kind.about is About.ANSWERS for flag in flags)


def flag_lines(by_session: Mapping[Any, Iterable[Flag]]) -> list[str]:
    return [f"{session} {flag}" for session, flags in by_session.items() for flag in flags]
