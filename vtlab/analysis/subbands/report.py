"""The report on threshold sessions."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
import pandas as pd
from matplotlib.lines import Line2D

from vtlab.analysis import plot_style
from vtlab.analysis.reports.document import Report, cell_text, source_banner
from vtlab.analysis.reports.sample_photograph import sample_photograph
from vtlab.analysis.subbands import plots, pooling
from vtlab.analysis.subbands.measure_again import measure_again
from vtlab.analysis.subbands.methods import methods_paragraphs
from vtlab.chain.distortion import psnr
from vtlab.data.subbands import ALL_SUBBANDS, COMPONENTS, REVERSIBLE, parse_subband
from vtlab.data.table_files import BUILT_IN_TABLES, DEFAULT_TABLE, load_table
from vtlab.data.tables import STANDARD_DEAD_ZONE, background_name
from vtlab.vt_encoder.arrays import measure

if TYPE_CHECKING:
    from collections.abc import Sequence

    from vtlab.analysis.subbands.conditions import ConditionResult
    from vtlab.analysis.subbands.findings import Findings
    from vtlab.analysis.subbands.masking import Elevation

_SUBBANDS_A_PAGE = 16


def _overview(report: Report, findings: Findings) -> None:
    table = findings.table
    report.heading("Thresholds")
    filled = [
        str(subband)
        for subband in table.thresholds
        if findings.filler and findings.origin_of(subband) == findings.filler.name
    ]
    if filled and findings.filler:
        report.text(
            f"Not measured here, and taken from {findings.filler.name} ({findings.filler.source}): {', '.join(filled)}."
        )
    if missing := len(ALL_SUBBANDS) - len(table.thresholds):
        report.text(
            f"{missing} subbands were not measured. The encoder needs them: complete the table with --fill-from."
        )
    heat_map = plot_style.figure(1.9)
    plots.plot_heat_map(table, heat_map.subplots())
    report.figure(
        "table",
        heat_map,
        "The largest quantizer step that is picked out less than 75% of the time, in 8-bit code values. "
        "∞ means that even the largest step did not reach 75%.",
    )
    curves = plot_style.figure(3.4)
    for component, ax in zip(COMPONENTS, curves.subplots(1, 3, sharey=True), strict=True):
        plots.plot_against_frequency(table, component, ax).label_outer()
    behind = "the three observers of Liu et al. 2020" if table.chain == REVERSIBLE else "the Arizona 9/7 table"
    report.figure("thresholds", curves, f"Thresholds with 95% intervals. In grey: {behind}.")


def _sample(report: Report, findings: Findings) -> None:
    table = findings.table
    report.heading("On a sample image")
    if table.dead_zone != STANDARD_DEAD_ZONE:
        report.text("This table is for a variable dead zone, which the Part 1 encoder cannot use.")
        return
    pixels, credit = sample_photograph()
    published = load_table(DEFAULT_TABLE if table.chain == REVERSIBLE else "arizona97")
    complete = dataclasses.replace(table, thresholds={**published.thresholds, **table.thresholds})
    name = "this table" + (f", completed from {published.name}" if len(table.thresholds) < len(ALL_SUBBANDS) else "")
    tables = {name: complete, published.name: published, DEFAULT_TABLE: load_table(DEFAULT_TABLE)}
    results = {label: measure(pixels, t) for label, t in tables.items()}
    rows = [
        {"table": label, "bytes": m.size_bytes, "bits per pixel": m.bits_per_pixel, "PSNR (dB)": psnr(pixels, m.pixels)}
        for label, m in results.items()
    ]
    report.table(pd.DataFrame(rows))
    crops = {"original": pixels, **{label: m.pixels for label, m in results.items()}}
    report.crops(
        {label: image[130:350, 150:370] for label, image in crops.items()},
        f"The first layer under the guarded rule, at 1:1: {credit}.",
    )


def _flags(report: Report, findings: Findings, folder: Path) -> None:
    report.heading("Flags")
    report.items(findings.flags, alarming=True)
    if not findings.flags:
        report.text("No flags: the answers show no sign of guessing or of a harmful habit, and support every entry.")
    report.items(findings.notes)
    if commands := measure_again(findings, folder):
        report.text("To measure the doubtful subbands again, and then make the table anew:")
        report.commands(commands)
        if any(
            s.setup.simulated_from and s.setup.simulated_from.name not in BUILT_IN_TABLES for s in findings.sessions
        ):
            report.text("A session keeps only the name of a simulated table. If it lies in another folder, add that.")


def _sessions(report: Report, findings: Findings) -> None:
    report.heading("Sessions")
    rows = []
    for session in findings.sessions:
        catches = [trial.correct for trial in session.catch_trials]
        rows.append({
            "observer": session.setup.observer,
            "folder": str(session.folder),
            "source": session.setup.source,
            "procedure": session.setup.procedure.name,
            "sittings": len(session.sittings),
            "main trials": len(session.main_trials),
            "catch trials right": f"{sum(catches)} of {len(catches)}",
            "excluded": ", ".join(session.exclusions) or None,
        })  # fmt: skip
    report.table(pd.DataFrame(rows).dropna(axis=1, how="all"))


def _subband_page(report: Report, findings: Findings, subbands: list[str], number: int) -> None:
    def series(result: ConditionResult) -> str:
        several = len(result.sessions[0].setup.protocol.variances) > 1
        twin = sum(observer.name == result.observer for observer in findings.observers) > 1
        name = result.observer[:40] + (f" ({result.sessions[0].setup.source})" if twin else "")
        return name + (f", variance {result.condition.variance:g}" if several else "")

    names = list(dict.fromkeys(map(series, findings.conditions)))
    rows = math.ceil(len(subbands) / 2)
    height = 0.55 + 0.2 * math.ceil(len(names) / 4) + 1.4 * rows
    page = plot_style.figure(height, automatic_layout=False)  # which is slow with this many axes
    page.subplots_adjust(0.06, 0.45 / height, 0.99, (0.15 + 1.4 * rows) / height, wspace=0.33, hspace=0.62)
    for index, subband in enumerate(subbands):
        results = [result for result in findings.conditions if result.condition.subband == subband]
        styles = [names.index(series(result)) for result in results]
        curve = plots.plot_curves(results, page.add_subplot(rows, 4, 2 * index + 1), styles)
        track = plots.plot_tracks(results, page.add_subplot(rows, 4, 2 * index + 2), styles)
        title = subband + (" and LH" if results[0].condition.with_lh else "")
        step = findings.table[subband].step
        answers = [trial.correct for result in results for trial in result.trials]
        verdict = (
            f"did not reach 75% ({answers.count(True)} of {len(answers)} right)"
            if math.isinf(step)
            else f"threshold {cell_text(step)}"
        )
        curve.set_title(f"{title}: {verdict}", loc="left", y=1, fontweight="bold")
        if index < len(subbands) - 2:
            curve.set_xlabel("")
            track.set_xlabel("")
    handles = [
        Line2D([], [], **plot_style.style(index), label=plot_style.literal(name)) for index, name in enumerate(names)
    ]
    page.legend(handles=handles, loc="upper center", ncols=4, frameon=False)
    caption = (
        "Left: the answers, the curve that the Bayesian procedure concluded (after any other, the fit), the 95% "
        "interval as a bar, and the entry dashed. Right: the track, with × for a wrong answer."
    )
    report.figure(f"subbands-{number}", page, caption)


def _values(findings: Findings) -> pd.DataFrame:
    rows = []
    for subband, entry in findings.table.thresholds.items():
        if not (steps := findings.observed(subband)):
            continue
        results = findings.of(subband)
        notes = [f"{result.observer}: {result.doubt.text}" for result in results if result.doubt]
        for result in results if findings.use_fit else ():
            notes += [f"{result.observer}: {warning}" for warning in result.fit.warnings]
        fits = [
            f"{r.fitted.real_step:.3g}" if r.fitted else "–" for r in results if r.concluded is None or findings.use_fit
        ]
        people = pooling.interval_over_observers(steps, pooling.parse_method(findings.pool), findings.table.chain)
        rows.append({
            "subband": str(subband),
            "threshold": entry.step,
            "slope": entry.slope or None,
            "95% interval": " to ".join(cell_text(end) for end in (entry.ci_low, entry.ci_high) if end is not None),
            "each observer": ", ".join(map(cell_text, steps)) if len(steps) > 1 else None,
            "spread (octaves)": pooling.spread_octaves(steps),
            "95% interval over observers": people and " to ".join(map(cell_text, people)),
            "trials": entry.trials,
            "fitted step": ", ".join(fits) or None,
            "note": "; ".join(notes) or None,
        })  # fmt: skip
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _masking(report: Report, rows: Sequence[Elevation]) -> None:
    report.heading("Masking")
    report.text(
        "A background can hide a pattern, which is called masking. Each point is the error at threshold on a "
        "background over that on flat grey, in decibels (dB). "
        "At 6 dB twice the error is needed, and at 0 there is no masking."
    )
    drawing = plot_style.figure(3.8)
    plots.plot_elevations(rows, drawing.subplots())
    caption = (
        "Lines are 95% intervals. An arrow means that a threshold lay beyond the steps that were shown, so the "
        "interval "
        "has no end on that side. A subband has no point if that is so on both sides."
    )
    report.figure("masking", drawing, caption)
    if any(row.source == "simulated" for row in rows):
        report.text(
            "A simulated observer follows the model, so its agreement with the prediction says nothing of people."
        )
    if not all(row.same_observers for row in rows):
        report.text("Other people saw grey than saw the background. The intervals allow for how much people differ.")
    headings = {"elevation_db": "elevation (dB)", "ci_low": "from", "ci_high": "to", "predicted_db": "predicted (dB)"}
    report.table(pd.DataFrame(rows)[["background", "subband", *headings, "observers"]].rename(columns=headings))


def threshold_report(findings: Findings, folder: Path, masking: Sequence[Elevation] = ()) -> Report:
    table = findings.table
    ground = "" if table.background is None else f" on {background_name(table.background)}"
    report = Report(f"Visibility thresholds{ground}, {table.chain} chain", source_banner(table.source))
    for conditions in dict.fromkeys(session.setup.display.describe() for session in findings.sessions):
        report.quote(conditions)
    _flags(report, findings, folder)
    _overview(report, findings)
    if masking:
        _masking(report, masking)
    _sessions(report, findings)
    _sample(report, findings)
    report.heading("Methods")
    for paragraph in methods_paragraphs(findings):
        report.text(paragraph)
    report.references()
    report.heading("Each subband")
    report.table(_values(findings))
    subbands = sorted(
        {r.condition.subband for r in findings.conditions}, key=lambda s: ALL_SUBBANDS.index(parse_subband(s))
    )
    with matplotlib.rc_context({"font.size": 7}):
        for start in range(0, len(subbands), _SUBBANDS_A_PAGE):
            _subband_page(report, findings, subbands[start : start + _SUBBANDS_A_PAGE], start // _SUBBANDS_A_PAGE + 1)
    return report
