"""Signs of a poor session. Each test is strict enough that an attentive observer rarely trips it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vtlab.analysis.sessions.flags import About, Flag, FlagKind
from vtlab.analysis.sessions.stored import AnySession, PictureSession, StoredSession
from vtlab.data.errors import InputError
from vtlab.experiments.sessions.records import MAIN, TrialRecord
from vtlab.experiments.sessions.sittings import BROWSER, WIDE_GAMUT

# An attentive observer passes each test but for the chance in its `_P`.
_ATTENTIVE_LAPSE = 0.03
_MISSED_CATCHES_P = 0.02
_FAVOURITE_PANEL_P = 0.002  # for each panel
_OVERRIDING_P = 0.002
_ONE_PANEL_SHARE = 0.9
_REVERSED_P = 0.002
_PLAIN_CHANCE = 0.9  # a trial is plain if an attentive observer is expected to get it right this often
_PLAIN_MISSES = 0.07  # of plain trials, which such an observer may give to their favourite panel
_GUESSING_ODDS = 20  # for each trial at which a stretch could start
_QUICK_SECONDS = 0.25  # too short to look at every panel
_QUICK_SHARE = 0.1
_IMPROVING_P = 0.001
_WORSENING_P = 0.0002  # strict, because anyone's sensitivity wanders, which the test does not expect
_FEWEST_FOR_DRIFT = 20  # trials; with fewer, the test's z is far from normal
_LEAST_VARIANCE = 0.01  # of one answer, so that a single lapse on a plain trial makes no trend
_MOST_DROPPED_SHARE = 0.01
_STALE_CALIBRATION_DAYS = 90
_SAME_SCREEN = 0.02
_SAME_DISTANCE = 0.25  # the blind spot itself errs by 10 to 20% (Brascamp 2021)

Trials = Sequence[TrialRecord[Any]]


class _Answers(NamedTuple):
    """In their order. `chances` are of a right answer, for an attentive observer."""

    numbers: np.ndarray
    correct: np.ndarray
    chances: np.ndarray


def chance_of_at_least(count: int, trials: int, rate: float) -> float:
    return float(special.bdtrc(count - 1, trials, rate)) if count else 1.0


def _if_unlikely(kind: FlagKind, p: float, most_p: float, **figures: Any) -> Iterator[Flag]:
    if p < most_p:
        yield Flag(kind, strength=most_p / p if p else math.inf, **figures)


def _missed_catches(catches: Trials) -> Iterator[Flag]:
    missed = sum(not trial.correct for trial in catches)
    p = chance_of_at_least(missed, len(catches), _ATTENTIVE_LAPSE)
    return _if_unlikely(FlagKind.MISSED_CATCHES, p, _MISSED_CATCHES_P, missed=missed, shown=len(catches))


def unsure_catches(session: AnySession) -> Iterator[Flag]:
    """A few catch trials can be likelier from a guesser than from an attentive observer, and still raise no flag."""
    catches, guess = session.catch_trials, 1 / session.setup.alternatives
    missed = sum(not trial.correct for trial in catches)
    log_odds = missed * math.log((1 - guess) / _ATTENTIVE_LAPSE)
    log_odds += (len(catches) - missed) * math.log(guess / (1 - _ATTENTIVE_LAPSE))
    if log_odds > 0 and not list(_missed_catches(catches)):
        yield Flag(FlagKind.UNSURE_CATCHES, strength=0, missed=missed, shown=len(catches))


def _favourite_panel(trials: Trials, plain_trials: Trials, alternatives: int) -> Iterator[Flag]:
    """Right answers follow the target, so a habit shows in the wrong ones. It harms only where it overrides sight."""
    wrong = [trial.answer.response for trial in trials if not trial.correct]
    panel = max(range(1, alternatives + 1), key=wrong.count)
    p = chance_of_at_least(wrong.count(panel), len(wrong), 1 / alternatives)
    if p >= _FAVOURITE_PANEL_P:
        return
    elsewhere = [trial.answer.response for trial in plain_trials if trial.target != panel]
    overriding_p = chance_of_at_least(elsewhere.count(panel), len(elsewhere), _PLAIN_MISSES)
    chosen = sum(trial.answer.response == panel for trial in trials)
    if overriding_p < _OVERRIDING_P:
        figures = {"panel": panel, "chosen": elsewhere.count(panel), "plain": len(elsewhere)}
        yield from _if_unlikely(FlagKind.OVERRIDING_PANEL, overriding_p, _OVERRIDING_P, **figures)
    elif chosen >= _ONE_PANEL_SHARE * len(trials) and not any(t.correct for t in plain_trials if t.target != panel):
        yield from _if_unlikely(
            FlagKind.ONE_PANEL, p, _FAVOURITE_PANEL_P, panel=panel, chosen=chosen, shown=len(trials)
        )
    else:
        figures = {"panel": panel, "chosen": wrong.count(panel), "wrong": len(wrong)}
        yield from _if_unlikely(FlagKind.FAVOURITE_PANEL, p, _FAVOURITE_PANEL_P, **figures)


def _reversed_answers(trials: Trials, alternatives: int) -> Iterator[Flag]:
    """Whatever their habits, a guesser chooses the target's side as often as the opposite one."""
    sides = (1, alternatives)
    at_sides = [trial for trial in trials if trial.target in sides and trial.answer.response in sides]
    right = sum(trial.correct for trial in at_sides)
    opposite = len(at_sides) - right
    p = chance_of_at_least(opposite, len(at_sides), 0.5)
    return _if_unlikely(FlagKind.REVERSED, p, _REVERSED_P, opposite=opposite, right=right)


def _quick_answers(trials: Trials) -> Iterator[Flag]:
    times = [trial.answer.response_seconds for trial in trials]
    quick = sum(seconds is not None and seconds < _QUICK_SECONDS for seconds in times)
    if quick > _QUICK_SHARE * len(trials):
        yield Flag(FlagKind.QUICK_ANSWERS, quick=quick, shown=len(trials), seconds=_QUICK_SECONDS)


def _run_of_guesses(answers: _Answers, guess: float) -> Iterator[Flag]:
    """The stretch of trials that guessing explains best."""
    chances = answers.chances.clip(guess, 1 - _ATTENTIVE_LAPSE)
    odds_of_guessing = np.where(answers.correct, guess / chances, (1 - guess) / (1 - chances))
    totals = np.append(0, np.log(odds_of_guessing).cumsum())
    rises = totals - np.minimum.accumulate(totals)
    end = int(rises.argmax())
    strength = math.exp(min(rises[end], 500)) / (len(chances) * _GUESSING_ODDS)
    if strength > 1:
        start = totals[:end].argmin()
        yield Flag(FlagKind.RUN_OF_GUESSES, strength, first=answers.numbers[start], last=answers.numbers[end - 1])


def _drift(answers: _Answers) -> Iterator[Flag]:
    """A score test for a trend, over the trials, in answers less their expected rate."""
    if len(answers.numbers) < _FEWEST_FOR_DRIFT:
        return
    variances = np.maximum(answers.chances * (1 - answers.chances), _LEAST_VARIANCE)
    times = answers.numbers - np.average(answers.numbers, weights=variances)
    z = times @ (answers.correct - answers.chances) / math.sqrt(times**2 @ variances)
    yield from _if_unlikely(FlagKind.IMPROVING, special.ndtr(-z), _IMPROVING_P)
    yield from _if_unlikely(FlagKind.WORSENING, special.ndtr(z), _WORSENING_P, z=z)


def _equipment(session: AnySession) -> Iterator[Flag]:
    shown = sum(trial.answer.frames or 0 for trial in session.used)
    dropped = sum(trial.answer.dropped_frames or 0 for trial in session.used)
    if dropped > _MOST_DROPPED_SHARE * shown:
        yield Flag(FlagKind.DROPPED_FRAMES, dropped=dropped, shown=shown)
    days = max((sitting.calibration_age_days or 0 for sitting in session.sittings), default=0)
    if not session.setup.simulated_from and days > _STALE_CALIBRATION_DAYS:
        yield Flag(FlagKind.OLD_CALIBRATION, days=days)
    yield from {flag.kind: flag for flag in _in_browser(session)}.values()


def _in_browser(session: AnySession) -> Iterator[Flag]:
    display, used = session.setup.display, {trial.sitting: trial for trial in session.main_trials}
    for checks in (session.sitting_of(trial).checks for trial in used.values()):
        if not checks or checks.shown_in != BROWSER:
            continue
        if checks.colour_profile == WIDE_GAMUT and any(t.shown.is_in_colour for t in session.main_trials):
            yield Flag(FlagKind.WIDE_GAMUT)
        stated = display.width_px, display.height_px
        if checks.full_screen and checks.resolution and not display.is_self_measured:
            if not np.allclose(checks.resolution, stated, rtol=_SAME_SCREEN):
                found = "×".join(map(str, checks.resolution))
                yield Flag(FlagKind.OTHER_SCREEN, found=found, stated="{}×{}".format(*stated))
        elif display.is_self_measured and not checks.pitch_mm:
            yield Flag(FlagKind.UNMEASURED_SCREEN)
        elif checks.pitch_mm and checks.blind_spot_cm:
            asked_cm = display.distance_cm * checks.pitch_mm / display.pitch_mm
            if abs(checks.blind_spot_cm / asked_cm - 1) > _SAME_DISTANCE:
                yield Flag(FlagKind.OTHER_DISTANCE, found=checks.blind_spot_cm, asked=asked_cm)


def quality_flags(session: AnySession, expected: Mapping[int, float]) -> list[Flag]:
    """`expected` is the chance of a right answer to each main trial, by its number, for an attentive observer."""
    alternatives = session.setup.alternatives
    chances = {**{trial.number: 1 - _ATTENTIVE_LAPSE for trial in session.catch_trials}, **expected}
    rows = [(trial.number, trial.correct, chances[trial.number]) for trial in session.used if trial.number in chances]
    answers = _Answers(*map(np.array, zip(*rows, strict=True)))
    plain_trials = [trial for trial in session.used if chances.get(trial.number, 0) >= _PLAIN_CHANCE]
    return [
        *_reversed_answers(session.used, alternatives),
        *_missed_catches(session.catch_trials),
        *_run_of_guesses(answers, 1 / alternatives),
        *_favourite_panel(session.main_trials, plain_trials, alternatives),
        *_quick_answers(session.main_trials),
        *_drift(answers),
        *_equipment(session),
    ]


def unfinished_flags(session: PictureSession) -> Iterator[Flag]:
    done = sum(record.kind == MAIN for record in session.records)
    if done < session.setup.main_trials:
        yield Flag(FlagKind.UNFINISHED_TRIALS, done=done, planned=session.setup.main_trials)


def flags_so_far(folder: Path) -> list[str]:
    """Of a session that may still be running, from what needs no fitted result."""
    try:
        session = StoredSession.read(folder)
    except InputError as error:
        return [str(error)]
    early = [*_quick_answers(session.main_trials), *_equipment(session)]
    found = quality_flags(session, {}) if session.main_trials and session.catch_trials else early
    return [str(flag) for flag in found if flag.kind.about is not About.HABIT]
