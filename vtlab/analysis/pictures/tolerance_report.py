"""The report on a search for tolerances. It ends with the command that holds for the most critical case."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vtlab.analysis import plot_style
from vtlab.analysis.pictures.groups import group_labels
from vtlab.analysis.pictures.safe_tolerance import Advice
from vtlab.analysis.pictures.tolerances import ImageTolerance, Search
from vtlab.analysis.reports.document import Report, command_line, source_banner
from vtlab.analysis.reports.methods import sessions_paragraph
from vtlab.data.subbands import REVERSIBLE
from vtlab.data.tables import weakest_source
from vtlab.inference.methods import search_model_methods

_MOST_PLOTTED_IMAGES = 40
_PAST_ENDS = 1.3  # where 0 and infinity are drawn
_COLUMNS = ("image", "observer", "tolerance", "ci_low", "ci_high", "bits_per_pixel", "n_correct", "n_total", "note")


def _why_none(advice: Advice) -> str:
    critical = advice.safe.critical
    if advice.unfinished:
        return (
            f"the search of {', '.join(advice.unfinished)} is unfinished. It needs more trials: run its command again "
            "to finish it, or leave its folder out."
        )
    if critical.tolerance is None and critical.n_total:
        return (
            f"the answers of {critical.observer} are flagged. Test that observer again, or leave the trials or the "
            "folder out."
        )
    if advice.is_seen_throughout:
        remedy = "Try a stricter rule or table, or keep it lossless."
    else:
        remedy = "It needs more trials: run another session with this image, and analyse both."
    return f"for {critical.observer}, {critical.image}: {critical.note}. {remedy}"


def conclusion(advice: Advice) -> str:
    safe = advice.safe
    critical = safe.critical
    opening = f"{critical.encoder}: "
    whom = "the observers who saw them"
    if safe.source == "simulated":
        opening += "this is a rehearsal, which shows nothing about people. "
        whom = "the simulated observers who saw them"
    if safe.saving is None:
        return f"{opening}We cannot recommend a tolerance: {_why_none(advice)}"
    if safe.worst_crops:
        claim = f"A tolerance of {safe.tolerance:g} is safe for these images and {whom}, at each one's worst crop"
    else:
        claim = f"A tolerance of {safe.tolerance:g} holds only in the crops that were shown, for {whom}"
    change = f"{'saves' if safe.saving >= 0 else 'costs'} {abs(safe.saving):.0%}"
    return (
        f"{opening}{claim}. The most critical is {critical.image} for {critical.observer}, whose interval starts at "
        f"{critical.ci_low:.3g}. It takes {safe.bits_per_pixel:.3g} bits per pixel, against "
        f"{safe.bits_per_pixel_at_1:.3g} at a tolerance of 1, so it {change}."
    )


def _plot_interval(cell: ImageTolerance, row: float, ends: tuple[float, float], look: dict, ax: Axes) -> None:
    low, middle, high = (min(max(x, ends[0]), ends[1]) for x in (cell.ci_low, cell.tolerance or 0, cell.ci_high))
    ax.plot([low, high], [row, row], color=look["color"], linewidth=1, linestyle=":" if cell.tolerance is None else "-")
    if cell.tolerance is not None:
        marker = {0: "<", math.inf: ">"}.get(cell.tolerance, look["marker"])
        ax.plot(middle, row, color=look["color"], marker=marker, markersize=look["markersize"])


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
    tolerances.set(xscale="log", xlabel="tolerance at 75% correct", ylim=(len(images) - 0.5, -0.5))
    plot_style.plain_log_ticks(tolerances.xaxis, most=7)
    sizes.set(xlabel="bits per pixel", xlim=(0, None))
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def _section(report: Report, search: Search, advice: Sequence[Advice], prefix: str, suffix: str) -> None:
    setup = search.sessions[0].setup
    for number, encoder in enumerate(setup.encoders, start=1):
        cells = sorted((c for c in search.tolerances if c.encoder == encoder.name), key=lambda c: (c.ci_low, c.ci_high))
        own = (encoder.rule, encoder.checksum, setup.source)
        safe = (a.safe for a in advice if (a.safe.rule, a.safe.table.checksum, a.safe.source) == own)
        report.heading(f"{prefix}Each image: {encoder.name} ({setup.source})")
        report.quote(setup.display.describe())
        report.figure(
            f"tolerances-{number}{suffix}",
            _figure(search, cells, next((one.tolerance for one in safe), None)),
            "Tolerances with 95% intervals, the most critical first, and each image's size there. An arrow lies past "
            "the tolerances that were shown, and a dotted line has no answers that support it.",
        )
        report.table(pd.DataFrame(map(dataclasses.asdict, cells), columns=list(_COLUMNS)).infer_objects())
    report.heading(f"{prefix}Method")
    report.text(sessions_paragraph(search.sessions))
    report.text(search_model_methods())
    report.references()


def closing_lines(advice: Advice, folder: Path) -> list[str]:
    """The conclusion, and the command if there is one."""
    text = conclusion(advice)
    if not advice.safe.tolerance:
        return [text]
    if advice.without_error:
        text += (
            f" The crops of {', '.join(advice.without_error)} have no error at this tolerance, so they are no evidence "
            "for it."
        )
    if advice.shown_as_stored:
        text += (
            f" An earlier vtlab showed {', '.join(advice.shown_as_stored)} without applying the orientation, the "
            "colour profile or the transparency, so the result does not hold for the image as it is viewed. "
            "Run a new search."
        )
    elif advice.moving:
        text += (
            f" The worst crop of {', '.join(advice.moving)} moves just where the error is first seen, and may "
            "show it sooner. Measure the place in its note with --crops FILE before you rely on this."
        )
    elif not advice.safe.worst_crops:
        text += " Error may show sooner elsewhere in an image; search with --crops worst before you rely on it."
    if lost := advice.lost:
        text += (
            f" Moved or changed since the session: {', '.join(lost)}. The result is only for the images as they were "
            "shown, so put their paths into the command."
        )
    return [text, command_line(*advice.command(folder))]


def _meaning_of_safe(advice: Sequence[Advice]) -> str:
    sentences = [
        '"Safe" means picked out less than 75% of the time, at the lower end of every interval. That is not invisible, '
        "and it speaks only of these images, observers and viewing conditions. Which crop is worst is a prediction."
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
    searches: Sequence[Search], advice: Sequence[Advice], notes: Sequence[str], closing: Sequence[Sequence[str]]
) -> Report:
    """`closing` has the `closing_lines` of each piece of advice."""
    source = weakest_source(search.sessions[0].setup.source for search in searches)
    report = Report("The tolerance of each image", source_banner(source))
    report.cautions([flag for search in searches for flag in search.flags], notes)
    for search, (prefix, suffix) in zip(searches, group_labels(len(searches)), strict=True):
        _section(report, search, advice, prefix, suffix)
    report.heading("What to encode with")
    report.text(_meaning_of_safe(advice))
    for text, *command in closing:
        report.text(text)
        report.commands(command)
    return report
