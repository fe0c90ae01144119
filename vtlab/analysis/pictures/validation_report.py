"""The report on validation sessions. It leads with the worst case, which an average would hide."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from vtlab.analysis import plot_style
from vtlab.analysis.pictures.comparison import EVERYONE, Comparison, highest, stored_patches
from vtlab.analysis.pictures.groups import group_labels
from vtlab.analysis.pictures.standouts import FALSE_ALARM_RISK, HARMLESS_RATE
from vtlab.analysis.pictures.verdicts import ABOVE, BELOW, IDENTICAL, MOST_FLAGGED_SHARE
from vtlab.analysis.reports.document import Report, source_banner
from vtlab.analysis.reports.methods import sessions_paragraph
from vtlab.data.tables import weakest_source
from vtlab.inference.psychometric import CRITERION

_IMAGES_WITH_PATCHES = 2  # for each encoder
_MOST_PLOTTED_ROWS = 40
_ANALYSIS = (
    "Intervals are exact binomial ones (Clopper and Pearson 1934). They treat every trial as independent, so they hold "
    "for these images and observers and not for a population. Trials whose pictures were identical were not counted. "
    "Every image, observer and pair of the two was tested against a true rate of "
    f"{HARMLESS_RATE:.0%}, with a Bonferroni correction that allows a false alarm in about {FALSE_ALARM_RISK:.0%} of "
    "studies. Where the average was under 75% but one of them passed this test and reached 75%, the verdict was "
    '"mixed". Otherwise a rate is "below 75%" if '
    "its whole interval is, both with and without the sessions whose answers are in doubt, and if at most "
    f"{MOST_FLAGGED_SHARE:.0%} of its observers are flagged."
)


def _count(row: Any) -> str:
    return f"{row.n_correct} of {row.n_total} ({row.rate:.0%}; 95% interval {row.ci_low:.0%} to {row.ci_high:.0%})"


def headlines(comparison: Comparison) -> Iterator[str]:
    for encoder, images in comparison.images.groupby("encoder"):
        worst = highest(images).iloc[0]
        if worst.verdict == IDENTICAL:
            yield f"{encoder}: {IDENTICAL}. The pictures that were shown did not differ, so the encoder was not tested."
            continue
        best = highest(comparison.observers[comparison.observers.encoder == encoder]).iloc[0]
        yield (
            f"{encoder}: the worst image is {worst.image}, picked {_count(worst)}: {worst.verdict}. "
            f"The most sensitive observer is {best.observer}, with {_count(best)}: {best.verdict}."
            + " Above 75% means that the compression is visible."
            * (ABOVE in (worst.verdict, best.verdict))
        )


def _limits(comparison: Comparison) -> Iterator[str]:
    """What the average can and cannot say."""
    chance, rates = 1 / comparison.setup.alternatives, comparison.rates
    for (encoder, colour), rows in rates.groupby(["encoder", "colour"]):
        whole = rows.iloc[-1]
        if whole.verdict == IDENTICAL:
            yield f"{encoder}, {colour} images: {IDENTICAL}, so the answers say nothing about the encoder."
            continue
        who = f", {EVERYONE}" if len(rows) > 1 else ""
        against_chance = (
            f"That is above chance ({chance:.0%}), so some error is seen."
            if whole.above_chance == "yes"
            else f"That is not shown to be above chance ({chance:.0%}), which does not show that nothing is seen."
        )
        reason = f" ({whole.reason})" if isinstance(whole.reason, str) else ""
        yield f"{encoder}, {colour} images{who}: {_count(whole)}, {whole.verdict}{reason}. {against_chance}"
    for encoder, images in comparison.images[comparison.images.verdict != IDENTICAL].groupby("encoder"):
        if len(rest := images[images.verdict != ABOVE]):
            fewest, most = images.n_total.min(), images.n_total.max()
            left_open = (rest.verdict != BELOW).sum()
            yield (
                f"{encoder}: {fewest if fewest == most else f'{fewest} to {most}'} trials an image cannot rule out a "
                f"rate of {rest.ci_high.max():.0%} for {rest.image[rest.ci_high.idxmax()]}. "
                + (
                    f"{left_open} of {len(images)} images have no clear verdict of their own. That takes about "
                    "40 trials at a true rate of 50%, and about 300 at 68% or 82%."
                    if left_open
                    else "Every image has a clear verdict of its own."
                )
            )


def _patches(report: Report, comparison: Comparison) -> None:
    for encoder, images in comparison.images.groupby("encoder"):
        for row in highest(images).head(_IMAGES_WITH_PATCHES).itertuples():
            if not (panels := stored_patches(comparison.sessions, encoder, row.image)):
                report.text(
                    f"No patch of {row.image} is stored. Run its 'vtlab validate' command again to add the patches; "
                    "a finished session shows no more trials."
                )
                break
            caption = f"{row.image}, picked {row.n_correct} of {row.n_total}: its most damaged patch, at 1:1."
            report.crops(dict(zip(("original", f"decoded: {encoder}"), panels, strict=True)), caption)


def _plot_rates(rows: pd.DataFrame, by: str, chance: float, ax: Axes) -> Axes:
    encoders = sorted(set(rows.encoder))
    for place, row in enumerate(rows.itertuples()):
        look = plot_style.style(encoders.index(row.encoder))
        ax.errorbar(row.rate, place, xerr=[[row.rate - row.ci_low], [row.ci_high - row.rate]], **look)
    ax.set_yticks(
        range(len(rows)), [plot_style.literal(f"{row.encoder}: {getattr(row, by)}"[-70:]) for row in rows.itertuples()]
    )
    ax.axvline(chance, **plot_style.GUIDE)
    ax.axvline(CRITERION, color="black", linewidth=0.8)
    ax.set(xlim=(0, 1.02), ylim=(len(rows) - 0.5, -0.5), xlabel="rate of correct choice")
    return ax


def _rates(report: Report, comparison: Comparison, rows: pd.DataFrame, by: str, name: str) -> None:
    report.table(rows.dropna(axis=1, how="all"))
    plotted = rows.head(_MOST_PLOTTED_ROWS)
    figure = plot_style.figure(height_inches=1.0 + 0.24 * len(plotted))
    _plot_rates(plotted, by, 1 / comparison.setup.alternatives, figure.subplots())
    report.figure(name, figure, "Rates with exact 95% intervals, against chance (dotted) and 75%.")


def _section(report: Report, comparison: Comparison, prefix: str, suffix: str) -> None:
    report.heading(f"{prefix}The worst case")
    report.quote(comparison.setup.display.describe())
    report.items(headlines(comparison))
    _patches(report, comparison)
    report.heading(f"{prefix}On average, and what that leaves open")
    report.items(_limits(comparison))
    for colour, rows in comparison.rates.groupby("colour", sort=False):
        report.heading(f"{prefix}Each observer: {colour} images")
        _rates(report, comparison, rows.drop(columns="colour"), "observer", f"rates-{colour}{suffix}")
    report.heading(f"{prefix}Each image")
    _rates(report, comparison, highest(comparison.images), "image", f"images{suffix}")
    report.heading(f"{prefix}Method")
    report.text(sessions_paragraph(comparison.sessions))
    report.text(_ANALYSIS)
    report.references()


def validation_report(comparisons: Sequence[Comparison], notes: Sequence[str]) -> Report:
    source = weakest_source(comparison.setup.source for comparison in comparisons)
    report = Report("Validation against the originals", source_banner(source))
    flags = [flag for comparison in comparisons for flag in comparison.flags]
    own_notes = [note for comparison in comparisons for note in comparison.notes]
    report.cautions(flags, [*own_notes, *notes])
    for comparison, (prefix, suffix) in zip(comparisons, group_labels(len(comparisons)), strict=True):
        _section(report, comparison, prefix, suffix)
    return report
