"""What the server tells the page, and what it takes from it. Nothing that the page sends is trusted.

No target, seed, step size or kind of trial goes out. `page/messages.js` has the same shapes.
"""

from __future__ import annotations

import string
import struct
import zlib
from typing import Any

import numpy as np

from vtlab.experiments.sessions import keys
from vtlab.experiments.sessions.records import Answer
from vtlab.experiments.sessions.setup import Setup
from vtlab.experiments.sessions.sittings import (
    BROWSER,
    COLOUR_PROFILES,
    EXACT,
    PATTERN_NOT_SHOWN,
    RAMP_UNREADABLE,
    UNREADABLE,
    ScreenChecks,
)
from vtlab.experiments.sessions.steps import Farewell, Feedback, Instructions, Notice, PixelPattern, Step
from vtlab.experiments.sessions.trials import Trial
from vtlab.experiments.sessions.wording import Wording
from vtlab.stimuli.panels import PANEL_PX, row_width_px

Message = dict[str, Any]

# The names that PsychoPy gives to the keys that `page/input.js` can tell apart.
_NAMED_KEYS = (
    "space return left right up down backspace home end pageup pagedown insert delete "
    "comma period slash backslash semicolon apostrophe minus equal bracketleft bracketright "
    "lshift rshift lctrl rctrl num_enter num_add num_subtract num_multiply num_divide"
)
KEY_NAMES = {*string.ascii_lowercase, *string.digits, *(keys.KEYPAD + n for n in string.digits), *_NAMED_KEYS.split()}
RECRUITMENT_KEYS = ("PROLIFIC_PID", "STUDY_ID", "SESSION_ID")
_LONGEST_TEXT = 200
_LONGEST_SECONDS = 7 * 24 * 3600


class BadMessage(Exception):
    """No page of ours would send it."""


class Unsuitable(Exception):
    """The observer cannot go on as things are. The text is for them."""


def part(message: Message, name: str) -> Message:
    if not isinstance(value := message.get(name) or {}, dict):
        raise BadMessage(f"'{name}' is not an object")
    return value


def _number(message: Message, name: str, most: float, least: float = 0) -> float | None:
    if (value := message.get(name)) is None:
        return None
    if type(value) not in (int, float) or not least <= value <= most:
        raise BadMessage(f"'{name}' is not a number from {least:g} to {most:g}")
    return round(value, 4)


def _count(message: Message, name: str, most: int, least: int = 0) -> int | None:
    value = _number(message, name, most, least)
    if value is not None and value % 1:
        raise BadMessage(f"'{name}' is not a whole number")
    return None if value is None else int(value)


def _text(value: object) -> str:
    return "".join(character for character in str(value)[:_LONGEST_TEXT] if character.isprintable())


def answer_from(message: Message, setup: Setup) -> Answer:
    if (response := _count(message, "response", setup.alternatives, 1)) is None:
        raise BadMessage("the answer names no panel")
    seconds = [_number(message, name, _LONGEST_SECONDS) for name in ("response_seconds", "view_seconds")]
    frames = [_count(message, name, 10**8) if setup.presentation.flickers else None for name in ("frames", "dropped")]
    return Answer(response, seconds[0], seconds[1], frames[0], frames[1])


def checks_from(message: Message, setup: Setup) -> ScreenChecks:
    width, height = (_count(message, name, 10**5) or 0 for name in ("width", "height"))
    needed_px = row_width_px(setup.alternatives, setup.protocol.gap)
    if width < needed_px or height < PANEL_PX:
        raise Unsuitable(f"This screen is too small: the test needs {needed_px} × {PANEL_PX} pixels.")
    if message.get("colour_profile") not in COLOUR_PROFILES:
        raise BadMessage("the colour profile is not stated")
    checks = ScreenChecks(
        shown_in=BROWSER,
        browser=_text(message.get("browser", "")),
        resolution=(width, height),
        pixel_ratio=_number(message, "pixel_ratio", 20),
        full_screen=message.get("full_screen") is True,
        colour_profile=message["colour_profile"],
        gamma_ramp=RAMP_UNREADABLE,
        read_back=EXACT if message.get("read_back") is True else UNREADABLE,
        refresh_hz=_number(message, "refresh_hz", 2000, 1),
        pixel_pattern=PATTERN_NOT_SHOWN,
    )
    if setup.display.is_self_measured:
        checks.pitch_mm = _number(message, "pitch_mm", 2, 0.02)
        checks.blind_spot_cm = _number(message, "blind_spot_cm", 2000)
    return checks


def recruitment_from(message: Message) -> dict[str, str] | None:
    return {key: _text(message[key]) for key in RECRUITMENT_KEYS if message.get(key)} or None


def settings(setup: Setup, wording: Wording) -> Message:
    protocol, display = setup.protocol, setup.display
    return {
        "panels": setup.alternatives,
        "panel_px": PANEL_PX,
        "gap_px": protocol.gap,
        "surround": protocol.surround,
        "grey": setup.blank_grey,
        "grey_blank": protocol.grey_blank,
        "blank_seconds": protocol.blank_seconds,
        "view_seconds": protocol.view_seconds,
        "flicker_hz": protocol.flicker_hz if setup.presentation.flickers else None,
        "answer_keys": keys.answer_keys(protocol, setup.alternatives),
        "continue_key": protocol.continue_key,
        "pattern_key": keys.pattern_letter(protocol),
        "cm_per_pitch_mm": display.distance_cm / display.pitch_mm if display.is_self_measured else None,
        "texts": wording.all_texts(),
    }


def page_of(step: Step, wording: Wording) -> Message:
    match step.page:
        case Trial():
            shown: Message = {"kind": "trial", "text": wording.progress(step.progress)}
        case Instructions():
            shown = {"kind": "instructions", "text": wording.instructions(step.progress)}
        case Notice(name):
            shown = {"kind": "notice", "text": wording.notice(name, step.progress)}
        case Feedback(correct):
            shown = {"kind": "feedback", "text": wording["correct" if correct else "wrong"]}
        case PixelPattern():
            shown = {"kind": "pattern", "text": wording["pixel_pattern"]}
        case Farewell():
            shown = {"kind": "farewell", "text": wording["farewell"]}
    return {"key": step.key, **shown}


def _packed(panel: np.ndarray) -> bytes:
    stream = zlib.compress(np.ascontiguousarray(panel).data, 1)
    return struct.pack(">I", len(stream)) + stream


def panel_bytes(trial: Trial, setup: Setup) -> bytes:
    """Each panel as its length and its compressed RGB, and for flicker those of the other phase too.

    Each is compressed alone, so the total length is the same wherever the target is."""
    odd, reference = map(_packed, trial.content.render())
    panels = [reference] * setup.alternatives * (1 + setup.presentation.flickers)
    panels[trial.target - 1] = odd
    return b"".join(panels)
