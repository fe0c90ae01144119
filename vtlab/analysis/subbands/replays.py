"""A threshold session's trials, told again to its procedure and to a posterior."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from vtlab.analysis.sessions.attention import Judged
from vtlab.analysis.sessions.stored import SubbandSession
from vtlab.data.subbands import ALL_SUBBANDS
from vtlab.experiments.sessions.records import MAIN, ShownPattern, TrialRecord
from vtlab.experiments.sessions.session import replay
from vtlab.inference.error_scales import Condition
from vtlab.inference.priors import Prior, published_prior, version_1_prior
from vtlab.inference.subband_evidence import Estimate, SubbandEvidence


@dataclass(frozen=True)
class Replay:
    """`evidence` is of the trials that the analysis uses.

    `own_estimates` are those of a procedure that has no posterior, for each condition that has lost no trial.
    """

    session: SubbandSession
    evidence: SubbandEvidence
    own_estimates: dict[Condition, Estimate | None]
    is_finished: bool

    def judged(self) -> Judged:
        setup = self.session.setup
        shown = {trial.number: setup.question(trial.shown) for trial in self.session.main_trials}
        return Judged(self.session, self.evidence.for_attention(), setup.conditions, shown, setup.procedure.is_bayesian)

    def trials_of(self, condition: Condition) -> list[TrialRecord[ShownPattern]]:
        conditions = self.session.setup.conditions
        number = conditions.index(condition) + 1 if condition in conditions else None
        return [trial for trial in self.session.main_trials if trial.shown.condition == number]


def _told(
    evidence: SubbandEvidence, conditions: Sequence[Condition], sessions: Iterable[SubbandSession]
) -> SubbandEvidence:
    for session in sessions:
        places = [conditions.index(condition) for condition in session.setup.conditions]
        for trial in session.main_trials:
            index, step = session.setup.question(trial.shown)
            evidence.tell(places[index], step, trial.correct)
    return evidence


def replayed(session: SubbandSession) -> Replay:
    setup = session.setup
    procedure = setup.procedure.start(setup.measured)
    replay(session.records, lambda trial: procedure.tell(setup.question(trial.shown), trial.correct), session.folder)
    broken = {
        trial.shown.condition for trial in session.records if trial.kind == MAIN and trial.number in session.left_out
    }
    evidence = None if broken else procedure.evidence
    own_estimates = {}
    if not (setup.procedure.is_bayesian or setup.procedure.is_fitted):
        numbered = enumerate(zip(setup.conditions, procedure.estimates(), strict=True), start=1)
        own_estimates = {condition: estimate for number, (condition, estimate) in numbered if number not in broken}
    evidence = evidence or _told(setup.measured.new_evidence(setup.prior()), setup.conditions, [session])
    return Replay(session, evidence, own_estimates, is_finished=procedure.ask() is None)


def _joint_prior(sessions: Sequence[SubbandSession], conditions: Sequence[Condition]) -> Prior | None:
    """Each condition keeps the prior of the first session that had one for it."""
    priors = {session: prior for session in sessions if (prior := session.setup.prior()) is not None}
    if not priors:
        return None
    joint = published_prior(sessions[0].setup.chain, conditions, sessions[0].setup.display.ppd)
    for session, prior in reversed(priors.items()):
        rows = [conditions.index(condition) for condition in session.setup.conditions]
        joint.centres[rows] = prior.centres
        joint.spreads[rows] = prior.spreads
    return joint


def _keeps_version_1(sessions: Sequence[SubbandSession]) -> bool:
    """A lone Bayesian session of version 1 keeps the estimates that it had, wherever its trials support them."""
    return len(sessions) == 1 and sessions[0].is_version_1 and sessions[0].setup.procedure.is_bayesian


def _all_conditions(sessions: Sequence[SubbandSession]) -> list[Condition]:
    conditions = dict.fromkeys(condition for session in sessions for condition in session.setup.conditions)
    return sorted(conditions, key=lambda condition: ALL_SUBBANDS.index(condition.subbands[0]))


def prior_of_analysis(sessions: Sequence[SubbandSession]) -> tuple[Prior | None, bool]:
    """For one observer's sessions, and whether the estimates lean low where the posterior is wide."""
    conditions = _all_conditions(sessions)
    prior = _joint_prior(sessions, conditions)
    if _keeps_version_1(sessions):
        return prior and version_1_prior(sessions[0].setup.chain, conditions), False
    return prior, True


def joined(replays: Sequence[Replay]) -> tuple[Sequence[Condition], SubbandEvidence]:
    """The conditions of one observer's sessions, and the evidence of all their trials."""
    sessions = [one.session for one in replays]
    setup = sessions[0].setup
    if len(sessions) == 1 and not _keeps_version_1(sessions):
        return setup.conditions, replays[0].evidence
    conditions = _all_conditions(sessions)
    measured = dataclasses.replace(setup.measured, conditions=conditions)
    evidence = _told(measured.new_evidence(*prior_of_analysis(sessions)), conditions, sessions)
    for one in replays:
        places = [conditions.index(condition) for condition in one.session.setup.conditions]
        evidence.supported_before[places] |= one.evidence.infinity_supported()
    return conditions, evidence
