"""The report on a search. It opens with the answer, and gives the setting that holds for everyone."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vtlab.analysis import plot_style
from vtlab.analysis.pictures import codec_sections
from vtlab.analysis.pictures.conclusions import answer
from vtlab.analysis.pictures.groups import group_labels
from vtlab.analysis.pictures.safe_tolerance import Advice
from vtlab.analysis.pictures.sizes import Study
from vtlab.analysis.pictures.tolerances import ImageTolerance, Search
from vtlab.analysis.reports.document import Report, source_banner
from vtlab.analysis.reports.methods import sessions_paragraph
from vtlab.analysis.reports.phrases import INTERVAL_HEADINGS
from vtlab.data.subbands import REVERSIBLE
from vtlab.data.tables import weakest_source
from vtlab.inference.methods import search_model_methods

_MOST_PLOTTED_IMAGES = 40
_PAST_ENDS = 2  # where 0 and infinity are drawn
_MOST_OPEN_ROWS = 24


def _plot_interval(cell: ImageTolerance, row: float, ends: tuple[float, float], look: dict, ax: Axes) -> None:
    low, middle, high = (min(max(x, ends[0]), ends[1]) for x in (cell.ci_low, cell.tolerance or 0, cell.ci_high))
    ax.plot([low, high], [row, row], color=look["color"], linewidth=1, linestyle=":" if cell.tolerance is None else "-")
    if cell.tolerance is not None:
        marker = {0: "<", math.inf: ">"}.get(cell.tolerance, look["marker"])
        ax.plot(middle, row, color=look["color"], marker=marker, markersize=look["markersize"])


def _tolerance_ticks(ax: Axes, cells: Sequence[ImageTolerance], ends: tuple[float, float]) -> None:
    """Where an interval has no end, the axis is broken, and 0 or ∞ stands beyond the break."""
    plot_style.plain_log_ticks(ax.xaxis, most=7)
    low, high = max(ax.get_xlim()[0], ends[0] * _PAST_ENDS), min(ax.get_xlim()[1], ends[1] / _PAST_ENDS)
    labels = {tick: f"{tick:g}" for tick in ax.get_xticks() if low <= tick <= high}
    if any(cell.ci_low == 0 for cell in cells):
        labels[ends[0]] = "0"
        plot_style.break_axis(ax, ends[0] * math.sqrt(_PAST_ENDS), "x")
    if any(math.isinf(cell.ci_high) for cell in cells):
        labels[ends[1]] = "∞"
        plot_style.break_axis(ax, ends[1] / math.sqrt(_PAST_ENDS), "x")
    ax.set_xticks(list(labels), list(labels.values()))


def _figure(search: Search, cells: Sequence[ImageTolerance], safe: float | None) -> Figure:
    """`cells` are one encoder's, the most critical first."""
    images = list(dict.fromkeys(cell.image for cell in cells))[:_MOST_PLOTTED_IMAGES]
    observers = sorted({cell.observer for cell in cells})
    ladders = [search.ladder(cells[0].encoder, image) for image in images]
    figure = plot_style.figure(height_inches=1.5 + (0.2 + 0.06 * len(observers)) * len(images))
    tolerances, sizes = figure.subplots(1, 2, sharey=True)
    ends = ladders[0].rungs[0].tolerance / _PAST_ENDS, ladders[0].rungs[-1].tolerance * _PAST_ENDS
    for number, observer in enumerate(observers):
        look, shift = plot_style.style(number), 0.6 * ((number + 0.5) / len(observers) - 0.5)
        sizes.plot([], [], **look, linestyle="", label=plot_style.literal(observer[:30]))
        for cell in (cell for cell in cells if cell.observer == observer and cell.image in images):
            _plot_interval(cell, images.index(cell.image) + shift, ends, look, tolerances)
            sizes.plot(cell.bits_per_pixel or math.nan, images.index(cell.image) + shift, **look)
    for at, colour, label in ((1, "0.6", "at a tolerance of 1"), (safe, "black", "at the command's tolerance")):
        if at:
            tolerances.axvline(at, color=colour, linewidth=0.8, zorder=0)
            bits = [ladder.bits_per_pixel(at) for ladder in ladders]
            sizes.plot(bits, range(len(images)), "|", color=colour, markersize=10, label=label)
    tolerances.set_yticks(range(len(images)), [plot_style.literal(image[-40:]) for image in images])
    tolerances.set(
        xscale="log", xlabel="tolerance at threshold (times the table's error)", ylim=(len(images) - 0.5, -0.5)
    )
    _tolerance_ticks(tolerances, cells, ends)
    sizes.set(xlabel="file size (bits per pixel)", xlim=(0, None))
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def _details(report: Report, search: Search, advice: Sequence[Advice], prefix: str, suffix: str) -> None:
    setup = search.sessions[0].setup
    for number, encoder in enumerate(setup.encoders, start=1):
        cells = sorted((c for c in search.tolerances if c.encoder == encoder.name), key=lambda c: (c.ci_low, c.ci_high))
        report.heading(f"{prefix}Each observer: {encoder.name} ({setup.source})")
        if encoder.rule:
            own = (encoder.rule, encoder.checksum, setup.source)
            safe = (a.safe for a in advice if (a.safe.rule, a.safe.table.checksum, a.safe.source) == own)
            report.figure(
                f"tolerances-{number}{suffix}",
                _figure(search, cells, next((one.tolerance for one in safe), None)),
                "Tolerances with 95% intervals, the most critical first, and each image's size there. "
                "An arrow lies past the tolerances that were shown. A dotted line has no answers that support it.",
            )
        headings = {
            "setting": encoder.setting_name or "tolerance",
            "setting_low": INTERVAL_HEADINGS["ci_low"],
            "setting_high": INTERVAL_HEADINGS["ci_high"],
            "bits_per_pixel": "bits per pixel",
            "n_correct": "right",
            "n_total": "trials",
        }
        table = pd.DataFrame(map(dataclasses.asdict, cells), columns=["image", "observer", *headings, "note"])
        report.table(table.infer_objects().rename(columns=headings), is_folded=len(cells) > _MOST_OPEN_ROWS)


def _meaning_of_safe(advice: Sequence[Advice]) -> str:
    sentences = [
        "One setting must suit the most sensitive observer and the most difficult image, so it usually takes more "
        "bits than the average at the top of this page.",
        '"Safe" and "cautious" mean picked out less than 75% of the time, at the safe end of every interval. '
        "That is not the same as invisible, and it speaks only of these images, observers and viewing conditions. "
        "Which crop is worst is a prediction.",
    ]
    commanded = [one.safe for one in advice if one.safe.tolerance]
    if commanded:
        sentences.append("Run the command in the folder where this analysis was run.")
    if any(safe.table.chain == REVERSIBLE for safe in commanded):
        sentences.append(
            "Without --no-lossless a file also keeps a lossless layer, and the sizes are those of its first."
        )
    return " ".join(sentences)


def tolerance_report(
    studies: Sequence[Study], advice: Sequence[Advice], notes: Sequence[str], closing: Sequence[Sequence[str]]
) -> Report:
    """`closing` has a sentence for each encoder, and after it any command."""
    source = weakest_source(study.search.sessions[0].setup.source for study in studies)
    report = Report("File sizes at the threshold of visibility", source_banner(source))
    labelled = list(zip(studies, group_labels(len(studies)), strict=True))
    for (search, sizes, _), (prefix, suffix) in labelled:
        report.finding(prefix + answer(search, sizes))
        report.quote(search.sessions[0].setup.display.describe())
        codec_sections.sizes_section(report, search, sizes, suffix)
    report.cautions([flag for study in studies for flag in study.search.flags], notes)
    for (search, _, populations), (prefix, suffix) in labelled:
        codec_sections.images_section(report, search, populations, prefix, suffix)
        _details(report, search, advice, prefix, suffix)
    for (search, *_), (prefix, _) in labelled:
        report.heading(f"{prefix}Methods")
        for paragraph in (sessions_paragraph(search.sessions), search_model_methods(), codec_sections.METHODS):
            report.text(paragraph)
        report.references()
    report.heading("What to encode with")
    report.text(_meaning_of_safe(advice))
    for text, *command in closing:
        report.text(text)
        report.commands(command)
    return report
