"""The plots of a threshold table and its trials. Each takes the axis to draw on."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes

from vtlab.analysis.fits.curve import plot_fit
from vtlab.analysis.plot_style import GUIDE, break_axis, literal, plain_log_ticks, round_values, style
from vtlab.analysis.subbands.conditions import ConditionResult
from vtlab.analysis.subbands.contrast import ContrastScale, contrast_scale
from vtlab.analysis.subbands.masking import Elevation
from vtlab.data.displays import PAPER_DISPLAY
from vtlab.data.errors import choose
from vtlab.data.subbands import ALL_SUBBANDS, BANDS, COMPONENTS, ORIENTATIONS, REVERSIBLE, Subband, parse_subband
from vtlab.data.tables import Table
from vtlab.inference.error_scales import TOP_STEP
from vtlab.inference.priors import published_tables
from vtlab.inference.psychometric import CRITERION
from vtlab.inference.subband_evidence import scored_level

_INFINITY = 2 * TOP_STEP  # where infinity is drawn
_BREAK = 1.3 * TOP_STEP  # where the axis is cut, below infinity
_COMPONENT_TITLES = {"Y": "Y (luminance)", "Cb": "Cb (blue to yellow)", "Cr": "Cr (red to green)"}


def _step_ticks(ax: Axes, chain: str) -> None:
    """On the y axis, with a break between the largest step and infinity."""
    steps = [1, 3, 10, 30, 100] if chain == REVERSIBLE else [0.3, 1, 3, 10, 30, 100]
    ax.set_yticks([*steps, _INFINITY], [*(f"{step:g}" for step in steps), "∞"])
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    break_axis(ax, _BREAK, "y")


def plot_heat_map(table: Table, ax: Axes) -> Axes:
    steps = np.array(
        [[getattr(table.thresholds.get(Subband(c, *band)), "step", np.nan) for band in BANDS] for c in COMPONENTS]
    )
    scale = colors.LogNorm(1 if table.chain == REVERSIBLE else 0.25, _INFINITY, clip=True)
    shades = np.ma.masked_invalid(np.minimum(steps, _INFINITY))
    mesh = ax.pcolormesh(shades, norm=scale, cmap=colormaps["cividis"], edgecolors="white", linewidth=1)
    for (row, column), step in np.ndenumerate(steps):
        text = "–" if math.isnan(step) else "∞" if math.isinf(step) else f"{step:.3g}" if step >= 1 else f"{step:.2f}"
        dark = not math.isnan(step) and scale(min(step, _INFINITY)) < 0.55
        ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", color="white" if dark else "black")
    ax.set_xticks(np.arange(len(BANDS)) + 0.5, [f"{orientation}{level}" for orientation, level in BANDS])
    ax.set_yticks(np.arange(len(COMPONENTS)) + 0.5, COMPONENTS)
    ax.set(ylim=(len(COMPONENTS), 0), frame_on=False, xlabel="orientation and wavelet level", ylabel="component")
    ax.tick_params(length=0)
    bar = ax.figure.colorbar(mesh, ax=ax, label="threshold step\n(code values)", aspect=10, pad=0.015, fraction=0.05)
    _step_ticks(bar.ax, table.chain)
    return ax


def _series(table: Table, component: str, orientation: str) -> np.ndarray:
    """Rows of frequency, threshold and the interval's ends."""
    rows = [
        (s.cycles_per_degree(table.ppd or PAPER_DISPLAY.ppd), t.step, t.ci_low or t.step, t.ci_high or t.step)
        for s, t in table.thresholds.items()
        if (s.component, s.orientation) == (component, orientation)
    ]
    return np.minimum(np.reshape(rows, (-1, 4)), [np.inf, _INFINITY, _INFINITY, _INFINITY]).T


def plot_against_frequency(table: Table, component: str, ax: Axes) -> Axes:
    component = choose(component, COMPONENTS, "component")
    for index, orientation in enumerate((*ORIENTATIONS[1:], "LL")):
        apart = 1.06 ** (index - 1.5)  # so that equal thresholds do not hide each other
        for published in published_tables(table.chain):
            frequency, step, _, _ = _series(published, component, orientation)
            ax.plot(frequency * apart, step, **{**style(index), "color": "0.8"}, linewidth=0.7, zorder=1)
        frequency, step, low, high = _series(table, component, orientation)
        ax.vlines(frequency * apart, low, high, color=style(index)["color"], linewidth=1)
        ax.plot(frequency * apart, step, **style(index), linewidth=1.3, label=orientation)
    ax.set(xscale="log", yscale="log", title=_COMPONENT_TITLES[component])
    ax.set(xlabel="frequency (cycles per degree)", ylabel="threshold step (code values)")
    plain_log_ticks(ax.xaxis)
    _step_ticks(ax, table.chain)
    ax.set_ylim(0.7 if table.chain == REVERSIBLE else 0.175, 1.4 * _INFINITY)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _label(result: ConditionResult) -> str:
    return literal(f"{result.observer}, variance {result.condition.variance:g}")


def _add_contrast_axis(contrast: ContrastScale, ax: Axes) -> None:
    """Along the top. It has ticks only where a step can give such an error."""
    low, high = (contrast.percent_at(end) for end in np.clip(ax.get_xlim(), contrast.errors[0], contrast.errors[-1]))
    percents = round_values(low, high, most=5)
    top = ax.secondary_xaxis("top")
    top.set_xticks([contrast.error_at(percent) for percent in percents], [f"{percent:g}" for percent in percents])
    top.xaxis.set_minor_locator(ticker.NullLocator())
    top.set_xlabel("RMS contrast (%)")


def plot_curves(results: Sequence[ConditionResult], ax: Axes, styles: Sequence[int] | None = None) -> Axes:
    """The answers, and the posterior's curve or else the fit. The bar is the entry's 95% interval."""
    shown = []
    for index, result in zip(styles or range(len(results)), results, strict=True):
        scale, entry, colour = result.scale, result.procedure, style(index)["color"]
        curve = result.fit if result.concluded is None else dataclasses.replace(result.fit, threshold=None)
        plot_fit(curve, ax, index, _label(result))
        if result.concluded is not None:
            ax.plot(*result.concluded, color=colour, linewidth=1.1)
        if entry.ci_low is not None and entry.ci_high is not None and math.isfinite(entry.ci_low):
            # A whole step stands for every threshold up to the next one.
            ends = scale.error(np.minimum([entry.ci_low, entry.ci_high + scale.model.integer], TOP_STEP))
            ax.plot(np.maximum(ends, 1e-3), [CRITERION] * 2, color=colour, linewidth=2.5, alpha=0.5)
        shown += [
            *result.fit.levels,
            min(result.fit.levels) / 1.7 if math.isfinite(entry.threshold) else result.fit.levels[-1] / 2.5,
        ]
        if math.isfinite(entry.threshold):
            shown.append(math.exp(scored_level(scale, entry.threshold)))
            ax.axvline(shown[-1], color=colour, linewidth=0.7, linestyle="--")
    ax.set(xlabel="RMS coefficient error (code values)", xlim=(min(shown) / 1.2, max(shown) * 1.3))
    plain_log_ticks(ax.xaxis, most=5)
    if contrast := contrast_scale(results):
        _add_contrast_axis(contrast, ax)
    return ax


def plot_tracks(results: Sequence[ConditionResult], ax: Axes, styles: Sequence[int] | None = None) -> Axes:
    """Wrong answers are crosses. The dashed line is the threshold."""
    for index, result in zip(styles or range(len(results)), results, strict=True):
        steps = np.array([trial.shown.step for trial in result.trials])
        right = np.array([trial.correct for trial in result.trials])
        numbers = np.arange(1, len(steps) + 1)
        colour = style(index)["color"]
        ax.plot(numbers, steps, color=colour, linewidth=0.8, drawstyle="steps-mid", label=_label(result))
        ax.plot(numbers[~right], steps[~right], "x", color=colour, markersize=3.5, markeredgewidth=0.7)
        if math.isfinite(result.procedure.threshold):
            ax.axhline(result.procedure.threshold, color=colour, linewidth=0.7, linestyle="--")
    lowest = min(result.scale.ladder[0] for result in results)
    ax.set(yscale="log", xlabel="trial number", ylabel="step (code values)", ylim=(0.7 * lowest, 1.5 * TOP_STEP))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    plain_log_ticks(ax.yaxis, most=5)
    return ax


def _decibel_ticks(ax: Axes, low: float, high: float, open_edges: set[float]) -> None:
    """Round numbers from `low` to `high`. Each open edge beyond them is infinity, behind a break."""
    evenly = np.asarray(ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high))
    labels = {value: f"{value:g}".replace("-", "−") for value in evenly if low <= value <= high}
    for edge in open_edges:
        labels[edge] = "∞" if edge > high else "−∞"
        break_axis(ax, (edge + (high if edge > high else low)) / 2, "y")
    ax.set_yticks(list(labels), list(labels.values()))


def plot_elevations(rows: Sequence[Elevation], ax: Axes) -> Axes:
    """An interval that has no end runs to an arrow at infinity."""
    subbands = sorted({row.subband for row in rows}, key=lambda name: ALL_SUBBANDS.index(parse_subband(name)))
    backgrounds = list(dict.fromkeys(row.background for row in rows))
    known = [x for row in rows for x in (0, row.ci_low, row.ci_high, row.predicted_db) if math.isfinite(x)]
    known += [row.elevation_db for row in rows if row.elevation_db is not None]
    lowest, highest = min(known, default=0), max(known, default=0)
    margin = max(3, 0.2 * (highest - lowest))
    bottom, top = lowest - margin, highest + margin
    open_edges: set[float] = set()
    for index, background in enumerate(backgrounds):
        own, look = [row for row in rows if row.background == background], style(index)
        x = np.array([subbands.index(row.subband) for row in own]) + 0.6 * ((index + 0.5) / len(backgrounds) - 0.5)
        middle, low, high = np.array([(row.elevation_db, row.ci_low, row.ci_high) for row in own], float).T
        is_known = ~np.isnan(middle)
        ax.vlines(x[is_known], low[is_known].clip(bottom), high[is_known].clip(max=top), look["color"], linewidth=1)
        for is_open, edge, arrow in ((np.isinf(low), bottom, "v"), (np.isinf(high), top, "^")):
            at = x[is_open & is_known]
            ax.plot(at, np.full(len(at), edge), arrow, color=look["color"], markersize=3.5)
            if len(at):
                open_edges.add(edge)
        ax.plot(x, middle, **look, linestyle="", label=literal(background))
        ax.plot(
            x,
            [row.predicted_db for row in own],
            "_",
            color="black",
            markersize=7,
            label="the model's prediction" if index == len(backgrounds) - 1 else "_",
        )
    ax.axhline(0, **GUIDE)
    _decibel_ticks(ax, lowest - margin / 3, highest + margin / 3, open_edges)
    ax.set_xticks(range(len(subbands)), subbands, rotation=90 if len(subbands) > 10 else 0)
    ax.set(xlabel="subband", ylabel="threshold above flat grey (dB)", xlim=(-0.6, len(subbands) - 0.4))
    ax.legend(frameon=False, fontsize="small", ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    return ax
