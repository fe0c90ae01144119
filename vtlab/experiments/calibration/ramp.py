"""Showing a grey and primary ramp, and collecting a reading of each patch."""

from __future__ import annotations

import time

import numpy as np

from vtlab.data.displays import Display
from vtlab.data.errors import JobError
from vtlab.data.files import naming
from vtlab.experiments.calibration.instruments import Photometer
from vtlab.experiments.calibration.journal import Journal, Patch
from vtlab.experiments.calibration.readings import CHANNELS, HIGHEST_CD_M2, LOWEST_CD_M2, Readings
from vtlab.experiments.screen import checks
from vtlab.experiments.screen.typed_entry import ask_number
from vtlab.experiments.screen.window import Stopped, Window, open_window
from vtlab.stimuli.panels import PanelRow, flat_panel

_SETTLE_SECONDS = 0.3


def _keys(window: Window) -> list[str]:
    time.sleep(0.005)
    keys = [press.key for press in window.presses() if press.key]
    if "escape" in keys:
        raise Stopped
    return keys


def _load(window: Window, row: PanelRow, patch: Patch) -> None:
    channel, level = patch
    checks.draw_exactly(window, row, 0, flat_panel(level) * np.array(CHANNELS[channel], np.uint8))


def _show(window: Window, caption: str) -> None:
    window.draw_image(0)
    window.draw_text(caption, footnote=True)
    window.flip()


def _wait_for_space(window: Window, caption: str) -> None:
    _keys(window)
    _show(window, f"{caption}, then press Space.")
    while "space" not in _keys(window):
        pass


def _set_up(window: Window, row: PanelRow, photometer: Photometer) -> None:
    if photometer.needs_zero:
        _load(window, row, ("grey", 0))
        _wait_for_space(window, f"This {photometer.name} must be zeroed. Cover its sensor")
        photometer.zero()
    _load(window, row, ("grey", 255))
    _wait_for_space(window, "Aim the photometer at the middle of the patch")


def _typed_reading(window: Window, caption: str) -> float | None:
    remark = ""

    def show(entry: str) -> None:
        _show(window, f"{caption}. Up goes back.\n{remark}Type the reading in cd/m2 and press Enter: {entry}")

    while (reading := ask_number(window, show)) is not None and not LOWEST_CD_M2 <= reading < HIGHEST_CD_M2:
        remark = f"{reading:g} is not a possible luminance. "
    return reading


def measure_ramp(
    display: Display, screen: int, photometer: Photometer | None, journal: Journal, allow_ramp: bool
) -> Readings:
    """Show each patch that the journal asks for."""

    def read(patch: Patch, caption: str) -> float | None:
        _load(window, row, patch)
        if not photometer:
            return _typed_reading(window, caption)
        _show(window, caption)
        time.sleep(_SETTLE_SECONDS)
        _keys(window)
        return photometer()

    with naming(display.name):
        row = PanelRow(display.width_px, display.height_px, 1, 0, 0)
    with open_window(screen, 0, (display.width_px, display.height_px)) as window:
        checks.check_size(window, display)
        checks.check_gamma_ramp(window, allow_ramp)
        try:
            if photometer and journal.next_patch():
                _set_up(window, row, photometer)
            return journal.fill(read)
        except Stopped:
            raise JobError("the calibration was stopped. Run the command again to go on from this patch.") from None
