"""What is kept of a sitting, which is one stay at the screen."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import importlib.metadata
import platform
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from vtlab.data.errors import InputError
from vtlab.data.settings import checked_value
from vtlab.version import __version__

# The outcomes of the screen's checks, as they are stored.
PATTERN_NOT_SHOWN, PATTERN_SHOWN = "not shown", "shown"
JUDGED_EVEN, JUDGED_UNEVEN = "judged even", "judged uneven"
RAMP_UNCHANGED, RAMP_UNREADABLE = "identity", "unreadable"
EXACT, UNREADABLE = "exact", "unreadable"
WINDOW, BROWSER = "window", "browser"
# What is known of the colour profile that a browser applies.
FORCED_SRGB, WIDE_GAMUT = "forced to sRGB", "wide gamut"
COLOUR_PROFILES = (FORCED_SRGB, WIDE_GAMUT, "not known")


@dataclass(kw_only=True)
class ScreenChecks:
    """None stands for a check that was not recorded. A `gamma_ramp` that changes levels is described in words."""

    shown_in: str | None = None
    screen: int | None = None
    resolution: tuple[int, ...] | None = None
    scaling: str | None = None
    gamma_ramp: str | None = None
    read_back: str | None = None
    refresh_hz: float | None = None
    vsync: bool | None = None
    keyboard: str | None = None
    pixel_pattern: str | None = None
    browser: str | None = None  # its name and version
    pixel_ratio: float | None = None
    full_screen: bool | None = None
    colour_profile: str | None = None
    pitch_mm: float | None = None  # as the observer measured it with a bank card
    blind_spot_cm: float | None = None  # their distance, by where their blind spot fell
    other_keys: dict[str, Any] = field(default_factory=dict)


@dataclass(kw_only=True)
class Sitting:
    """Format version 1 had no `id`, and versions 1 and 2 no `graded_practice`.

    `other_keys` holds whatever else was stored, such as a lab's own remarks, so that it is written back as it was.
    """

    sitting: int | None = None
    id: str | None = None  # tells a copy of the folder from another session
    started: str | None = None
    first_trial: int | None = None
    graded_practice: bool | None = None
    calibration_age_days: int | None = None
    software: dict | None = None
    checks: ScreenChecks | None = None
    warm_up: tuple[dict, ...] = ()
    interrupted_trials: tuple[int, ...] = ()
    changed_texts: dict | None = None  # by each text's name, what it was before this sitting and what it is now
    consent: dict | None = None  # when it was `accepted`, and its `text`
    recruitment: dict | None = None  # what a recruiting site added to the link. It is untrusted text
    other_keys: dict[str, Any] = field(default_factory=dict)


Kept = TypeVar("Kept", Sitting, ScreenChecks)


def from_stored(kind: type[Kept], values: Mapping[str, Any]) -> Kept:
    """Nothing is refused: a remark or a slip in a sitting's record must not lock anyone out of their trials."""
    hints = typing.get_type_hints(kind)
    known: dict[str, Any] = {}
    for key, value in values.items():
        if key == "checks" and key in hints and isinstance(value, Mapping):
            known[key] = from_stored(ScreenChecks, value)
        elif key in hints and key != "other_keys" and value is not None:
            with contextlib.suppress(InputError):
                known[key] = checked_value(value, hints[key], key)
    return kind(**known, other_keys={key: value for key, value in values.items() if key not in known})


def as_stored(kept: Sitting | ScreenChecks) -> dict[str, Any]:
    values: dict[str, Any] = {"calibration_age_days": None} if isinstance(kept, Sitting) else {}
    for name in (own.name for own in dataclasses.fields(kept) if own.name != "other_keys"):
        value = getattr(kept, name)
        if value not in (None, ()):
            values[name] = as_stored(value) if isinstance(value, ScreenChecks) else value
    return values | {key: value for key, value in kept.other_keys.items() if values.get(key) is None}


def time_now() -> str:
    return datetime.datetime.now().astimezone().isoformat(timespec="seconds")


def software_versions() -> dict[str, str]:
    versions = {"vtlab": __version__, "python": platform.python_version(), "system": platform.platform()}
    for name in ("numpy", "numba", "scipy", "psychopy-lib", "psychopy", "pyglet"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
