"""Making sure that the screen shows what it is given."""

from __future__ import annotations

import itertools
import math
import statistics
import sys

import numpy as np

from vtlab.data.displays import Display
from vtlab.data.errors import InputError, JobError
from vtlab.experiments.screen.typed_entry import wait_for_letter
from vtlab.experiments.screen.window import Window
from vtlab.experiments.sessions.sittings import (
    EXACT,
    JUDGED_EVEN,
    JUDGED_UNEVEN,
    PATTERN_NOT_SHOWN,
    PATTERN_SHOWN,
    RAMP_UNCHANGED,
    RAMP_UNREADABLE,
    WINDOW,
    ScreenChecks,
)
from vtlab.stimuli.panels import GREY, PANEL_PX, PanelRow

_TIMED_FLIPS = 40
ASSUMED_REFRESH_HZ = 60.0


def check_size(window: Window, display: Display) -> None:
    if (window.width_px, window.height_px) != (display.width_px, display.height_px):
        remedy = "Set its native resolution at 100% scaling"
        if window.pixels_per_point != 1:  # any other Retina mode is drawn large, and then resampled to the panel
            remedy = "Choose the Retina mode that is exactly half the panel's own width and height"
        raise InputError(
            f"{display.name}: the display file states {display.width_px}×{display.height_px}, but the screen is "
            f"{window.width_px}×{window.height_px}. {remedy}, or correct the file."
        )


def true_ramp(reported: np.ndarray) -> np.ndarray:
    """On Windows PsychoPy swaps the bytes of each 16-bit entry and divides by 255, so a tiny change looks huge."""
    if sys.platform != "win32":
        return reported
    return np.rint(255 * reported).astype(np.uint16).byteswap() / 65535


def changed_levels(ramp: np.ndarray) -> int:
    """How many of the 256 code values a (3, n) ramp moves in any channel."""
    if ramp.max() <= 0:
        return 255
    sampled = ramp[:, np.linspace(0, ramp.shape[1] - 1, 256).round().astype(int)]
    # PsychoPy scales an untouched ramp to within 1% of 1, by system. A lower top is a dimmed screen.
    full_scale = ramp.max() if ramp.max() > 0.99 else 1
    return int((np.abs(255 * sampled / full_scale - np.arange(256)) > 0.75).any(axis=0).sum())


def check_gamma_ramp(window: Window, allow_ramp: bool) -> str:
    """No read-back or screenshot shows the graphics card's ramp, so it is read directly."""
    if not window.psychopy.useNativeGamma:
        raise InputError("PsychoPy has loaded a gamma table. Delete its monitor 'vtlab native response'.")
    try:
        ramp = np.asarray(window.psychopy.backend.getGammaRamp(), float)
    except Exception:  # drivers without a ramp fail in their own ways
        return RAMP_UNREADABLE
    if ramp.ndim != 2 or ramp.shape[1] < 256:
        return RAMP_UNREADABLE
    changed = changed_levels(true_ramp(ramp))
    if changed and not allow_ramp:
        raise InputError(
            f"the graphics card's gamma ramp changes {changed} of 256 code values, which can merge neighbouring "
            "ones. Turn off night light and colour-profile loaders, or set allow_gamma_ramp = true in the protocol."
        )
    return f"changes {changed} of 256 levels" if changed else RAMP_UNCHANGED


def draw_exactly(window: Window, row: PanelRow, slot: int, strip: np.ndarray) -> None:
    """Draw a row of panels, and compare every pixel of the coming frame with what was meant."""
    window.load_image(slot, strip, row.left_px, row.top_px)
    window.clear()
    window.draw_image(slot)
    drawn, meant = window.read_back(), row.frame(strip)
    if not np.array_equal(drawn, meant):
        wrong = int((drawn != meant).any(axis=2).sum()) if drawn.shape == meant.shape else "all"
        raise JobError(
            f"the graphics driver changed {wrong} pixels of a frame, so it was not shown. Earlier trials are "
            "safe. Turn off its anti-aliasing, sharpening and scaling, close other windows, and run again."
        )


def check_read_back(window: Window, row: PanelRow) -> None:
    """Noise in every channel shows up any shift, filter, flip or change of level."""
    noise = np.random.default_rng(0).integers(0, 256, (PANEL_PX, row.width_px, 3), np.uint8)
    try:
        draw_exactly(window, row, 0, noise)
    except JobError as error:
        raise InputError(f"the test frame failed: {error}") from error
    window.clear()


def measure_refresh(window: Window) -> tuple[float, bool]:
    """The refresh rate in Hz, and whether flips really keep time with it."""
    intervals = [later - earlier for earlier, later in itertools.pairwise(window.flip() for _ in range(_TIMED_FLIPS))]
    period = statistics.median(intervals)
    steady = 1 / 500 < period < 1 / 23 and statistics.median(abs(i - period) for i in intervals) < 0.02 * period
    return (1 / period, True) if steady else (ASSUMED_REFRESH_HZ, False)


def pixel_pattern(count: int) -> list[np.ndarray]:
    """Panels of one-pixel lines and checks. Scaling after the graphics card turns them into bands."""
    y, x = np.indices((PANEL_PX, PANEL_PX))
    patterns = [x % 2, y % 2, (x + y) % 2][:count]
    return [np.repeat((GREY - 64 + 128 * pattern)[:, :, None], 3, axis=2).astype(np.uint8) for pattern in patterns]


def judge_pixel_pattern(window: Window, row: PanelRow, question: str, seconds: float = math.inf) -> str:
    """Space, or no answer in time, passes over it."""
    draw_exactly(window, row, 0, row.strip(pixel_pattern(row.count)))
    window.draw_text(question, footnote=True)
    letter = wait_for_letter(window, "yn", "space", seconds)
    return {"y": JUDGED_EVEN, "n": JUDGED_UNEVEN}.get(letter or "", PATTERN_SHOWN)


def check_keyboard(window: Window) -> None:
    if window.keyboard_backend != "ptb":
        raise InputError(
            "PsychoPy's psychtoolbox keyboard is missing, and its other keyboards count a held key as many presses. "
            "Install it: pip install psychtoolbox"
        )


def check_screen(window: Window, display: Display, row: PanelRow, screen: int, allow_ramp: bool) -> ScreenChecks:
    """Refuse a screen that fails. Returns what to record of one that passes."""
    check_size(window, display)
    check_keyboard(window)
    ramp = check_gamma_ramp(window, allow_ramp)
    check_read_back(window, row)
    refresh_hz, keeps_time = measure_refresh(window)
    return ScreenChecks(
        shown_in=WINDOW,
        screen=screen,
        resolution=(window.width_px, window.height_px),
        scaling="none" if window.pixels_per_point == 1 else "none, in a Retina screen's own pixels",
        gamma_ramp=ramp,
        read_back=EXACT,
        refresh_hz=round(refresh_hz, 2),
        vsync=keeps_time,
        keyboard=window.keyboard_backend,
        pixel_pattern=PATTERN_NOT_SHOWN,
    )
