"""A stored session, and what its trials say about each condition."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vtlab.analysis.fits.curve import Fit
from vtlab.analysis.fits.fitting import fit
from vtlab.data.subbands import REVERSIBLE, Subband
from vtlab.data.tables import Table, Threshold
from vtlab.experiments.designs.subbands import ThresholdDesign
from vtlab.experiments.procedures.error_scales import Condition, ErrorScale, error_scale
from vtlab.experiments.procedures.interface import Estimate
from vtlab.experiments.procedures.psychometric import CRITERION
from vtlab.experiments.sessions.session_file import Setup, Sitting, read_setup
from vtlab.experiments.sessions.trial_log import MAIN, Record, read_log
from vtlab.experiments.sessions.trial_loop import replay

TYPICAL_SLOPE = 3.0  # of a Weibull on the RMS error


@dataclass(frozen=True)
class StoredSession:
    folder: Path
    setup: Setup
    sittings: list[Sitting]
    records: list[Record]

    @classmethod
    def read(cls, folder: Path) -> StoredSession:
        setup, sittings = read_setup(folder)
        return cls(folder, setup, sittings, read_log(folder, setup.experiment))

    def __str__(self) -> str:
        return f"{self.setup.observer} ({self.folder})"

    @property
    def main_trials(self) -> list[Record]:
        return [record for record in self.records if record["kind"] == MAIN]


@dataclass(frozen=True)
class ConditionResult:
    """`fit` is on the RMS error, and `fitted` is that fit in steps."""

    session: StoredSession
    condition: Condition
    scale: ErrorScale
    trials: list[Record]
    procedure: Estimate
    fit: Fit
    fitted: Estimate | None
    fitted_bounds: tuple[float, float]

    def entry(self, use_fit: bool) -> Threshold:
        """Bisection has no interval of its own, so it takes the fit's where that is for the same criterion."""
        chosen = self.fitted if use_fit and self.fitted else self.procedure
        if use_fit and not self.fitted and self.fit.criterion < CRITERION:
            # The procedure's own value is for 75%, and would be too lax here.
            chosen = Estimate(min(max(self.fitted_bounds[0], float(self.scale.ladder[0])), self.procedure.threshold))
        low, high = chosen.ci_low, chosen.ci_high
        if low is None and (self.fit.criterion == CRITERION or chosen is not self.procedure):
            low, high = self.fitted_bounds
        return Threshold(chosen.threshold, 0.0, self.condition.variance, low, high)


def _fit_in_steps(result: Fit, scale: ErrorScale) -> tuple[Estimate | None, tuple[float, float]]:
    with np.errstate(divide="ignore"):
        low, high = scale.threshold(np.log([result.ci_low, result.ci_high * (1 - 1e-9)])).tolist()
    if result.threshold is None:
        return None, (low, high)
    level = math.log(result.threshold)
    return Estimate(float(scale.threshold(level)), float(scale.real_step(level)), low, high), (low, high)


def condition_results(session: StoredSession, sigmoid: str, criterion: float) -> tuple[list[ConditionResult], bool]:
    """The conditions that have a threshold so far, and whether the session is finished."""
    setup, design, results = session.setup, ThresholdDesign(session.setup), []
    replay(design, session.records, session.folder)
    main_trials = session.main_trials
    for number, (condition, estimate) in enumerate(zip(setup.conditions, design.procedure.estimates(), strict=True), 1):
        if estimate is None:
            continue
        scale = error_scale(condition, setup.chain, setup.dead_zone)
        trials = [record for record in main_trials if record["condition"] == number]
        errors, correct = scale.error(np.array([t["step"] for t in trials])), [t["correct"] for t in trials]
        curve = fit(errors, correct, alternatives=3, criterion=criterion, sigmoid=sigmoid, typical_slope=TYPICAL_SLOPE)
        results.append(
            ConditionResult(session, condition, scale, trials, estimate, curve, *_fit_in_steps(curve, scale))
        )
    return results, design.procedure.ask() is None


def line_through(entries: Sequence[Threshold], integer: bool) -> Threshold:
    """Threshold against variance, by least squares in relative error. Variances that were never seen add
    nothing, and a line that would fall or start below zero gives way to the lowest threshold."""
    seen = [entry for entry in entries if math.isfinite(entry.step)]
    if len(seen) < 2:
        return seen[0] if seen else entries[-1]
    variances, steps = np.array([[entry.variance, entry.step] for entry in seen], float).T
    slope, intercept = np.polyfit(variances, steps, 1, w=1 / steps)
    if slope <= 1e-12 or intercept <= 0:
        return min(seen, key=lambda entry: entry.step)
    step = max(1.0, math.floor(intercept + 1e-9)) if integer else float(intercept)
    return Threshold(step, float(slope), float(np.median(variances)))


def session_table(session: StoredSession, results: Sequence[ConditionResult], use_fit: bool) -> Table:
    setup = session.setup
    entries: dict[Subband, list[Threshold]] = {}
    for result in results:
        for subband in result.condition.subbands:
            entries.setdefault(subband, []).append(result.entry(use_fit))
    thresholds = {subband: line_through(found, setup.chain == REVERSIBLE) for subband, found in entries.items()}
    return Table(
        thresholds, str(session.folder), setup.chain, setup.source, round(setup.display.ppd, 2), setup.dead_zone
    )
