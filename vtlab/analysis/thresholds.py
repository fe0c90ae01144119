"""From threshold sessions to a table."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from vtlab.analysis import pooling
from vtlab.analysis.quality import expected_chances, quality_flags
from vtlab.analysis.sessions import ConditionResult, StoredSession, condition_results, session_table
from vtlab.data.csv_output import write_csv
from vtlab.data.errors import InputError
from vtlab.data.subbands import Subband, parse_subband
from vtlab.data.table_files import load_table, stimulus_variance, table_rows
from vtlab.data.tables import Table, Threshold, weakest_source
from vtlab.experiments.psychometric import CRITERION
from vtlab.experiments.setup import THRESHOLDS
from vtlab.vt_encoder.rules import GUARD_SIGMAS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TABLE_NAME, RESULTS_NAME = "thresholds.csv", "fits.csv"
RESULTS_VERSION = 1


@dataclass(frozen=True)
class Findings:
    """All that the report draws on."""

    table: Table
    sessions: Sequence[StoredSession]
    session_tables: Sequence[Table]
    conditions: Sequence[ConditionResult]
    warnings: Sequence[str]
    pool: str
    use_fit: bool
    filler: Table | None

    def observed(self, subband: Subband) -> list[float]:
        return [table[subband].step for table in self.session_tables if subband in table.thresholds]

    def origin_of(self, subband: Subband) -> str | None:
        """Where a row that was not measured came from."""
        if self.observed(subband):
            return None
        if any(str(subband) in session.setup.never_seen for session in self.sessions):
            return "the previous JND"
        return self.filler.name if self.filler else None

    def of(self, subband: str | Subband) -> list[ConditionResult]:
        found = [result for result in self.conditions if parse_subband(subband) in result.condition.subbands]
        if not found:
            raise InputError(f"{subband} was not measured in these sessions. Choose another subband.")
        return found


def _result_row(result: ConditionResult) -> dict[str, Any]:
    curve, own, fitted = result.fit, result.procedure, result.fitted
    return {
        "observer": result.session.setup.observer,
        "session": str(result.session.folder),
        "source": result.session.setup.source,
        "subband": result.condition.subband,
        "variance": result.condition.variance,
        "trials": len(result.trials),
        "threshold": own.threshold,
        "real_step": own.real_step,
        "ci_low": own.ci_low,
        "ci_high": own.ci_high,
        "fit_threshold": fitted and fitted.threshold,
        "fit_real_step": fitted and fitted.real_step,
        "fit_ci_low": result.fitted_bounds[0],
        "fit_ci_high": result.fitted_bounds[1],
        "fit_rms_error": curve.threshold,
        **{
            f"fit_{key}": getattr(curve, key)
            for key in ("criterion", "slope", "lapse", "overdispersion", "deviance", "p_value")
        },
        "fit_warning": "; ".join(curve.warnings),
        "version": RESULTS_VERSION,
    }


def _table_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    """The table, with where each row came from, the spread between observers, and the fit beside it."""
    method = pooling.parse_method(findings.pool)
    for subband, row in zip(findings.table.thresholds, table_rows(findings.table), strict=True):
        steps = findings.observed(subband)
        results = findings.of(subband) if steps else []
        # At several variances there is no one value to set beside the table's.
        comparable = results if len(results) == len(steps) else []
        fits = [result.fitted for result in comparable]
        real_steps = [r.procedure.real_step or (r.fitted.real_step if r.fitted else None) for r in comparable]
        yield {
            **row,
            "real_step": pooling.pool_if_known(real_steps, method),
            "fit_threshold": pooling.pool_if_known([f.threshold if f else None for f in fits], method),
            "observers": len(steps),
            "lowest": min(steps, default=None),
            "highest": max(steps, default=None),
            "spread_octaves": pooling.spread_octaves(steps),
            "filled_from": findings.origin_of(subband),
        }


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
        return pd.DataFrame(map(_result_row, self._findings.conditions))

    def plot_table(self, ax: Axes | None = None) -> Axes:
        """The table as a heat map."""
        from vtlab.analysis.reports import plots

        return plots.plot_heat_map(self.table, plots.axes(ax))

    def plot_thresholds(self, component: str = "Y", ax: Axes | None = None) -> Axes:
        """One component's thresholds against cycles per degree, over the published observers."""
        from vtlab.analysis.reports import plots

        return plots.plot_against_frequency(self.table, component, plots.axes(ax))

    def plot_curve(self, subband: str, ax: Axes | None = None) -> Axes:
        """One subband's data and fitted curves."""
        from vtlab.analysis.reports import plots

        return plots.plot_curves(self._findings.of(subband), plots.axes(ax))

    def plot_track(self, subband: str, ax: Axes | None = None) -> Axes:
        """One subband's steps, trial by trial."""
        from vtlab.analysis.reports import plots

        return plots.plot_tracks(self._findings.of(subband), plots.axes(ax))

    def save(self, folder: str | Path, figures: str | None = None) -> None:
        """Write `thresholds.csv`, `fits.csv` and `report.html`; and each figure, if `figures` is svg or pdf."""
        from vtlab.analysis.reports.threshold_report import threshold_report

        write_csv(Path(folder, TABLE_NAME), list(_table_rows(self._findings)))
        write_csv(Path(folder, RESULTS_NAME), [_result_row(result) for result in self._findings.conditions])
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
