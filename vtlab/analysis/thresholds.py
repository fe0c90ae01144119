"""From threshold sessions to a table."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from vtlab.analysis import pooling
from vtlab.analysis.findings import Findings
from vtlab.analysis.quality import expected_chances, quality_flags
from vtlab.analysis.result_rows import result_row, threshold_rows
from vtlab.analysis.stored_sessions import ConditionResult, StoredSession, condition_results, session_table
from vtlab.data.csv_output import write_csv
from vtlab.data.errors import InputError
from vtlab.data.subbands import Subband, parse_subband
from vtlab.data.table_files import load_table, stimulus_variance
from vtlab.data.tables import Table, Threshold, weakest_source
from vtlab.experiments.procedures.psychometric import CRITERION
from vtlab.experiments.sessions.session_file import THRESHOLDS
from vtlab.vt_encoder.planning.rules import GUARD_SIGMAS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TABLE_NAME, RESULTS_NAME = "thresholds.csv", "fits.csv"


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
        return list(self._findings.warnings)

    @property
    def trials(self) -> pd.DataFrame:
        """One row a trial, as in each `trials.csv`, with its `session`."""
        return pd.DataFrame({"session": str(s.folder), **r} for s in self._findings.sessions for r in s.records)

    @property
    def results(self) -> pd.DataFrame:
        """One row for each session and condition, as in `fits.csv`."""
        return pd.DataFrame(map(result_row, self._findings.conditions))

    def plot_table(self, ax: Axes | None = None) -> Axes:
        """The table as a heat map."""
        from vtlab.analysis import plot_style
        from vtlab.analysis.reports import plots

        return plots.plot_heat_map(self.table, plot_style.axes(ax))

    def plot_thresholds(self, component: str = "Y", ax: Axes | None = None) -> Axes:
        """One component's thresholds against cycles per degree, over the published observers."""
        from vtlab.analysis import plot_style
        from vtlab.analysis.reports import plots

        return plots.plot_against_frequency(self.table, component, plot_style.axes(ax))

    def plot_curve(self, subband: str, ax: Axes | None = None) -> Axes:
        """One subband's data and fitted curves."""
        from vtlab.analysis import plot_style
        from vtlab.analysis.reports import plots

        return plots.plot_curves(self._findings.of(subband), plot_style.axes(ax))

    def plot_track(self, subband: str, ax: Axes | None = None) -> Axes:
        """One subband's steps, trial by trial."""
        from vtlab.analysis import plot_style
        from vtlab.analysis.reports import plots

        return plots.plot_tracks(self._findings.of(subband), plot_style.axes(ax))

    def save(self, folder: str | Path, figures: str | None = None) -> None:
        """Write `thresholds.csv`, `fits.csv` and `report.html`; and each figure, if `figures` is svg or pdf."""
        from vtlab.analysis.reports.threshold_report import threshold_report

        write_csv(Path(folder, TABLE_NAME), list(threshold_rows(self._findings)))
        write_csv(Path(folder, RESULTS_NAME), [result_row(result) for result in self._findings.conditions])
        threshold_report(self._findings).save(Path(folder), figures)


def read_sessions(folders: str | Path | Iterable[str | Path]) -> list[StoredSession]:
    paths = [Path(folder) for folder in ([folders] if isinstance(folders, str | Path) else folders)]
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("name one or more session folders, each once.")
    return [StoredSession.read(path) for path in paths]


def _saturated(table: Table) -> list[str]:
    """Far past the guard, every step gives the same stimulus, so a finite threshold there is chance."""
    doubtful = [
        str(subband)
        for subband, entry in table.thresholds.items()
        if 2 * GUARD_SIGMAS * math.sqrt(stimulus_variance(table, subband)) < entry.step < math.inf
    ]
    advice = (
        "every such step gives the same stimulus, and the encoder would keep less than for inf; consider writing inf"
    )
    return (
        [f"the threshold of {', '.join(doubtful)} is far above the coefficients' spread: {advice}"] if doubtful else []
    )


def _session_warnings(
    session: StoredSession, results: Sequence[ConditionResult], finished: bool, use_fit: bool
) -> list[str]:
    flags = quality_flags(session, expected_chances(results))
    if not finished:
        flags.append(f"is unfinished, with {len(results)} of {len(session.setup.conditions)} conditions estimated")
    if use_fit and (unfitted := [result for result in results if result.fitted is None]):
        names = ", ".join(result.condition.subband for result in unfitted)
        stricter = unfitted[0].fit.criterion < CRITERION
        stands = "the lower bound, or else the finest step," if stricter else "the procedure's value"
        flags.append(f"has no fitted threshold for {names}, where {stands} stands")
    return [f"{session} {flag}" for flag in flags]


def _carried_over(sessions: Sequence[StoredSession], table: Table) -> dict[Subband, Threshold]:
    """The subbands that no session could show, because their previous JND is already infinite."""
    never_seen = (parse_subband(name) for session in sessions for name in session.setup.never_seen)
    return {subband: Threshold(math.inf) for subband in never_seen if subband not in table.thresholds}


def _filled(table: Table, filler: Table) -> Table:
    pooling.check_comparable([table, filler])
    if filler.thresholds.keys() <= table.thresholds.keys():
        return table
    source = weakest_source([table.source, filler.source])
    return dataclasses.replace(table, thresholds={**filler.thresholds, **table.thresholds}, source=source)


def analyze(
    folders: str | Path | Iterable[str | Path],
    *,
    pool: str = pooling.MINIMUM,
    fill_from: str | Path | Table | None = None,
    use_fit: bool = False,
    sigmoid: str = "weibull",
    criterion: float = CRITERION,
) -> Analysis:
    """Turn threshold sessions, one for each observer, into a table.

    `pool` is minimum, median, geomean, or a percentile of a fitted population such as p10. `fill_from`
    supplies the subbands that were not measured. `use_fit` makes the fitted step at `criterion` the table's
    value, wherever the trials fix one, in place of the procedure's own.

    >>> import vtlab
    >>> _ = vtlab.run_session("b", observer="sim", display="asus-pa328q", subbands="Y:HL2", simulate="liu2020")
    >>> table = vtlab.analyze("b", fill_from="liu2020").table
    >>> len(table.thresholds), table.source
    (48, 'simulated')
    """
    sessions, filler = read_sessions(folders), None if fill_from is None else load_table(fill_from)
    pooling.parse_method(pool)
    conditions, tables, warnings = [], [], []
    for session in sessions:
        if session.setup.experiment != THRESHOLDS or session.setup.protocol.jnd != sessions[0].setup.protocol.jnd:
            raise InputError(f"{session.folder}: it is another kind of session, or of another JND. Analyse it apart.")
        results, finished = condition_results(session, sigmoid, criterion)
        if not results:
            raise InputError(f"{session.folder}: no subband is finished yet. Resume the session with 'vtlab run'.")
        warnings += _session_warnings(session, results, finished, use_fit)
        conditions += results
        tables.append(session_table(session, results, use_fit))
    # Until it is filled, it goes by its first session's name, which a mismatch with the filler then gives.
    table = dataclasses.replace(pooling.pool_tables(tables, pool), name=tables[0].name)
    warnings += _saturated(table)
    if carried := _carried_over(sessions, table):
        warnings.append(f"never seen at the previous JND, so infinite here too: {', '.join(map(str, carried))}")
        table = dataclasses.replace(table, thresholds={**table.thresholds, **carried})
    table = dataclasses.replace(_filled(table, filler) if filler else table, name=TABLE_NAME)
    return Analysis(Findings(table, sessions, tables, conditions, warnings, pool, use_fit, filler))
