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
from vtlab.analysis.subbands.contrast import contrast_scale
from vtlab.analysis.subbands.measure_again import measure_again
from vtlab.analysis.subbands.methods import methods_paragraphs
from vtlab.analysis.subbands.opening import finding, table_criterion
from vtlab.chain.distortion import psnr
from vtlab.data.subbands import ALL_SUBBANDS, COMPONENTS, REVERSIBLE, parse_subband
from vtlab.data.table_files import BUILT_IN_TABLES, DEFAULT_TABLE, load_table
from vtlab.data.tables import STANDARD_DEAD_ZONE, background_name
from vtlab.data.text import counted
from vtlab.inference.subband_evidence import scored_level
from vtlab.vt_encoder.arrays import measure

if TYPE_CHECKING:
    from collections.abc import Sequence

    from vtlab.analysis.subbands.conditions import ConditionResult
    from vtlab.analysis.subbands.findings import Findings
    from vtlab.analysis.subbands.masking import Elevation

_SUBBANDS_A_PAGE = 12
_PLOT_INCHES, _X_AXIS_INCHES, _TITLE_INCHES, _CONTRAST_AXIS_INCHES = 0.95, 0.42, 0.28, 0.3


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
            f"These subbands were not measured here, and come from {findings.filler.name} ({findings.filler.source}): "
            f"{', '.join(filled)}."
        )
    if missing := len(ALL_SUBBANDS) - len(table.thresholds):
        report.text(
            f"The table lacks {counted(missing, 'subband')} that the encoder needs. Measure the rest, or analyse again "
            "with --fill-from TABLE to take them from another table."
        )
    heat_map = plot_style.figure(2.2)
    plots.plot_heat_map(table, heat_map.subplots())
    report.figure(
        "table",
        heat_map,
        f"Each cell gives the step that is picked out {table_criterion(findings):.0%} of the time, in 8-bit code "
        "values. Where steps must be whole numbers, it is rounded down. "
        "A smaller number means that the eye is more sensitive there. "
        "∞ means that even the largest step did not reach 75%, and a dash means that the subband was not measured.",
    )
    curves = plot_style.figure(3.4)
    for component, ax in zip(COMPONENTS, curves.subplots(1, 3, sharey=True), strict=True):
        plots.plot_against_frequency(table, component, ax).label_outer()
    behind = "the three observers of Liu et al. 2020" if table.chain == REVERSIBLE else "the Arizona 9/7 table"
    caption = (
        "The same thresholds, from coarse detail on the left to fine detail on the right. Vertical lines are 95% "
        f"intervals, and the grey lines show {behind}. Points above the break in the axis are infinite."
    )
    report.figure("thresholds", curves, caption)


def _sample(report: Report, findings: Findings) -> None:
    table = findings.table
    report.heading("On a sample image")
    if table.dead_zone != STANDARD_DEAD_ZONE:
        report.text("No sample is shown, because this table is for a variable dead zone, which the encoder cannot use.")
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
        f"Each crop shows the first layer of a file made with the guarded rule, at full size. The picture is {credit}.",
    )


def _flags(report: Report, findings: Findings, folder: Path) -> None:
    report.heading("Flags")
    report.items(findings.flags, alarming=True)
    if not findings.flags:
        report.text("No flags were raised. The answers show no sign of guessing or of a habit that would spoil them.")
    if findings.notes:
        report.text("Please also read these notes:")
        report.items(findings.notes)
    if commands := measure_again(findings, folder):
        report.text("Run these commands to measure the doubtful subbands again and remake the table:")
        report.commands(commands)
        if any(
            s.setup.simulated_from and s.setup.simulated_from.name not in BUILT_IN_TABLES for s in findings.sessions
        ):
            report.text("If the simulated observer's table is in another folder, give its full path after --simulate.")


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
    by_subband = [[result for result in findings.conditions if result.condition.subband == name] for name in subbands]
    has_contrast = any(map(contrast_scale, by_subband))
    above = _TITLE_INCHES + (_CONTRAST_AXIS_INCHES if has_contrast else 0)
    row_inches = above + _PLOT_INCHES + _X_AXIS_INCHES
    height = 0.15 + 0.2 * math.ceil(len(names) / 4) + row_inches * rows
    page = plot_style.figure(height, automatic_layout=False)  # which is slow with this many axes
    page.subplots_adjust(0.06, _X_AXIS_INCHES / height, 0.99, (row_inches * rows - above) / height, wspace=0.33)
    page.subplots_adjust(hspace=(above + _X_AXIS_INCHES) / _PLOT_INCHES)
    for index, (subband, results) in enumerate(zip(subbands, by_subband, strict=True)):
        styles = [names.index(series(result)) for result in results]
        curve = plots.plot_curves(results, page.add_subplot(rows, 4, 2 * index + 1), styles)
        plots.plot_tracks(results, page.add_subplot(rows, 4, 2 * index + 2), styles)
        title = subband + (" and LH" if results[0].condition.with_lh else "")
        step = findings.table[subband].step
        answers = [trial.correct for result in results for trial in result.trials]
        verdict = (
            f"did not reach 75% ({answers.count(True)} of {len(answers)} right)"
            if math.isinf(step)
            else f"threshold {cell_text(step)} (step, in code values)"
        )
        title_y = 1 + (_CONTRAST_AXIS_INCHES / _PLOT_INCHES if curve.child_axes else 0)
        curve.set_title(f"{title}: {verdict}", loc="left", y=title_y, fontweight="bold")
    handles = [
        Line2D([], [], **plot_style.style(index), label=plot_style.literal(name)) for index, name in enumerate(names)
    ]
    page.legend(handles=handles, loc="upper center", ncols=4, frameon=False)
    caption = (
        "Each subband has two plots. The left one shows how often each size of error was picked out, with larger "
        "points for more trials, and the psychometric curve. The dashed line marks the threshold, and the bar is its "
        "95% interval. The dotted lines mark guessing and the share of right answers that defines the threshold. "
        "The right plot shows the step of each trial, with × for a wrong answer."
    )
    if findings.use_fit:
        caption += (
            " The titles give the fitted thresholds that went into the table. The dashed lines and the bars are the "
            "procedure's own results, for 75% correct."
        )
    if has_contrast:
        caption += (
            " The top axis gives the RMS contrast within the square that the pattern covers, from the display's "
            "calibration. Only luminance (Y) subbands have it, because the calibration does not give colour contrast."
        )
    report.figure(f"subbands-{number}", page, caption)


def _contrast_percent(results: Sequence[ConditionResult], step: float) -> float | None:
    """At the threshold, where the display's calibration gives it."""
    contrast = contrast_scale(results)
    if contrast is None or math.isinf(step):
        return None
    return float(f"{contrast.percent_at(math.exp(scored_level(results[0].scale, step))):.2g}")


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
            "threshold (code values)": entry.step,
            "rise per unit of variance": entry.slope or None,
            "95% interval": " to ".join(cell_text(end) for end in (entry.ci_low, entry.ci_high) if end is not None),
            "RMS contrast at threshold (%)": None if entry.slope else _contrast_percent(results, entry.step),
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
        "A background can hide a pattern, which is called masking. Each point shows how much more error was needed to "
        "reach the threshold on a background than on flat grey, in decibels (dB). At 6 dB twice the error is needed, "
        "and at 0 dB there is no masking."
    )
    drawing = plot_style.figure(3.8)
    plots.plot_elevations(rows, drawing.subplots())
    caption = (
        "Lines are 95% intervals. An arrow at ∞ means that a threshold lay beyond the steps that were shown, so the "
        "interval has no end on that side, and its point is only a limit. If both ends are unknown, no point is drawn."
    )
    report.figure("masking", drawing, caption)
    if any(row.source == "simulated" for row in rows):
        report.text(
            "A simulated observer follows the model, so its agreement with the prediction says nothing of people."
        )
    if not all(row.same_observers for row in rows):
        report.text("Grey and the background were seen by different observers. The intervals allow for that.")
    headings = {"elevation_db": "elevation (dB)", "ci_low": "from", "ci_high": "to", "predicted_db": "predicted (dB)"}
    report.table(pd.DataFrame(rows)[["background", "subband", *headings, "observers"]].rename(columns=headings))


def threshold_report(findings: Findings, folder: Path, masking: Sequence[Elevation] = ()) -> Report:
    table = findings.table
    ground = "" if table.background is None else f" on {background_name(table.background)}"
    report = Report(f"Visibility thresholds{ground}, {table.chain} chain", source_banner(table.source))
    see_masking = " The section on masking compares the backgrounds." if masking else ""
    report.finding(finding(findings) + see_masking)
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
    if any(contrast_scale([result]) for result in findings.conditions):
        report.text(
            "Contrast is given only for luminance (Y) subbands, and only where the threshold lies between the finest "
            "and the largest step that can be shown."
        )
    subbands = sorted(
        {r.condition.subband for r in findings.conditions}, key=lambda s: ALL_SUBBANDS.index(parse_subband(s))
    )
    with matplotlib.rc_context({"font.size": 7}):
        for start in range(0, len(subbands), _SUBBANDS_A_PAGE):
            _subband_page(report, findings, subbands[start : start + _SUBBANDS_A_PAGE], start // _SUBBANDS_A_PAGE + 1)
    return report
