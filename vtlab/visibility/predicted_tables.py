"""A table for another display or distance, with all that the model of the eye expects to change.

The cautious conversion in `viewing_conditions` stays within what was measured. This goes on from there: subbands
that become finer than any measured one fade, and a dimmer display raises thresholds.
"""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

import numpy as np

from vtlab.chain.models import CoefficientModel
from vtlab.data.displays import Display, is_other_viewing, load_display
from vtlab.data.subbands import REVERSIBLE, Subband
from vtlab.data.table_files import load_table, stimulus_variance
from vtlab.data.tables import Table, Threshold, require_ppd
from vtlab.visibility.bands import centre_cycles_per_px
from vtlab.visibility.contrast import GREY_LIGHT
from vtlab.visibility.eye import EYE, Viewing
from vtlab.visibility.sensitivity import threshold_error
from vtlab.visibility.viewer import around_threshold, measured_viewing, stimulus_responses, summed
from vtlab.visibility.viewing_conditions import convert

_WHOLE_STEPS, _REAL_STEPS = np.arange(1.0, 129), np.geomspace(1e-3, 128, 1024)
_SAME_WHITE = 0.02


def _raised(table: Table, subband: Subband, factor: float) -> Threshold:
    """The entry whose error at threshold is `factor` times as large."""
    entry, variance = table[subband], stimulus_variance(table, subband)
    if math.isinf(entry.step):  # a smaller variance makes the encoder's guard narrower
        return dataclasses.replace(entry, variance=max(1e-3, variance * factor**2)) if factor < 1 else entry
    model = CoefficientModel.of(subband.orientation, variance, table.chain == REVERSIBLE)
    steps = _WHOLE_STEPS if model.integer else _REAL_STEPS
    errors, wanted = np.maximum.accumulate(model.error_norm(steps)), factor * threshold_error(table, subband)
    if factor > 1 and wanted > model.sigma:
        return Threshold(math.inf, variance=variance, flags=entry.flags)
    whole = entry.step + entry.slope * variance
    step = (
        steps[max(0, int(np.searchsorted(errors, wanted)) - 1)] if model.integer else np.interp(wanted, errors, steps)
    )
    # Where the error no longer grows with the step, many steps would do, so the nearest to the entry is taken.
    step = max(whole, min(step, model.guard)) if factor > 1 else min(whole, step)
    ratio = step / whole
    rounded = max(1.0, math.floor(entry.step * ratio + 1e-6)) if model.integer else float(f"{entry.step * ratio:.6g}")
    return Threshold(rounded, float(f"{entry.slope * ratio:.6g}"), entry.variance, flags=entry.flags)


def _fading(table: Table, subband: Subband, ppd: float) -> float:
    """How many times less visible a subband's stimulus is at `ppd`, for the average eye."""
    stimulus, measured = around_threshold(table, subband)[1], measured_viewing(table)
    responses = (stimulus_responses(stimulus, viewing) for viewing in (measured, measured._replace(ppd=ppd)))
    near, far = (summed(squares, np.ones(len(squares))).max() for squares in responses)
    return near / far if far else math.inf if near else 1.0


def _with_fine_subbands_faded(table: Table, converted: Table, ppd: float) -> Table:
    """A subband that is finer than any measured one is like level 1, seen from farther away."""
    thresholds = dict(converted.thresholds)
    for subband, entry in converted.thresholds.items():
        level_1_ppd = ppd / 2 ** (subband.level - 1)
        if subband.orientation != "LL" and level_1_ppd > require_ppd(table) and math.isfinite(entry.step):
            fading = _fading(table, subband._replace(level=1), level_1_ppd)
            thresholds[subband] = _raised(converted, subband, max(1, fading))
    return dataclasses.replace(converted, thresholds=thresholds)


def luminance_factor(subband: Subband, viewing: Viewing, measured_white_cd_m2: float) -> float:
    """On the error at threshold, for the viewing's white in place of the measured one."""
    cpd = viewing.ppd * centre_cycles_per_px(subband.level + (subband.orientation == "LL"))
    greys_cd_m2 = GREY_LIGHT * np.array([measured_white_cd_m2, viewing.white_cd_m2])
    before, after = EYE.luminance_gain(subband.component != "Y", cpd, greys_cd_m2)
    return math.sqrt(before / after)


def predicted(table: Table, ppd: float, white_cd_m2: float | None, cautious: bool) -> Table:
    """Luminance is allowed for where both the table's white and the new one are known."""
    result = convert(table, ppd)
    if cautious:
        return result
    if is_other_viewing(table.ppd, ppd):
        result = _with_fine_subbands_faded(table, result, ppd)
    if not (white_cd_m2 and table.white_cd_m2) or abs(white_cd_m2 / table.white_cd_m2 - 1) < _SAME_WHITE:
        return result
    viewing = Viewing(ppd, white_cd_m2)
    thresholds = {s: _raised(result, s, luminance_factor(s, viewing, table.white_cd_m2)) for s in result.thresholds}
    return dataclasses.replace(result, thresholds=thresholds, white_cd_m2=white_cd_m2)


def predict_table(
    table: str | Path | Table,
    display: str | Path | Display,
    distance_cm: float | None = None,
    *,
    cautious: bool = False,
) -> Table:
    """A table for another display or distance, marked `predicted`. A simulated table stays `simulated`.

    From far away fine subbands become invisible, and on a dimmer display thresholds rise. A `cautious` table has
    neither change. It is the one that the encoder makes for itself when it is given a display or a distance.

    >>> nearer = predict_table("liu2020", "asus-pa328q", distance_cm=30)
    >>> nearer.source, nearer["Y:HL1"].step
    ('predicted', 3.0)
    """
    viewing = load_display(display, distance_cm)
    return predicted(load_table(table), viewing.ppd, viewing.white_cd_m2, cautious)
