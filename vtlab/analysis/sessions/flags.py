"""What a session's trials say against it. Code decides by a flag's kind, and only people read its text."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any


class About(enum.Enum):
    ANSWERS = enum.auto()  # they then support no claim
    EQUIPMENT = enum.auto()
    COLOURS = enum.auto()  # results for grey still hold
    PROGRESS = enum.auto()
    HABIT = enum.auto()  # it does no harm, so it is only a note


class FlagKind(enum.Enum):
    """Each text follows the session's name, as in "anna missed 3 of 20 catch trials"."""

    MISSED_CATCHES = About.ANSWERS, "missed {missed} of {shown} catch trials"
    UNSURE_CATCHES = (
        About.ANSWERS,
        "missed {missed} of only {shown} catch trials. That may be a slip, but a guesser would do the same, so this "
        'session alone cannot show "below 75%". Run another session, and analyse both',
    )
    OFTEN_GUESSING = (
        About.ANSWERS,
        "missed many trials that should have been easy for them, as if often guessing",
    )
    RUN_OF_GUESSES = (
        About.ANSWERS,
        "seems to have guessed from trial {first} to {last}. You can leave those out with --exclude-trials",
    )
    REVERSED = (
        About.ANSWERS,
        "gave answers that look reversed: the panel on the opposite side was chosen {opposite} times, and the correct "
        "one {right} times. Check the keys and the instructions",
    )
    OVERRIDING_PANEL = (
        About.ANSWERS,
        "chose a favourite panel ({panel}) in {chosen} of {plain} trials where another one was plainly different",
    )
    ONE_PANEL = (
        About.ANSWERS,
        "chose panel {panel} in {chosen} of {shown} trials, and may have answered without looking",
    )
    QUICK_ANSWERS = About.ANSWERS, "gave very quick answers: {quick} of {shown} in under {seconds} s"
    WORSENING = About.ANSWERS, "shows drift: answers got worse over time (z = {z:.1f})"
    WORSE_THAN_BEFORE = (
        About.ANSWERS,
        "did worse here than in the other sessions under this name, by {octaves:.1f} octaves",
    )
    IMPLAUSIBLE_TABLE = About.ANSWERS, "gave an implausible table: {reason}"
    MISSED_PLAIN_ENCODER = About.ANSWERS, "gave implausible answers: they missed the obvious error of {encoder}"
    MISSED_PLAIN_PICTURES = (
        About.ANSWERS,
        "gave implausible answers: they missed an obvious error in {missed} of {shown} pictures",
    )
    DROPPED_FRAMES = About.EQUIPMENT, "dropped {dropped} frames against {shown} shown, so the flicker was uneven"
    OLD_CALIBRATION = About.EQUIPMENT, "ran on a calibration that was {days} days old"
    WIDE_GAMUT = (
        About.COLOURS,
        "used a browser that converts colours for a wide-gamut screen, so the colours shown were not those intended",
    )
    OTHER_SCREEN = About.EQUIPMENT, "used a screen of {found} pixels, where the display file says {stated}"
    UNMEASURED_SCREEN = About.EQUIPMENT, "did not measure their screen, so their pixels per degree are unknown"
    OTHER_DISTANCE = (
        About.EQUIPMENT,
        "sat at about {found:.0f} cm, according to the blind spot test, but was asked to sit at {asked:.0f} cm",
    )
    UNFINISHED_TRIALS = About.PROGRESS, "is unfinished, at {done} of {planned} trials"
    UNFINISHED_CONDITIONS = About.PROGRESS, "is unfinished, with {done} of {planned} conditions estimated"
    FAVOURITE_PANEL = (
        About.HABIT,
        "tends to choose panel {panel} when guessing ({chosen} of {wrong} wrong answers). This does no harm, "
        "because the target's place is random",
    )
    IMPROVING = About.HABIT, "got better during the session, so the result is an average of the early and late trials"

    def __init__(self, about: About, text: str) -> None:
        self.about = about
        self.text = text


class Flag:
    """`strength` is how many times less likely the evidence is by luck than one session needs for this flag."""

    def __init__(self, kind: FlagKind, strength: float = math.inf, **figures: Any) -> None:
        self.kind = kind
        self.strength = strength
        self.figures = figures

    def __str__(self) -> str:
        return self.kind.text.format(**self.figures)


@dataclass(frozen=True)
class Review:
    """What is said of one session. `suspicions` are too weak for a flag, at least in a study so large."""

    flags: list[Flag] = field(default_factory=list)
    suspicions: list[Flag] = field(default_factory=list)
    habits: list[Flag] = field(default_factory=list)

    @property
    def doubts_answers(self) -> bool:
        return any(flag.kind.about is About.ANSWERS for flag in self.flags)

    @property
    def doubts_colours(self) -> bool:
        return any(flag.kind.about is About.COLOURS for flag in self.flags)


def review(found: Iterable[Flag], study_sessions: int) -> Review:
    """Among many attentive observers some look poor by luck, so a flag needs that many times the evidence."""
    result = Review()
    for flag in found:
        if flag.strength < study_sessions:
            if flag.kind.about is not About.HABIT:
                result.suspicions.append(flag)
        elif flag.kind.about is About.HABIT:
            result.habits.append(flag)
        else:
            result.flags.append(flag)
    if result.doubts_answers:
        result.habits.clear()  # nothing can then be called harmless
    return result


def flag_lines(reviews: Mapping[Any, Review]) -> list[str]:
    return [f"{session} {flag}" for session, own in reviews.items() for flag in own.flags]


def note_lines(reviews: Mapping[Any, Review]) -> list[str]:
    lines = []
    for session, own in reviews.items():
        lines += [f"{session} {habit}" for habit in own.habits]
        for flag in own.suspicions:
            is_sure_alone = flag.strength >= 1
            lines.append(f"{session} {flag}" + ". With so many sessions, that can be luck" * is_sure_alone)
    return lines
