"""From threshold sessions to a table."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from vtlab.analysis.sessions.flags import flag_lines, note_lines
from vtlab.analysis.sessions.stored import (
    AnySession,
    Folders,
    SittingNumbers,
    SubbandSession,
    TrialRanges,
    by_person,
    read_sessions,
)
from vtlab.analysis.subbands import pooling
from vtlab.analysis.subbands.findings import Findings
from vtlab.analysis.subbands.observers import NothingFinished, ObserverResults, observer_results
from vtlab.analysis.subbands.result_rows import result_row, threshold_rows
from vtlab.data.csv_output import write_csv
from vtlab.data.errors import InputError
from vtlab.data.subbands import Subband, parse_subband
from vtlab.data.table_files import load_table
from vtlab.data.tables import Table, Threshold, weakest_source
from vtlab.experiments.sessions.subband_setup import SubbandSetup
from vtlab.experiments.sessions.trial_log import log_row
from vtlab.inference.psychometric import CRITERION
from vtlab.visibility.luminance import differ_greatly, luminance_warnings
from vtlab.visibility.plausibility import table_warnings, with_doubts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TABLE_NAME = "thresholds.csv"
RESULTS_NAME = "fits.csv"


class Analysis:
    """The result of `analyze`. Steps are in 8-bit code values.

    >>> import vtlab
    >>> _ = vtlab.run_session("a", observer="sim", display="asus-pa328q", subbands="Y:HL2", simulate="liu2020")
    >>> analysis = vtlab.analyze("a")
    >>> len(analysis.trials.query("kind == 'main'")), list(analysis.results.subband)
    (70, ['Y:HL2'])
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    @property
    def table(self) -> Table:
        """The pooled thresholds."""
        return self._findings.table

    @property
    def warnings(self) -> list[str]:
        """Quality flags, and whatever else a reader should know."""
        return [*self._findings.flags, *self._findings.notes]

    @property
    def trials(self) -> pd.DataFrame:
        """One row a trial, as in each `trials.csv`, with its `session` and whether it is `excluded`."""
        return pd.DataFrame(
            {"session": str(session.folder), **log_row(record), "excluded": record.number in session.left_out}
            for session in self._findings.sessions
            for record in session.records
        )

    @property
    def results(self) -> pd.DataFrame:
        """One row for each observer and condition, as in `fits.csv`."""
        return pd.DataFrame(map(result_row, self._findings.conditions))

    def plot_table(self, ax: Axes | None = None) -> Axes:
        """The table as a heat map."""
        from vtlab.analysis import plot_style
        from vtlab.analysis.subbands import plots

        return plots.plot_heat_map(self.table, plot_style.axes(ax))

    def plot_thresholds(self, component: str = "Y", ax: Axes | None = None) -> Axes:
        """One component's thresholds against cycles per degree, over the published observers."""
        from vtlab.analysis import plot_style
        from vtlab.analysis.subbands import plots

        return plots.plot_against_frequency(self.table, component, plot_style.axes(ax))

    def plot_curve(self, subband: str, ax: Axes | None = None) -> Axes:
        """One subband's data, and the curve that the procedure or the fit concluded."""
        from vtlab.analysis import plot_style
        from vtlab.analysis.subbands import plots

        return plots.plot_curves(self._findings.of(subband), plot_style.axes(ax))

    def plot_track(self, subband: str, ax: Axes | None = None) -> Axes:
        """One subband's steps, trial by trial."""
        from vtlab.analysis import plot_style
        from vtlab.analysis.subbands import plots

        return plots.plot_tracks(self._findings.of(subband), plot_style.axes(ax))

    def save(self, folder: str | Path, figures: str | None = None) -> None:
        """Write `thresholds.csv`, `fits.csv` and `report.html`; and each figure, if `figures` is svg or pdf."""
        from vtlab.analysis.subbands.report import threshold_report

        write_csv(Path(folder, TABLE_NAME), list(threshold_rows(self._findings)))
        write_csv(Path(folder, RESULTS_NAME), [result_row(result) for result in self._findings.conditions])
        threshold_report(self._findings, Path(folder)).save(Path(folder), figures)


def _check_comparable(sessions: Sequence[AnySession]) -> None:
    if not any(isinstance(session.setup, SubbandSetup) for session in sessions):
        raise InputError(f"{sessions[0].folder}: it is a validation, which has no table. Use analyze_validation.")
    for session in sessions:
        if not isinstance(session.setup, SubbandSetup) or session.setup.protocol.jnd != sessions[0].setup.protocol.jnd:
            raise InputError(f"{session.folder}: it is another kind of session, or of another JND. Analyse it apart.")
    pooling.check_comparable(
        [
            Table({}, str(s.folder), s.setup.chain, ppd=s.setup.display.ppd, dead_zone=s.setup.dead_zone)
            for s in sessions
        ]
    )


def _unlike_trials(sessions: Sequence[SubbandSession]) -> Iterator[str]:
    for key in ("view_seconds", "grey_blank", "surround"):
        if len({getattr(session.setup.protocol, key) for session in sessions}) > 1:
            yield f"these sessions differ in the protocol's '{key}', which can move thresholds"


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
        stands = "the lower bound, or else the finest step," if stricter else "the procedure's value"
        yield f"{observer.name} has no fitted threshold for {names}, where {stands} stands"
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
        yield "--fill-from does nothing, because it has no subband that these sessions lack"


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
    return dataclasses.replace(filled, white_cd_m2=dimmest)


def analyze(
    folders: Folders,
    *,
    pool: str = pooling.MINIMUM,
    fill_from: str | Path | Table | None = None,
    use_fit: bool = False,
    sigmoid: str = "weibull",
    criterion: float = CRITERION,
    exclude_sittings: SittingNumbers = (),
    exclude_trials: TrialRanges = (),
) -> Analysis:
    """Turn threshold sessions into a table. Sessions under one observer's name are joined.

    `pool` is minimum, median, geomean, or a percentile of a fitted population such as p10. `fill_from`
    supplies the subbands that were not measured. `use_fit` makes the fitted step at `criterion` the table's
    value, wherever the trials fix one, in place of the procedure's own. `exclude_sittings=[2]` and
    `exclude_trials=["100:250"]` leave data out; with several folders, write them like `"anna=100:250"`.

    >>> import vtlab
    >>> _ = vtlab.run_session("b", observer="sim", display="asus-pa328q", subbands="Y:HL2", simulate="liu2020")
    >>> table = vtlab.analyze("b", fill_from="liu2020").table
    >>> len(table.thresholds), table.source
    (48, 'simulated')
    """
    sessions, notes = read_sessions(folders, exclude_sittings, exclude_trials)
    filler = None if fill_from is None else load_table(fill_from)
    pooling.parse_method(pool)
    _check_comparable(sessions)
    notes += _unlike_trials(sessions)
    observers, people = [], by_person(sessions)
    for own in people:
        try:
            observers.append(observer_results(own, use_fit, sigmoid, criterion, len(sessions)))
        except NothingFinished:
            if own is people[-1] and not observers:
                raise
            notes.append(f"{own[0]} has not finished any subband yet, and is left out")
    flags = [flag for observer in observers for flag in _flags(observer)]
    if whites := differ_greatly(session.setup.display.white_cd_m2 for session in sessions):
        flags.append(
            "these sessions ran on displays with whites of {:g} and {:g} cd/m², and people see more on a brighter one. "
            "Analyse them apart".format(*whites)
        )
    notes += [note for observer in observers for note in _notes(observer, use_fit)]
    # Until it is filled, it goes by its first session's name, which a mismatch with the filler then gives.
    table = dataclasses.replace(pooling.pool_tables([o.table for o in observers], pool), name=observers[0].table.name)
    if carried := _carried_over(sessions, table):
        notes.append(
            f"these did not reach 75% at the previous JND, so they were not shown, and are infinite here too: "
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
    return Analysis(dataclasses.replace(findings, notes=[*notes, *_idle_options(findings, sigmoid, criterion)]))
