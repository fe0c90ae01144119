"""The report on validation sessions. After its finding comes the worst case, which an average would hide."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from vtlab.analysis import plot_style
from vtlab.analysis.pictures.comparison import EVERYONE, Comparison, highest, stored_patches
from vtlab.analysis.pictures.groups import group_labels
from vtlab.analysis.pictures.standouts import FALSE_ALARM_RISK, HARMLESS_RATE
from vtlab.analysis.pictures.verdicts import ABOVE, BELOW, IDENTICAL, MIXED, MOST_FLAGGED_SHARE
from vtlab.analysis.reports.document import Report, source_banner
from vtlab.analysis.reports.methods import sessions_paragraph
from vtlab.analysis.reports.phrases import INTERVAL_HEADINGS, flag_warning, observers_of
from vtlab.data.tables import weakest_source
from vtlab.inference.psychometric import CRITERION

_IMAGES_WITH_PATCHES = 2  # for each encoder
_MOST_PLOTTED_ROWS = 40
_HEADINGS = {
    "n_correct": "right",
    "n_total": "trials",
    "rate": "share right",
    **INTERVAL_HEADINGS,
    "above_chance": "clearly above guessing",
    "sd_between_observers": "standard deviation between observers",
    "patch_rms_error": "RMS error of the worst patch (code values)",
}
_ANALYSIS = (
    "Intervals are exact binomial ones (Clopper and Pearson 1934). They treat every trial as independent, so they hold "
    "for these images and observers and not for a population. Trials whose pictures were identical were not counted. "
    "To find cases that an average would hide, each image, each observer and each observer on each image was tested "
    f"against a true rate of {HARMLESS_RATE:.0%}. A Bonferroni correction limited false alarms to about "
    f"{FALSE_ALARM_RISK:.0%} of studies. If the average was under 75%, but one such case was significant and reached "
    '75%, the verdict was "mixed". Otherwise the verdict was "below 75%" if the whole interval lay below 75%. That had '
    "to hold both with and without the sessions whose answers were in doubt, and at most "
    f"{MOST_FLAGGED_SHARE:.0%} of the observers could be flagged."
)
_VERDICTS = (
    '"below 75%" means that the whole 95% interval lies below 75% correct, so the error is under the threshold.',
    '"above 75%" means that the whole 95% interval lies above 75% correct, so the error is visible.',
    '"mixed" means that the average is under 75%, but some image or observer reached 75% by more than luck.',
    '"undecided" means that the interval includes 75%, or that the answers are in doubt or could be luck.',
    '"identical" means that the pictures did not differ, so the trials tested nothing.',
)


def _count(row: Any) -> str:
    return f"{row.n_correct} of {row.n_total} ({row.rate:.0%}; 95% interval {row.ci_low:.0%} to {row.ci_high:.0%})"


def _encoder_finding(comparison: Comparison, encoder: str) -> str:
    overall = comparison.rates[comparison.rates.encoder == encoder].groupby("colour").tail(1)
    tested = overall[overall.verdict != IDENTICAL]
    if tested.empty:
        return f"{encoder} was not tested, because its pictures were identical to the originals."
    images = comparison.images[(comparison.images.encoder == encoder) & (comparison.images.verdict != IDENTICAL)]
    observers = comparison.observers[comparison.observers.encoder == encoder]
    right, total = tested.n_correct.sum(), tested.n_total.sum()
    score = (
        f"It was picked out in {right} of {total} trials ({right / total:.0%}), where guessing gives "
        f"{1 / comparison.setup.alternatives:.0%} and the threshold is 75%."
    )
    if tested.verdict.nunique() > 1:
        apart = " and ".join(f'"{row.verdict}" for {row.colour}' for row in tested.itertuples())
        score += f" Grey and colour images are judged apart, and the verdict is {apart}."
    who = observers_of(comparison.sessions)
    if (tested.verdict == ABOVE).all():
        return f"For {who}, the compression by {encoder} was visible. {score}"
    if {ABOVE, MIXED} & {*tested.verdict, *images.verdict, *observers.verdict}:
        return f"For {who}, the compression by {encoder} was visible in some cases. {score}"
    if not (tested.verdict == BELOW).all():
        return f"For {who}, these trials leave it open whether the compression by {encoder} is visible. {score}"
    below = f"For {who}, the compression by {encoder} stayed below the threshold on average. {score}"
    if left_open := (images.verdict != BELOW).sum():
        return f"{below} More trials are needed to say the same of {left_open} of the {len(images)} images."
    return below


def _findings(comparison: Comparison) -> list[str]:
    """One for each encoder."""
    findings = [_encoder_finding(comparison, encoder) for encoder in sorted(set(comparison.rates.encoder))]
    findings[-1] += flag_warning(comparison.flags)
    return findings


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
            else f"Guessing ({chance:.0%}) could explain that, but a faint error may still be seen at times."
        )
        reason = f" ({whole.reason})" if isinstance(whole.reason, str) else ""
        yield f"{encoder}, {colour} images{who}: {_count(whole)}, {whole.verdict}{reason}. {against_chance}"
    for encoder, images in comparison.images[comparison.images.verdict != IDENTICAL].groupby("encoder"):
        if len(rest := images[images.verdict != ABOVE]):
            fewest, most = images.n_total.min(), images.n_total.max()
            left_open = (rest.verdict != BELOW).sum()
            yield (
                f"{encoder}: each image had {fewest if fewest == most else f'{fewest} to {most}'} trials, so the true "
                f"rate for {rest.image[rest.ci_high.idxmax()]} could be as high as {rest.ci_high.max():.0%}. "
                + (
                    f"{left_open} of {len(images)} images have no clear verdict of their own. A verdict takes about "
                    "40 trials if the true rate is 50%, and about 300 if it is 68% or 82%."
                    if left_open
                    else "Every image has a clear verdict of its own."
                )
            )


def _patches(report: Report, comparison: Comparison) -> None:
    for encoder, images in comparison.images[comparison.images.verdict != IDENTICAL].groupby("encoder"):
        for row in highest(images).head(_IMAGES_WITH_PATCHES).itertuples():
            if not (panels := stored_patches(comparison.sessions, encoder, row.image)):
                report.text(
                    f"No patch of {row.image} is stored. Run its 'vtlab validate' command again to add the patches; "
                    "a finished session shows no more trials."
                )
                break
            caption = (
                f"This is the most damaged patch of {row.image}, at full size. "
                f"The image was picked out in {row.n_correct} of {row.n_total} trials."
            )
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
    ax.set(xlim=(0, 1.02), ylim=(len(rows) - 0.5, -0.5), xlabel="correct answers (%)")
    ax.xaxis.set_major_locator(ticker.MultipleLocator(0.25))
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0, symbol=""))
    return ax


def _rates(report: Report, comparison: Comparison, rows: pd.DataFrame, by: str, name: str) -> None:
    shown = rows.dropna(axis=1, how="all").replace({"above_chance": {"not shown": "no"}})
    report.table(shown.rename(columns=_HEADINGS))
    plotted = rows.head(_MOST_PLOTTED_ROWS)
    figure = plot_style.figure(height_inches=1.0 + 0.24 * len(plotted))
    _plot_rates(plotted, by, 1 / comparison.setup.alternatives, figure.subplots())
    caption = (
        "Each point is the share of right answers, and its line is the 95% interval. "
        "The dotted line marks guessing, and the solid line marks the threshold of 75%."
    )
    report.figure(name, figure, caption)


def _section(report: Report, comparison: Comparison, prefix: str, suffix: str) -> None:
    report.heading(f"{prefix}The worst case")
    report.quote(comparison.setup.display.describe())
    report.items(headlines(comparison))
    _patches(report, comparison)
    report.heading(f"{prefix}On average, and what that leaves open")
    report.items(_limits(comparison))
    report.heading(f"{prefix}What the verdicts mean")
    report.items(_VERDICTS)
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
    labelled = list(zip(comparisons, group_labels(len(comparisons)), strict=True))
    for comparison, (prefix, _) in labelled:
        for finding in _findings(comparison):
            report.finding(prefix + finding)
    report.cautions(flags, [*own_notes, *notes])
    for comparison, (prefix, suffix) in labelled:
        _section(report, comparison, prefix, suffix)
    return report
