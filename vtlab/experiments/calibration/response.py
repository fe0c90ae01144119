"""Fitting a monitor's luminance response. It is recorded, and never used to change a code value."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, optimize

from vtlab.data.displays import Display, Response
from vtlab.data.errors import InputError
from vtlab.experiments.calibration.readings import CHANNELS, Reading, Readings

_FEWEST_LEVELS = 4
_LEAST_CONTRAST = 5
_POOR_FIT = 0.03  # of white


def fitted_luminance(response: Response, levels: np.ndarray) -> np.ndarray:
    """A power law up from the darkest reading. Its gain is fitted to them all, as any one may be off."""
    (first, *_, last), dark = response.levels, response.luminance_cd_m2[0]

    def rise(at: np.ndarray) -> np.ndarray:
        return (at / last) ** response.gamma - (first / last) ** response.gamma

    measured = rise(np.array(response.levels))
    return dark + rise(levels) * (measured @ (np.array(response.luminance_cd_m2) - dark)) / (measured @ measured)


def _fit(channel: str, readings: Sequence[Reading]) -> Response:
    levels, which = np.unique(np.round([reading.level for reading in readings], 3), return_inverse=True)
    luminance = ndimage.median([reading.luminance_cd_m2 for reading in readings], which, np.arange(len(levels)))
    response = Response(channel, tuple(levels.tolist()), tuple(float(f"{y:.6g}") for y in luminance), 1.0)
    if luminance[-1] <= luminance[0] * (_LEAST_CONTRAST if channel == "grey" else 1):
        raise InputError(
            f"the {channel} readings hardly rise ({luminance[0]:g} to {luminance[-1]:g} cd/m²). "
            "Check that the photometer is uncapped and aimed at the patch, and measure again."
        )

    def misfit(gamma: float) -> float:
        # Square roots weigh dark and bright errors about as the eye does, and a stray reading is not squared.
        fitted = fitted_luminance(dataclasses.replace(response, gamma=gamma), levels)
        return float(np.abs(np.sqrt(np.maximum(fitted, 0)) - np.sqrt(luminance)).sum())

    best = optimize.minimize_scalar(misfit, bounds=(0.2, 6), method="bounded")
    return dataclasses.replace(response, gamma=round(float(best.x), 3))


def _warnings(response: Response) -> list[str]:
    luminance, levels = np.array(response.luminance_cd_m2), np.array(response.levels)
    warnings = []
    if (drops := np.flatnonzero(np.diff(luminance) < -0.01 * luminance[-1])).size:
        warnings.append(f"{response.channel} gets darker at level {levels[drops[0] + 1]:g}; check that reading")
    if (worst := np.abs(fitted_luminance(response, levels) - luminance).max() / luminance[-1]) > _POOR_FIT:
        warnings.append(f"{response.channel} departs from a power law by up to {worst:.0%} of its peak; see the plot")
    return warnings


def calibrated(display: Display, readings: Readings) -> tuple[Display, list[str]]:
    """The display with its response, black and white level and date, and warnings."""
    by_channel = {channel: [r for r in readings.values if r.channel == channel] for channel in CHANNELS}
    grey_levels = {reading.level for reading in by_channel["grey"]}
    if len({round(level) for level in grey_levels}) < _FEWEST_LEVELS or min(grey_levels) > 5 or max(grey_levels) < 250:
        raise InputError(f"the grey ramp needs black, white and at least {_FEWEST_LEVELS} levels in all. Measure more.")
    responses = tuple(
        _fit(channel, found)
        for channel, found in by_channel.items()
        if len({round(reading.level) for reading in found}) >= _FEWEST_LEVELS
    )
    result = dataclasses.replace(
        display,
        response=responses,
        black_cd_m2=responses[0].luminance_cd_m2[0],
        white_cd_m2=responses[0].luminance_cd_m2[-1],
        calibrated_on=readings.date or datetime.date.today().isoformat(),
    )
    return result, [*readings.warnings, *(warning for response in responses for warning in _warnings(response))]
