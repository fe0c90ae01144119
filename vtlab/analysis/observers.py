"""One observer's threshold sessions, joined, and what their trials say about each condition."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vtlab.analysis import attention
from vtlab.analysis.conditions import ConditionResult, Doubt, fit_in_steps, line_through
from vtlab.analysis.fits.fitting import fit
from vtlab.analysis.quality import UNFINISHED, quality_flags
from vtlab.analysis.stored_sessions import StoredSession
from vtlab.data.errors import InputError
from vtlab.data.subbands import ALL_SUBBANDS, REVERSIBLE, Subband
from vtlab.data.tables import Table, Threshold, flagged
from vtlab.experiments.designs.subbands import ThresholdDesign, session_prior
from vtlab.experiments.procedures.error_scales import OCTAVE, Condition, ErrorScale, error_scale
from vtlab.experiments.procedures.evidence import MOST_STRONGEST_TRIALS, Belief, Evidence, scored_level
from vtlab.experiments.procedures.interface import BISECTION, Estimate
from vtlab.experiments.procedures.priors import Prior, published_prior, version_1_prior
from vtlab.experiments.sessions.trial_log import MAIN, Record
from vtlab.experiments.sessions.trial_loop import replay
from vtlab.visibility.plausibility import implausible

TYPICAL_SLOPE = 3.0  # of a Weibull on the RMS error
_HELD_DOWN = 0.7 * OCTAVE
_CONTRADICTED_RISK, _TELLING_RUN = 0.75, 6


@dataclass(frozen=True)
class ObserverResults:
    """`flags` are each session's, and hold for all of the `table`."""

    name: str
    sessions: Sequence[StoredSession]
    conditions: Sequence[ConditionResult]
    flags: dict[StoredSession, list[str]]
    table: Table


def _joint_prior(sessions: Sequence[StoredSession], conditions: Sequence[Condition]) -> Prior | None:
    """Each condition keeps the prior of the first session that had one for it."""
    priors = {session: prior for session in sessions if (prior := session_prior(session.setup)) is not None}
    if not priors:
        return None
    joint = published_prior(sessions[0].setup.chain, conditions, sessions[0].setup.display.ppd)
    for session, prior in reversed(priors.items()):
        rows = [conditions.index(condition) for condition in session.setup.conditions]
        joint.centres[rows], joint.spreads[rows] = prior.centres, prior.spreads
    return joint


def _trials(sessions: Sequence[StoredSession], conditions: Sequence[Condition]) -> list[list[Record]]:
    by_condition: dict[Condition, list[Record]] = {condition: [] for condition in conditions}
    for session in sessions:
        for trial in session.main_trials:
            by_condition[session.setup.conditions[trial["condition"] - 1]].append(trial)
    return list(by_condition.values())


def _evidence(
    sessions: Sequence[StoredSession], conditions: Sequence[Condition], prior: Prior | None, cautious: bool = True
) -> Evidence:
    scales = [error_scale(condition, sessions[0].setup.chain, sessions[0].setup.dead_zone) for condition in conditions]
    evidence = Evidence(scales, [condition.subbands[0] for condition in conditions], prior, cautious)
    for c, trials in enumerate(_trials(sessions, conditions)):
        for trial in trials:
            evidence.tell(c, trial["step"], trial["correct"])
    return evidence


def _replayed(session: StoredSession) -> tuple[dict[Condition, Estimate | None], bool]:
    """Bisection's result for each condition that has lost no trial, and whether the session is finished."""
    design = ThresholdDesign(session.setup)
    replay(design, session.records, session.folder)
    broken = {r["condition"] for r in session.records if r["kind"] == MAIN and r["trial"] in session.left_out}
    estimates = design.procedure.estimates() if session.setup.procedure == BISECTION else []
    whole = {session.setup.conditions[n - 1]: found for n, found in enumerate(estimates, 1) if n not in broken}
    return whole, design.procedure.ask() is None


def _joint_evidence(sessions: Sequence[StoredSession], conditions: Sequence[Condition]) -> Evidence:
    """A Bayesian session of version 1 keeps the estimates that it had, wherever its trials support them."""
    setup = sessions[0].setup
    if len(sessions) > 1 or not sessions[0].is_version_1 or setup.procedure == BISECTION:
        return _evidence(sessions, conditions, _joint_prior(sessions, conditions))
    prior = None if setup.protocol.prior == "flat" else version_1_prior(setup.chain, conditions)
    return _evidence(sessions, conditions, prior, cautious=False)


def _seen_earlier(scale: ErrorScale, trials: Sequence[Record], entry: float) -> Doubt | None:
    """Guessing that starts late can outweigh a subband's first answers, and leave no other trace."""
    far_below = [t for t in trials if scale.level(t["step"]) < scored_level(scale, entry) - OCTAVE]
    for correct, group in itertools.groupby(far_below, key=lambda trial: trial["correct"]):
        if correct and len(run := list(group)) >= _TELLING_RUN:
            step = max(trial["step"] for trial in run)
            return Doubt(f"{entry:.3g} is too high for {len(run)} right answers in a row at steps up to {step:g}")
    return None


def _doubt(evidence: Evidence, c: int, belief: Belief, entry: float, bisected: bool) -> Doubt | None:
    shown, wrong = evidence.strongest_shown[c], evidence.strongest_wrong[c]
    looks_unseen = math.isinf(entry) if bisected else belief.looks_unseen
    if looks_unseen and not evidence.never_seen_supported()[c] and shown < MOST_STRONGEST_TRIALS:
        instead = "" if bisected else f", so step {entry:.3g} stands instead"
        return Doubt(
            f'"never seen" (inf) is not supported ({wrong} of {shown} missed at the strongest stimulus){instead}'
        )
    if bisected and math.isfinite(entry):
        if evidence.own_risk(c, belief, entry) > _CONTRADICTED_RISK:
            return Doubt(f"step {entry:.3g} was nearly always seen, so a lapse has misled the bisection")
        if entry > 2 * evidence.scales[c].model.guard:
            return Doubt(
                f"step {entry:.3g} is far above the coefficients' spread, where every step gives the same stimulus, "
                "and the encoder would keep less than for inf",
                is_flag=False,
            )
    elif not bisected and evidence.entry_scores[c][belief.best] - scored_level(evidence.scales[c], entry) > _HELD_DOWN:
        likely = evidence.entries[c][belief.best]
        return Doubt(f"its trials support only step {entry:.3g}, though about {likely:.3g} is likely", is_flag=False)
    return None


def _session_flags(session: StoredSession, apart: Mapping[StoredSession, Evidence]) -> Iterator[str]:
    if session.main_trials:
        yield from attention.scattered_guessing(apart[session], session)
        yield from quality_flags(session, attention.expected_chances(apart[session], session))
        yield from attention.worse_than_own_sessions(session, apart)


def _table(name: str, sessions: Sequence[StoredSession], results: Sequence[ConditionResult], use_fit: bool) -> Table:
    setup = sessions[0].setup
    by_subband: dict[Subband, list[ConditionResult]] = {}
    for result in results:
        for subband in result.condition.subbands:
            by_subband.setdefault(subband, []).append(result)

    def entry(found: list[ConditionResult]) -> Threshold:
        line = line_through([result.entry(use_fit) for result in found], setup.chain == REVERSIBLE)
        flags = tuple(f"{name}, {r.condition.subband}: {r.doubt.text}" for r in found if r.doubt and r.doubt.is_flag)
        return dataclasses.replace(line, trials=sum(len(result.trials) for result in found), flags=flags)

    thresholds = {subband: entry(found) for subband, found in by_subband.items()}
    return Table(
        thresholds, str(sessions[0].folder), setup.chain, setup.source, round(setup.display.ppd, 2), setup.dead_zone
    )


def _condition_results(
    sessions: Sequence[StoredSession],
    bisections: Sequence[dict[Condition, Estimate | None]],
    conditions: Sequence[Condition],
    evidence: Evidence,
    sigmoid: str,
    criterion: float,
) -> Iterator[ConditionResult]:
    """A condition that one whole bisection measured keeps that result. Any other takes the posterior's."""
    from_others, estimates = evidence.from_others(), evidence.estimates()
    each_session = [_trials([session], conditions) for session in sessions]
    for c, (condition, scale) in enumerate(zip(conditions, evidence.scales, strict=True)):
        sources = [index for index, own in enumerate(each_session) if own[c]]
        bisected = len(sources) == 1 and condition in bisections[sources[0]]
        if (estimate := bisections[sources[0]][condition] if bisected else estimates[c]) is None:
            continue
        trials, belief = [trial for own in each_session for trial in own[c]], evidence.belief(c, from_others)
        errors, correct = scale.error(np.array([t["step"] for t in trials])), [t["correct"] for t in trials]
        curve = fit(errors, correct, alternatives=3, criterion=criterion, sigmoid=sigmoid, typical_slope=TYPICAL_SLOPE)
        yield (
            ConditionResult(
                [sessions[index] for index in sources],
                condition,
                scale,
                trials,
                estimate,
                curve,
                *fit_in_steps(curve, scale, bool(evidence.never_seen_supported()[c])),
                concluded=None if bisected else evidence.curve(c, belief),
                doubt=_seen_earlier(scale, trials, estimate.threshold)
                or _doubt(evidence, c, belief, estimate.threshold, bisected),
            )
        )


def observer_results(
    sessions: Sequence[StoredSession], use_fit: bool, sigmoid: str, criterion: float
) -> ObserverResults:
    name, replays = sessions[0].setup.observer, [_replayed(session) for session in sessions]
    conditions = list(dict.fromkeys(condition for session in sessions for condition in session.setup.conditions))
    conditions.sort(key=lambda condition: ALL_SUBBANDS.index(condition.subbands[0]))
    evidence = _joint_evidence(sessions, conditions)
    apart = {
        session: _evidence([session], session.setup.conditions, session_prior(session.setup)) for session in sessions
    }
    for session, alone in apart.items():
        evidence.supported_before[list(map(conditions.index, session.setup.conditions))] |= alone.never_seen_supported()
    results = list(
        _condition_results(sessions, [whole for whole, _ in replays], conditions, evidence, sigmoid, criterion)
    )
    if not results:
        raise InputError(f"{sessions[0].folder}: no subband is finished yet. Resume the session with 'vtlab run'.")
    table, flags = _table(name, sessions, results, use_fit), {}
    for session, (_, finished) in zip(sessions, replays, strict=True):
        flags[session] = list(_session_flags(session, apart))
        if not finished:
            done = sum(session in result.sessions for result in results)
            flags[session].append(f"{UNFINISHED}, with {done} of {len(session.setup.conditions)} conditions estimated")
    for subbands, reason in implausible(table):
        behind = {s for result in results if set(result.condition.subbands) & set(subbands) for s in result.sessions}
        for session in behind:
            flags[session].append(f"gave an implausible table: {reason}")
    for flag in (flag for found in flags.values() for flag in found):
        table = flagged(table, table.thresholds, f"{name} {flag}")
    return ObserverResults(name, sessions, results, flags, table)
