"""From the threshold sessions on one background to their table, with its flags and notes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from vtlab.analysis.sessions.flags import flag_lines, note_lines
from vtlab.analysis.sessions.stored import SubbandSession, by_person
from vtlab.analysis.subbands import pooling
from vtlab.analysis.subbands.findings import Findings
from vtlab.analysis.subbands.observers import NothingFinished, ObserverResults, observer_results
from vtlab.data.subbands import Subband, parse_subband
from vtlab.data.tables import Table, Threshold, is_on_picture, weakest_source
from vtlab.inference.psychometric import CRITERION
from vtlab.visibility.luminance import differ_greatly, luminance_warnings
from vtlab.visibility.plausibility import table_warnings, with_doubts

TABLE_NAME = "thresholds.csv"


class Choices(NamedTuple):
    """The options of `analyze`. `filler` is the table that `fill_from` names."""

    pool: str
    filler: Table | None
    fill_from: str | Path | Table | None
    use_fit: bool
    sigmoid: str
    criterion: float
    study_sessions: int
    background: int | str | None = None  # as the table is to name it


def _unlike_trials(sessions: Sequence[SubbandSession]) -> Iterator[str]:
    for key in ("view_seconds", "grey_blank", "surround"):
        if len({getattr(session.setup.protocol, key) for session in sessions}) > 1:
            yield f"these sessions differ in the protocol's '{key}', which can change thresholds"


def _flags(observer: ObserverResults) -> Iterator[str]:
    yield from flag_lines(observer.reviews)
    yield from _doubts(observer, are_flags=True)


def _doubts(observer: ObserverResults, are_flags: bool) -> Iterator[str]:
    for result in observer.conditions:
        if result.doubt and result.doubt.kind.is_flag == are_flags:
            yield f"{observer.name}, {result.condition.subband}: {result.doubt.text}"


def _notes(observer: ObserverResults, use_fit: bool) -> Iterator[str]:
    if len(observer.sessions) > 1:
        yield f"{', '.join(str(s.folder) for s in observer.sessions)} are joined as one observer, {observer.name}"
    if use_fit and (unfitted := [result for result in observer.conditions if result.fitted is None]):
        names = ", ".join(result.condition.subband for result in unfitted)
        stricter = unfitted[0].fit.criterion < CRITERION
        used = "the lower bound, or else the finest step" if stricter else "the procedure's value"
        yield f"{observer.name} has no fitted threshold for {names}, so the table uses {used}"
    yield from _doubts(observer, are_flags=False)
    for result in observer.conditions:
        if result.is_infinite_but_seen:
            yield (
                f"{observer.name}, {result.condition.subband}: it did not reach 75%, but was seen above chance "
                f"({result.strongest_right} of {result.strongest_shown} right at the strongest stimulus)"
            )
    yield from note_lines(observer.reviews)


def _idle_options(findings: Findings, sigmoid: str, criterion: float) -> Iterator[str]:
    """Those that were given, but do not change the table."""
    for option, value, default in (("--criterion", criterion, CRITERION), ("--sigmoid", sigmoid.lower(), "weibull")):
        if value != default and not findings.use_fit:
            yield (
                f"{option} {value} changes only the fitted columns. The table's thresholds are still the procedure's, "
                "at 75% correct; add --use-fit to change them"
            )
    if pooling.parse_method(findings.pool) != pooling.MINIMUM and len(findings.observers) == 1:
        yield f"--pool {findings.pool} does nothing, because there is only one observer"
    if findings.filler and not any(findings.origin_of(s) == findings.filler.name for s in findings.table.thresholds):
        yield "--fill-from does nothing, because these sessions measured every subband in that table"


def _carried_over(sessions: Sequence[SubbandSession], table: Table) -> dict[Subband, Threshold]:
    """The subbands that no session could show, because their previous JND is already infinite."""
    flags: dict[Subband, tuple[str, ...]] = {}
    for session in sessions:
        for subband in map(parse_subband, session.setup.unshown):
            flags[subband] = flags.get(subband, ()) + session.setup.unshown_flags
    return {s: Threshold(math.inf, flags=own) for s, own in flags.items() if s not in table.thresholds}


def _filled(table: Table, filler: Table) -> Table:
    pooling.check_comparable([table, filler])
    if filler.thresholds.keys() <= table.thresholds.keys():
        return table
    source = weakest_source([table.source, filler.source])
    filled = dataclasses.replace(table, thresholds={**filler.thresholds, **table.thresholds}, source=source)
    dimmest = min(filter(None, (table.white_cd_m2, filler.white_cd_m2)), default=None)
    background = filler.background if is_on_picture(filler) and not is_on_picture(table) else table.background
    return dataclasses.replace(filled, white_cd_m2=dimmest, background=background)


def _clipping_notes(findings: Findings) -> Iterator[str]:
    counts = [result.clipping for result in findings.conditions]
    if clipped_trials := sum(one.trials for one in counts):
        trials, samples = sum(len(result.trials) for result in findings.conditions), sum(one.samples for one in counts)
        yield (
            f"the error was clipped at 0 or 255 in {clipped_trials} of {trials} trials, in {samples:,} samples. "
            f"No subband lost more than {max(one.lost for one in counts):.1%} of its error. "
            "A loss of up to 10% does no harm"
        )


def find_table(sessions: Sequence[SubbandSession], choices: Choices, earlier_notes: Sequence[str]) -> Findings:
    pool, filler, fill_from, use_fit, sigmoid, criterion, study_sessions, _ = choices
    notes = [*earlier_notes, *_unlike_trials(sessions)]
    observers, people = [], by_person(sessions)
    for own in people:
        try:
            observers.append(observer_results(own, use_fit, sigmoid, criterion, study_sessions))
        except NothingFinished:
            if own is people[-1] and not observers:
                raise
            notes.append(f"{own[0]} has not finished any subband yet, and is left out")
    flags = [flag for observer in observers for flag in _flags(observer)]
    if whites := differ_greatly(session.setup.display.white_cd_m2 for session in sessions):
        flags.append(
            "these sessions ran on displays with whites of {:g} and {:g} cd/m², and people see more on a brighter one. "
            "Analyse them separately".format(*whites)
        )
    notes += [note for observer in observers for note in _notes(observer, use_fit)]
    tables = [dataclasses.replace(observer.table, background=choices.background) for observer in observers]
    # Until it is filled, it goes by its first session's name, which a mismatch with the filler then gives.
    table = dataclasses.replace(pooling.pool_tables(tables, pool), name=observers[0].table.name)
    if carried := _carried_over(sessions, table):
        notes.append(
            "these subbands did not reach 75% at the previous JND, so they were skipped and are infinite here too: "
            f"{', '.join(map(str, carried))}"
        )
        flags += dict.fromkeys(flag for entry in carried.values() for flag in entry.flags)
        table = dataclasses.replace(table, thresholds={**table.thresholds, **carried})
    if filler:
        taken = {subband: entry for subband, entry in filler.thresholds.items() if subband not in table.thresholds}
        flags += table_warnings(dataclasses.replace(filler, thresholds=taken))
        if taken and table.white_cd_m2:
            notes += luminance_warnings(filler, table.white_cd_m2)
        table = _filled(table, with_doubts(filler))
    table = dataclasses.replace(table, name=TABLE_NAME)
    given = {
        "--pool": pool != pooling.MINIMUM and pool,
        "--fill-from": filler and (filler.name if isinstance(fill_from, Table) else fill_from),
        "--sigmoid": sigmoid != "weibull" and sigmoid,
        "--criterion": criterion != CRITERION and criterion,
    }
    options = [f"{flag}={value}" for flag, value in given.items() if value]
    if use_fit:
        options.append("--use-fit")
    findings = Findings(table, observers, flags, notes, pool, use_fit, filler, options)
    return dataclasses.replace(
        findings, notes=[*notes, *_clipping_notes(findings), *_idle_options(findings, sigmoid, criterion)]
    )
