"""Photometers and saved monitors, through PsychoPy."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vtlab.data.errors import InputError, JobError, choose, import_extra
from vtlab.experiments.calibration.readings import CHANNELS, Reading, Readings

# PsychoPy's own search finds none of these. Its PR-650 driver calls time.clock, which Python no longer has.
PHOTOMETERS = {
    "ls100": ("psychopy_minolta.minolta", "LS100"),
    "cs100a": ("psychopy_minolta.minolta", "CS100A"),
    "pr655": ("psychopy_photoresearch.pr", "PR655"),
    "colorcal": ("psychopy_crs.colorcal", "ColorCAL"),
}


def open_photometer(model: str, port: str) -> Callable[[], float]:
    """A function that takes one reading, in cd/m²."""
    module, name = PHOTOMETERS[choose(model, PHOTOMETERS, "photometer")]
    driver = getattr(import_extra(module, "lab", "a photometer"), name)
    logging = import_extra("psychopy.logging", "lab", "a photometer")
    logging.console.setLevel(logging.CRITICAL)  # our own message says it
    silent = InputError(f"{port}: no {name} answers there. Check the cable, the port's name and its remote mode.")
    try:
        device = driver(port)
    except Exception as error:  # the drivers let serial and parsing errors through
        raise silent from error
    if not device.OK:
        raise silent

    def read() -> float:
        try:
            luminance = float(device.getLum())
        except Exception as error:
            raise JobError(f"{port}: the {name} failed ({error!r}). Check it, and run the command again.") from error
        if not 0 <= luminance < math.inf:  # the drivers return −1 for an error
            raise JobError(f"{port}: the {name} gave no reading. Check its range and battery, and run again.")
        return luminance

    return read


def import_monitor(name: str) -> tuple[dict[str, Any], Readings | None]:
    """A PsychoPy Monitor's geometry, as display keys, and the readings from before any linearisation."""
    monitors = import_extra("psychopy.monitors", "lab", "importing a PsychoPy monitor")
    if name not in (known := monitors.getAllMonitors()):  # or PsychoPy would make up a blank one
        raise InputError(f"PsychoPy has no monitor '{name}'. It has: {', '.join(known) or 'none'}.")
    monitor = monitors.Monitor(name)
    size_px, width_cm = monitor.getSizePix(), monitor.getWidth()
    geometry = {"distance_cm": monitor.getDistance()}
    if size_px is not None:
        geometry |= {"width_px": int(size_px[0]), "height_px": int(size_px[1])}
        geometry["pitch_mm"] = 10 * width_cm / size_px[0] if width_cm else None
    if monitor.getLevelsPre() is None or monitor.getLumsPre() is None:
        return geometry, None
    levels = np.ravel(monitor.getLevelsPre()).astype(float)
    levels *= 255 if levels.max() <= 1 else 1
    values = [
        Reading(channel, float(level), float(luminance))
        for channel, row in zip(CHANNELS, np.atleast_2d(monitor.getLumsPre()), strict=False)
        if np.any(row)
        for level, luminance in zip(levels, row, strict=False)
    ]
    stamp = monitor.getCalibDate()
    date = datetime.date.fromtimestamp(stamp).isoformat() if isinstance(stamp, int | float) else None
    return geometry, Readings(values, date)
