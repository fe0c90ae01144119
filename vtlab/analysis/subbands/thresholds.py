"""From threshold sessions to a table."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from vtlab.analysis.sessions.stored import (
    AnySession,
    Folders,
    SittingNumbers,
    SubbandSession,
    TrialRanges,
    read_sessions,
)
from vtlab.analysis.subbands import pooling
from vtlab.analysis.subbands.findings import Findings
from vtlab.analysis.subbands.masking import MASKING_NAME, Elevation, elevations
from vtlab.analysis.subbands.result_rows import result_row, threshold_rows
from vtlab.analysis.subbands.tabulating import TABLE_NAME, Choices, find_table
from vtlab.data.csv_output import write_csv
from vtlab.data.errors import InputError
from vtlab.data.table_files import load_table
from vtlab.data.tables import Table, background_name
from vtlab.experiments.sessions.subband_setup import SubbandSetup
from vtlab.experiments.sessions.trial_log import log_row
from vtlab.inference.psychometric import CRITERION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESULTS_NAME = "fits.csv"


class Analysis:
    """The result of `analyze`. Steps are in 8-bit code values.

    >>> import vtlab
    >>> _ = vtlab.run_session("a", observer="sim", display="asus-pa328q", subbands="Y:HL2", simulate="liu2020")
    >>> analysis = vtlab.analyze("a")
    >>> len(analysis.trials.query("kind == 'main'")), list(analysis.results.subband)
    (70, ['Y:HL2'])
    """

    def __init__(self, by_background: Sequence[Findings]) -> None:
        self._by_background = by_background
        self._findings = by_background[0]

    @property
    def table(self) -> Table:
        """The pooled thresholds. Of several backgrounds it is the first, which is flat grey if that was measured."""
        return self._findings.table

    @property
    def tables(self) -> dict[str, Table]:
        """The pooled thresholds on each background, by names such as "grey 128" and "grass.png"."""
        return {background_name(own.table.background): own.table for own in self._by_background}

    @functools.cached_property
    def _elevations(self) -> list[Elevation]:
        others = self._by_background[1:] if self._findings.sessions[0].setup.background is None else ()
        return [row for other in others for row in elevations(self._findings, other)]

    @property
    def masking(self) -> pd.DataFrame:
        """How far each background raises each threshold above flat grey, as in `masking.csv`."""
        return pd.DataFrame(self._elevations, columns=Elevation._fields)

    def _said_of_backgrounds(self) -> tuple[list[str], list[str]]:
        """The flags and the notes that go with the first table."""
        flags, notes = list(self._findings.flags), list(self._findings.notes)
        for other, name in zip(self._by_background[1:], _folder_names(self._by_background[1:]), strict=True):
            place = f"on {background_name(other.table.background)}"
            flags += [f"{place}, {flag}" for flag in other.flags]
            notes += [f"the thresholds {place} are kept apart, in the folder {name}"]
            notes += [f"{place}, {note}" for note in other.notes]
        if self._by_background[-1].sessions[0].setup.background and not self._elevations:
            notes.append(
                "to see how far a background raises thresholds, add a session of the same subbands on flat grey"
            )
        return flags, notes

    @property
    def warnings(self) -> list[str]:
        """Quality flags, and whatever else a reader should know."""
        flags, notes = self._said_of_backgrounds()
        return flags + notes

    @property
    def trials(self) -> pd.DataFrame:
        """One row a trial, as in each `trials.csv`, with its `session` and whether it is `excluded`."""
        return pd.DataFrame(
            {"session": str(session.folder), **log_row(record), "excluded": record.number in session.left_out}
            for findings in self._by_background
            for session in findings.sessions
            for record in session.records
        )

    @property
    def results(self) -> pd.DataFrame:
        """One row for each observer and condition, as in `fits.csv`."""
        return pd.DataFrame(result_row(result) for findings in self._by_background for result in findings.conditions)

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

    def plot_masking(self, ax: Axes | None = None) -> Axes:
        """How far each background raises each threshold, with intervals, beside the model's prediction."""
        from vtlab.analysis import plot_style
        from vtlab.analysis.subbands import plots

        if not self._elevations:
            raise InputError("there is no masking to plot. Analyse sessions on flat grey and on a background together.")
        return plots.plot_elevations(self._elevations, plot_style.axes(ax))

    def save(self, folder: str | Path, figures: str | None = None) -> None:
        """Write `thresholds.csv`, `fits.csv` and `report.html`; and each figure, if `figures` is svg or pdf.

        Each further background gets a folder of its own, and `masking.csv` compares it with flat grey.
        """
        from vtlab.analysis.subbands.report import threshold_report

        flags, notes = self._said_of_backgrounds()
        first, *others = self._by_background
        saved = [(dataclasses.replace(first, flags=flags, notes=notes), Path(folder), self._elevations)]
        saved += [(own, Path(folder, name), []) for own, name in zip(others, _folder_names(others), strict=True)]
        for findings, place, masking in saved:
            write_csv(place / TABLE_NAME, list(threshold_rows(findings)))
            write_csv(place / RESULTS_NAME, [result_row(result) for result in findings.conditions])
            threshold_report(findings, place, masking).save(place, figures)
        if self._elevations:
            write_csv(Path(folder, MASKING_NAME), [row._asdict() for row in self._elevations])


def _folder_names(others: Sequence[Findings]) -> list[str]:
    """Safe on every system, and all different."""
    names = [
        "on-" + re.sub(r"\W+", "-", background_name(own.table.background).lower())[:60].strip("-") for own in others
    ]
    return [name if names.count(name) == 1 else f"{name}-{number}" for number, name in enumerate(names, start=1)]


def by_background(sessions: Sequence[SubbandSession]) -> list[list[SubbandSession]]:
    """Flat grey 128 comes first. A picture goes by its pixels, so a renamed one is the same."""
    groups: dict[str, list[SubbandSession]] = {}
    for session in sorted(sessions, key=lambda session: session.setup.background is not None):
        background = session.setup.background
        groups.setdefault(background.checksum if background else "", []).append(session)
    return list(groups.values())


def _check_comparable(sessions: Sequence[AnySession]) -> None:
    if not any(isinstance(session.setup, SubbandSetup) for session in sessions):
        raise InputError(f"{sessions[0].folder}: it is a validation, which has no table. Use analyze_validation.")
    for session in sessions:
        if not isinstance(session.setup, SubbandSetup) or session.setup.protocol.jnd != sessions[0].setup.protocol.jnd:
            raise InputError(
                f"{session.folder}: it is another kind of session, or of another JND. Analyse it separately."
            )
    pooling.check_comparable(
        [
            Table({}, str(s.folder), s.setup.chain, ppd=s.setup.display.ppd, dead_zone=s.setup.dead_zone)
            for s in sessions
        ]
    )


def _names_apart(groups: Sequence[Sequence[SubbandSession]]) -> list[int | str | None]:
    """Two different pictures may have had one name."""
    backgrounds = [own[0].setup.background for own in groups]
    names = [background.in_table if background else None for background in backgrounds]
    return [
        f"{name} ({background.checksum})" if background and names.count(name) > 1 else name
        for name, background in zip(names, backgrounds, strict=True)
    ]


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
    """Turn threshold sessions into a table. Sessions under one observer's name are joined, and backgrounds are
    kept apart.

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
    choices = Choices(pool, filler, fill_from, use_fit, sigmoid, criterion, len(sessions))
    groups = by_background(sessions)
    return Analysis([
        find_table(own, choices._replace(background=name), notes if own is groups[0] else [])
        for own, name in zip(groups, _names_apart(groups), strict=True)
    ])  # fmt: skip
