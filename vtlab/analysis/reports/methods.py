"""The part of a methods section that every experiment has, written from what its sessions stored."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence

from vtlab.analysis.reports.equipment import equipment_sentences
from vtlab.analysis.sessions.stored import AnySession
from vtlab.experiments.sessions.records import CATCH, MAIN, PRACTICE
from vtlab.experiments.simulated_observer import BETWEEN_PEOPLE, BY_SUBBAND_OR_IMAGE


def _observer_sentences(session: AnySession) -> Iterator[str]:
    setup, protocol = session.setup, session.setup.protocol
    observer = f"Observer {setup.observer}"
    if setup.simulated_from:
        observer += (
            f", simulated from {setup.simulated_from.name} with slope {protocol.simulated_slope:g} and lapse rate "
            f"{protocol.simulated_lapse:g},"
        )
    counts = collections.Counter(record.kind for record in session.records)
    sittings = "1 sitting" if len(session.sittings) == 1 else f"{len(session.sittings)} sittings"
    yield (
        f"{observer} made {counts[MAIN]} main, {counts[PRACTICE]} practice and {counts[CATCH]} catch trials "
        f"in {sittings}."
    )
    if interrupted := sum(len(sitting.interrupted_trials) for sitting in session.sittings):
        yield f"Another window interrupted {interrupted} of the trials, and each was shown again."
    for sitting in session.sittings:
        if sitting.changed_texts:
            names = ", ".join(f"'{name}'" for name in sitting.changed_texts)
            yield f"Before sitting {sitting.sitting}, the wording of these texts was changed: {names}."
    if session.exclusions:
        yield (
            f"The analysis excluded {' and '.join(session.exclusions)} of {session.folder}, which leaves "
            f"{len(session.main_trials)} main trials."
        )


def sessions_paragraph(sessions: Sequence[AnySession]) -> str:
    """Of sessions that showed the same thing in the same way."""
    displays = " and ".join(dict.fromkeys(session.setup.display.describe() for session in sessions))
    observers = [sentence for session in sessions for sentence in _observer_sentences(session)]
    if any(session.setup.is_varied for session in sessions):
        observers.append(
            f"The simulated people differed from the table at random. The standard deviation was {BETWEEN_PEOPLE} "
            f"octave between people, and a further {BY_SUBBAND_OR_IMAGE} octave between subbands or images."
        )
    return " ".join(
        [f"The display was {displays}.", sessions[0].setup.methods(), equipment_sentences(sessions), *observers]
    )
