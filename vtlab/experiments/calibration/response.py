"""Fitting a monitor's luminance response. It is recorded, and never used to change a code value."""

from __future__ import annotations

import collections
import dataclasses
import datetime
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, optimize

from vtlab.data.displays import Display, LuminanceResponse
from vtlab.data.errors import InputError
from vtlab.experiments.calibration.readings import CHANNELS, Reading, Readings
from vtlab.experiments.calibration.strays import NOISE_CD_M2, is_stray_black, stray_readings

_FEWEST_LEVELS = 4
_LEAST_CONTRAST = 5
_BLACK_LEVEL, _WHITE_LEVEL = 5, 250  # or beyond
_POOR_FIT = 0.03  # of white
_REPEATS_APART, _REPEATS_NOISE = 0.15, 0.01  # of their median, and of the ramp's peak
_UNADDITIVE = 0.1  # of white


def fitted_luminance(response: LuminanceResponse, levels: np.ndarray) -> np.ndarray:
    """A power law up from the darkest reading. Its gain is a median of them all, as any one may be off."""
    (first, *_, last), dark = response.levels, response.luminance_cd_m2[0]

    def rise(at: np.ndarray) -> np.ndarray:
        return (at / last) ** response.gamma - (first / last) ** response.gamma

    rises = rise(np.array(response.levels[1:]))
    gains = (np.array(response.luminance_cd_m2[1:]) - dark) / rises
    order = np.argsort(gains)
    weights = np.sqrt(np.abs(rises[order]))
    return dark + rise(levels) * np.interp(weights.sum() / 2, weights.cumsum() - weights / 2, gains[order])


def _median_at(readings: Sequence[Reading], level: int) -> dict[str, float]:
    """For each channel that was read at this level."""
    found = {
        name: [r.luminance_cd_m2 for r in readings if (r.channel, round(r.level)) == (name, level)] for name in CHANNELS
    }
    return {name: float(np.median(repeats)) for name, repeats in found.items() if repeats}


def ramp_of(every: Sequence[Reading], channel: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One channel's levels, the median reading of each, and which of those are stray."""
    readings = [reading for reading in every if reading.channel == channel]
    levels, which = np.unique(np.round([reading.level for reading in readings], 3), return_inverse=True)
    luminance = ndimage.median([reading.luminance_cd_m2 for reading in readings], which, np.arange(len(levels)))
    luminance = np.maximum(luminance, 0)  # an instrument's noise can take black below zero
    stray, blacks = stray_readings(levels, luminance), _median_at(every, 0)
    if channel in blacks:
        stray[0] |= is_stray_black(blacks.pop(channel), list(blacks.values()))
    return levels, luminance, stray


def _check_repeats(channel: str, readings: Sequence[Reading]) -> None:
    """A median mends a slip only where most repeats of the level agree."""
    by_level = collections.defaultdict(list)
    for reading in readings:
        by_level[round(reading.level, 3)].append(reading.luminance_cd_m2)
    medians = {level: float(np.median(repeats)) for level, repeats in by_level.items()}
    noise = max([NOISE_CD_M2, *(_REPEATS_NOISE * median for median in medians.values())])
    disputed = [
        level
        for level, median in medians.items()
        if np.mean(np.abs(np.subtract(by_level[level], median)) <= _REPEATS_APART * median + noise) <= 0.5
    ]
    if disputed:
        level = max(disputed)
        remedy = "One is probably mistyped. Correct or remove it."
        if len(disputed) > 1:
            remedy = (
                "Other levels disagree too, so these are probably several ramps. If a column tells the colours "
                "apart, name it channel; otherwise keep one monitor's readings."
            )
        listed = ", ".join(f"{luminance:g}" for luminance in by_level[level][:6])
        raise InputError(f"the repeats of {channel} level {level:g} disagree ({listed} cd/m²). {remedy}")


def _sum_warnings(readings: Sequence[Reading], white: float, black: float) -> list[str]:
    peaks = [peak for channel, peak in _median_at(readings, 255).items() if channel != "grey"]
    total = sum(peaks) - 2 * black  # each of the three includes it
    if len(peaks) < 3 or abs(total - white) <= _UNADDITIVE * white:
        return []
    return [
        f"red, green and blue add up to {total:.4g} cd/m², but white is {white:.4g}. Unless the display adds white "
        "of its own, as some projectors do, the ramps are of different screens or settings; measure them again"
    ]


def _fit(channel: str, levels: np.ndarray, luminance: np.ndarray) -> LuminanceResponse:
    response = LuminanceResponse(channel, tuple(levels.tolist()), tuple(float(f"{y:.6g}") for y in luminance), 1.0)
    if luminance[-1] <= luminance[0] * (_LEAST_CONTRAST if channel == "grey" else 1):
        raise InputError(
            f"the {channel} readings hardly rise ({luminance[0]:g} to {luminance[-1]:g} cd/m²). "
            "Check that the photometer is uncapped and aimed at the patch, and measure again."
        )

    def misfit(gamma: float) -> float:
        # Square roots weigh dark and bright errors about as the eye does.
        fitted = fitted_luminance(dataclasses.replace(response, gamma=gamma), levels)
        return float(np.abs(np.sqrt(np.maximum(fitted, 0)) - np.sqrt(luminance)).sum())

    best = optimize.minimize_scalar(misfit, bounds=(0.2, 6), method="bounded")
    return dataclasses.replace(response, gamma=round(float(best.x), 3))


def _warnings(response: LuminanceResponse) -> list[str]:
    luminance, levels = np.array(response.luminance_cd_m2), np.array(response.levels)
    warnings = []
    if (drops := np.flatnonzero(np.diff(luminance) < -0.01 * luminance[-1])).size:
        lower, upper = levels[drops[0] :][:2]
        warnings.append(f"{response.channel} gets darker from level {lower:g} to {upper:g}; check both readings")
    if (worst := np.abs(fitted_luminance(response, levels) - luminance).max() / luminance[-1]) > _POOR_FIT:
        warnings.append(f"{response.channel} departs from a power law by up to {worst:.0%} of its peak; see the plot")
    return warnings


def _stray_warning(response: LuminanceResponse, level: float, luminance: float) -> str:
    expected = max(0.0, float(fitted_luminance(response, np.array(level))))
    return (
        f"{response.channel} level {level:g} reads {luminance:g} cd/m², where the other levels give about "
        f"{expected:.4g}. It is left out; correct it, or measure it again"
    )


def calibrated(display: Display, readings: Readings) -> tuple[Display, list[str]]:
    """The display with its response, black and white level and date, and warnings."""
    by_channel = {channel: [r for r in readings.values if r.channel == channel] for channel in CHANNELS}
    grey_levels = {reading.level for reading in by_channel["grey"]}
    is_enough = len({round(level) for level in grey_levels}) >= _FEWEST_LEVELS
    if not is_enough or min(grey_levels) > _BLACK_LEVEL or max(grey_levels) < _WHITE_LEVEL:
        raise InputError(f"the grey ramp needs black, white and at least {_FEWEST_LEVELS} levels in all. Measure more.")
    responses, warnings = [], list(readings.warnings)
    for channel, found in by_channel.items():
        if len({round(reading.level) for reading in found}) >= _FEWEST_LEVELS:
            _check_repeats(channel, found)
            levels, luminance, stray = ramp_of(readings.values, channel)
            responses.append(response := _fit(channel, levels[~stray], luminance[~stray]))
            warnings += [_stray_warning(response, *each) for each in zip(levels[stray], luminance[stray], strict=True)]
            warnings += _warnings(response)
        elif any(reading.level > 0 for reading in found):  # a .ti3's black counts for every channel
            warnings.append(
                f"{channel} has under {_FEWEST_LEVELS} levels, so its response is not recorded. Measure more levels "
                "to add it"
            )
    grey = responses[0]
    black: float | None = grey.luminance_cd_m2[0]
    white = grey.luminance_cd_m2[-1]
    if grey.levels[0] > _BLACK_LEVEL:  # a curve says too little of so small a value
        black = None
        warnings.append("there is no usable reading of black, so no black level is recorded. Measure level 0 to add it")
    if grey.levels[-1] < _WHITE_LEVEL:
        white = float(f"{fitted_luminance(grey, np.array(255.0)):.4g}")
        warnings.append(
            "there is no usable reading of white, so the white level is taken from the fitted curve. Measure white "
            "to be sure of it"
        )
    warnings += _sum_warnings(readings.values, white, black or 0)
    result = dataclasses.replace(
        display,
        response=tuple(responses),
        black_cd_m2=black,
        white_cd_m2=white,
        calibrated_on=readings.date or datetime.date.today().isoformat(),
    )
    return result, warnings
