"""What the sessions recorded of the screen, for a methods section. Nothing here is taken from the settings alone."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from vtlab.analysis.sessions.stored import AnySession
from vtlab.data.displays import Display
from vtlab.experiments.sessions.sittings import (
    BROWSER,
    EXACT,
    FORCED_SRGB,
    JUDGED_UNEVEN,
    PATTERN_NOT_SHOWN,
    PATTERN_SHOWN,
    RAMP_UNCHANGED,
    RAMP_UNREADABLE,
    WIDE_GAMUT,
    ScreenChecks,
)
from vtlab.stimuli.panels import GREY
from vtlab.visibility.luminance import grey_response, luminance_at


def _grey(display: Display) -> str:
    if response := grey_response(display):
        return f"Grey {GREY} was {luminance_at(response, np.array(GREY)):.3g} cd/m², from the calibration's readings."
    return f"The luminance of grey {GREY} was not measured."


def _of_browser(checks: ScreenChecks) -> Iterator[str]:
    yield f"the trials were shown in {checks.browser or 'a browser'}, with each picture pixel on one screen pixel"
    yield {
        FORCED_SRGB: "the browser was started with its colour profile forced to sRGB",
        WIDE_GAMUT: "the browser reported a wide-gamut profile, which changes colours but not greys",
    }.get(checks.colour_profile or "", "the browser reported no wide-gamut profile (some browsers never report one)")
    if checks.read_back != EXACT:
        yield "the browser did not let its pixels be read back"
    if not checks.full_screen:
        yield "the page did not fill the screen, whose size was therefore not checked"


def _own_screens(sessions: Sequence[AnySession]) -> Iterator[str]:
    checks = [s.checks for session in sessions if session.setup.display.is_self_measured for s in session.sittings]
    if checks:
        with_card = sum(bool(one and one.pitch_mm) for one in checks)
        with_blind_spot = sum(bool(one and one.blind_spot_cm) for one in checks)
        yield (
            f"In {with_card} of {len(checks)} sittings the observer measured their pixels with a bank card, and in "
            f"{with_blind_spot} their distance was checked by the blind spot (Li et al. 2020)."
        )


def _caveats(checks: ScreenChecks | None) -> Iterator[str]:
    if checks is None:
        yield "no screen check was recorded"
        return
    if checks.gamma_ramp == RAMP_UNREADABLE:
        yield "the graphics card's gamma ramp could not be read"
    elif checks.gamma_ramp not in (None, RAMP_UNCHANGED):
        yield f"a gamma ramp was loaded that {checks.gamma_ramp}"
    if checks.pixel_pattern in (PATTERN_NOT_SHOWN, PATTERN_SHOWN):
        yield "nobody judged the one-pixel pattern, so the monitor may have scaled the picture"
    elif checks.pixel_pattern == JUDGED_UNEVEN:
        yield "the one-pixel pattern was judged uneven, which ended the sitting before any trial"
    if checks.shown_in == BROWSER:
        yield from _of_browser(checks)
    if checks.vsync is False:
        yield "frames did not keep time with the screen, whose refresh rate is therefore unknown"


def _flicker_rates_hz(session: AnySession) -> Iterator[float]:
    """For each trial, from the frames that it showed and the time that they took."""
    for trial in session.main_trials:
        checks = session.sitting_of(trial).checks
        if checks and checks.refresh_hz and trial.answer.frames and trial.answer.view_seconds:
            frames_a_cycle = 2 * session.setup.protocol.flicker_phase_frames(checks.refresh_hz)
            yield trial.answer.frames / trial.answer.view_seconds / frames_a_cycle


def _flicker(sessions: Sequence[AnySession]) -> str:
    medians = [statistics.median(rates) for session in sessions if (rates := list(_flicker_rates_hz(session)))]
    if not medians:
        return "The real flicker rate was not measured."
    span = " to ".join(dict.fromkeys(f"{rate:.2f}" for rate in (min(medians), max(medians))))
    return f"Counting the frames showed that the real flicker rate was {span} Hz."


def equipment_sentences(sessions: Sequence[AnySession]) -> str:
    sentences = list(dict.fromkeys(_grey(session.setup.display) for session in sessions))
    if not (seated := [session for session in sessions if not session.setup.simulated_from]):
        return " ".join([*sentences, "A simulated observer needs no screen, so none was checked or timed."])
    checks = [sitting.checks for session in seated for sitting in session.sittings]
    if checks and all(one and one.read_back == EXACT for one in checks):
        sentences.append("Each trial's frame was read back and found exact.")
    if seated[0].setup.presentation.flickers:
        sentences.append(_flicker(seated))
    sentences += _own_screens(seated)
    caveats = [text for one in checks for text in _caveats(one)]
    for text in dict.fromkeys(caveats):
        sentences.append(f"In {caveats.count(text)} of {len(checks)} sittings {text}.")
    return " ".join(sentences)
