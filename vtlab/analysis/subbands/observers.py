"""One observer's threshold sessions, joined, and what their trials say about each condition."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vtlab.analysis.fits.curve import Fit
from vtlab.analysis.fits.fitting import fit
from vtlab.analysis.sessions.attention import Judged, attention_flags
from vtlab.analysis.sessions.flags import About, Flag, FlagKind, Review, review
from vtlab.analysis.sessions.stored import SubbandSession
from vtlab.analysis.subbands.clipping import count_clipping
from vtlab.analysis.subbands.conditions import ConditionResult, fit_in_steps, line_through, supported_fit
from vtlab.analysis.subbands.doubts import (
    doubt_of_bisection,
    doubt_of_clipping,
    doubt_of_fit,
    doubt_of_posterior,
    seen_earlier,
)
from vtlab.analysis.subbands.pooling import pool_tables
from vtlab.analysis.subbands.replays import Replay, joined, replayed
from vtlab.data.errors import InputError
from vtlab.data.subbands import REVERSIBLE, Subband
from vtlab.data.tables import Table, Threshold, flagged
from vtlab.experiments.sessions.records import ShownPattern, TrialRecord
from vtlab.inference.error_scales import ErrorScale
from vtlab.inference.psychometric import CRITERION
from vtlab.inference.subband_evidence import Estimate
from vtlab.visibility.luminance import differ_greatly
from vtlab.visibility.plausibility import implausible

TYPICAL_SLOPE = 3.0  # of a Weibull on the RMS error
_STANDARD_FIT = "weibull", CRITERION
_QUANTILES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class ObserverResults:
    """The flags in each session's review hold for all of the `table`."""

    name: str
    sessions: Sequence[SubbandSession]
    conditions: Sequence[ConditionResult]
    reviews: dict[SubbandSession, Review]
    table: Table


def _curve(scale: ErrorScale, trials: Sequence[TrialRecord[ShownPattern]], sigmoid: str, criterion: float) -> Fit:
    errors = scale.error(np.array([trial.shown.step for trial in trials]))
    correct = [trial.correct for trial in trials]
    return fit(errors, correct, alternatives=3, criterion=criterion, sigmoid=sigmoid, typical_slope=TYPICAL_SLOPE)


def _condition_results(replays: Sequence[Replay], sigmoid: str, criterion: float) -> Iterator[ConditionResult]:
    """A condition that one whole bisection measured keeps that result, and constant stimuli take their fit.
    Any other takes the posterior's."""
    conditions, evidence = joined(replays)
    from_others = evidence.from_others()
    for c, (condition, scale) in enumerate(zip(conditions, evidence.scales, strict=True)):
        sources = [one for one in replays if one.trials_of(condition)]
        if not sources:
            continue
        belief = evidence.belief(c, from_others)
        trials = [trial for one in sources for trial in one.trials_of(condition)]
        curve, concluded = _curve(scale, trials, sigmoid, criterion), None
        estimate: Estimate | None
        if all(one.session.setup.procedure.is_fitted for one in sources):
            steps = [trial.shown.step for trial in trials]
            standard = curve if (sigmoid, criterion) == _STANDARD_FIT else _curve(scale, trials, *_STANDARD_FIT)
            estimate = supported_fit(standard, evidence, c, belief, steps)
            doubt = doubt_of_fit(standard, steps, estimate)
        elif len(sources) == 1 and condition in sources[0].own_estimates:
            if (estimate := sources[0].own_estimates[condition]) is None:
                continue
            doubt = doubt_of_bisection(evidence, c, belief, estimate.threshold)
        else:
            estimate, concluded = evidence.estimate(c, belief), evidence.curve(c, belief)
            doubt = doubt_of_posterior(evidence, c, belief, estimate.threshold)
        fitted, fitted_bounds = fit_in_steps(curve, scale, bool(evidence.infinity_supported()[c]))
        clipping = count_clipping((one.session, trial) for one in sources for trial in one.trials_of(condition))
        yield ConditionResult(
            sessions=[one.session for one in sources],
            condition=condition,
            scale=scale,
            trials=trials,
            procedure=estimate,
            fit=curve,
            fitted=fitted,
            fitted_bounds=fitted_bounds,
            concluded=concluded,
            strongest_right=int(evidence.strongest_shown[c] - evidence.strongest_wrong[c]),
            strongest_shown=int(evidence.strongest_shown[c]),
            doubt=seen_earlier(scale, trials, estimate.threshold) or doubt_of_clipping(clipping.lost) or doubt,
            likely_levels=np.interp(_QUANTILES, belief.mass_below_edges, evidence.edges[c]),
            clipping=clipping,
        )


def _table(first: SubbandSession, results: Sequence[ConditionResult], use_fit: bool) -> Table:
    setup = first.setup
    by_subband: dict[Subband, list[ConditionResult]] = {}
    for result in results:
        for subband in result.condition.subbands:
            by_subband.setdefault(subband, []).append(result)

    def entry(own: list[ConditionResult]) -> Threshold:
        line = line_through([result.entry(use_fit) for result in own], setup.chain == REVERSIBLE)
        flags = tuple(
            f"{setup.observer}, {result.condition.subband}: {result.doubt.text}"
            for result in own
            if result.doubt and result.doubt.kind.is_flag
        )
        return dataclasses.replace(line, trials=sum(len(result.trials) for result in own), flags=flags)

    whites = [session.setup.display.white_cd_m2 for result in results for session in result.sessions]
    dimmest = min(filter(None, whites), default=None)
    thresholds = {subband: entry(own) for subband, own in by_subband.items()}
    return Table(
        thresholds,
        str(first.folder),
        setup.chain,
        setup.source,
        round(setup.display.ppd, 2),
        setup.dead_zone,
        dimmest,
        setup.background.in_table if setup.background else None,
    )


class NothingFinished(InputError):
    """An observer stopped before any threshold was found."""


def _session_flags(
    one: Replay, judged: Mapping[SubbandSession, Judged], results: Sequence[ConditionResult], table: Table
) -> Iterator[Flag]:
    session = one.session
    own_results = [result for result in results if session in result.sessions]
    if session in judged:
        yield from attention_flags(judged[session], list(judged.values()))
    if not one.is_finished:
        yield Flag(FlagKind.UNFINISHED_CONDITIONS, done=len(own_results), planned=len(session.setup.conditions))
    measured = {subband for result in own_results for subband in result.condition.subbands}
    for subbands, reason in implausible(table):
        if measured.intersection(subbands):
            yield Flag(FlagKind.IMPLAUSIBLE_TABLE, reason=reason)


def _at_one_luminance(
    sessions: Sequence[SubbandSession], use_fit: bool, sigmoid: str, criterion: float, study_sessions: int
) -> ObserverResults:
    name = sessions[0].setup.observer
    replays = list(map(replayed, sessions))
    results = list(_condition_results(replays, sigmoid, criterion))
    if not results:
        raise NothingFinished(f"{sessions[0].folder}: no subband is finished yet. Resume the session with 'vtlab run'.")
    table = _table(sessions[0], results, use_fit)
    judged = {one.session: one.judged() for one in replays if one.session.main_trials}
    reviews = {one.session: review(_session_flags(one, judged, results, table), study_sessions) for one in replays}
    for own in reviews.values():
        for flag in own.flags:
            is_of_colours = flag.kind.about is About.COLOURS
            touched = [subband for subband in table.thresholds if not (is_of_colours and subband.component == "Y")]
            table = flagged(table, touched, f"{name} {flag}")
    return ObserverResults(name, sessions, results, reviews, table)


def _by_luminance(sessions: Sequence[SubbandSession]) -> list[list[SubbandSession]]:
    groups: list[list[SubbandSession]] = []
    for session in sessions:
        alike = (own for own in groups if not differ_greatly(s.setup.display.white_cd_m2 for s in (*own, session)))
        if group := next(alike, None):
            group.append(session)
        else:
            groups.append([session])
    return groups


def observer_results(
    sessions: Sequence[SubbandSession], use_fit: bool, sigmoid: str, criterion: float, study_sessions: int
) -> ObserverResults:
    """Trials from a bright and a dim display are not of one threshold. Each gets its own, and the lower one stands."""
    parts = [_at_one_luminance(own, use_fit, sigmoid, criterion, study_sessions) for own in _by_luminance(sessions)]
    if len(parts) == 1:
        return parts[0]
    table = dataclasses.replace(pool_tables([part.table for part in parts]), name=parts[0].table.name)
    results = [result for part in parts for result in part.conditions]
    reviews = {session: own for part in parts for session, own in part.reviews.items()}
    return ObserverResults(parts[0].name, sessions, results, reviews, table)
