"""The reports' plots. Each takes the axis to draw on."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vtlab.analysis.fits.curve import Fit, plot_fit
from vtlab.analysis.plot_style import GUIDE, figure, literal, plain_log_ticks, style
from vtlab.data.displays import PAPER_DISPLAY, Display
from vtlab.data.errors import choose
from vtlab.data.subbands import BANDS, COMPONENTS, ORIENTATIONS, REVERSIBLE, Subband
from vtlab.data.tables import Table
from vtlab.experiments.calibration.response import fitted_luminance
from vtlab.experiments.procedures.error_scales import TOP_STEP
from vtlab.experiments.procedures.evidence import scored_level
from vtlab.experiments.procedures.priors import published_tables
from vtlab.experiments.procedures.psychometric import CRITERION

if TYPE_CHECKING:
    import pandas as pd

    from vtlab.analysis.conditions import ConditionResult

_NEVER_SEEN = 2 * TOP_STEP  # where infinity is drawn


def plot_heat_map(table: Table, ax: Axes) -> Axes:
    steps = np.array(
        [[getattr(table.thresholds.get(Subband(c, *band)), "step", np.nan) for band in BANDS] for c in COMPONENTS]
    )
    scale = colors.LogNorm(1 if table.chain == REVERSIBLE else 0.25, _NEVER_SEEN, clip=True)
    shades = np.ma.masked_invalid(np.minimum(steps, _NEVER_SEEN))
    ax.pcolormesh(shades, norm=scale, cmap=colormaps["cividis"], edgecolors="white", linewidth=1)
    for (row, column), step in np.ndenumerate(steps):
        text = "–" if math.isnan(step) else "∞" if math.isinf(step) else f"{step:.3g}" if step >= 1 else f"{step:.2f}"
        dark = not math.isnan(step) and scale(min(step, _NEVER_SEEN)) < 0.55
        ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", color="white" if dark else "black")
    ax.set_xticks(np.arange(len(BANDS)) + 0.5, [f"{orientation}{level}" for orientation, level in BANDS])
    ax.set_yticks(np.arange(len(COMPONENTS)) + 0.5, COMPONENTS)
    ax.set(ylim=(len(COMPONENTS), 0), frame_on=False)
    ax.tick_params(length=0)
    return ax


def _series(table: Table, component: str, orientation: str) -> np.ndarray:
    """Rows of frequency, threshold and the interval's ends."""
    rows = [
        (s.cycles_per_degree(table.ppd or PAPER_DISPLAY.ppd), t.step, t.ci_low or t.step, t.ci_high or t.step)
        for s, t in table.thresholds.items()
        if (s.component, s.orientation) == (component, orientation)
    ]
    return np.minimum(np.reshape(rows, (-1, 4)), [np.inf, _NEVER_SEEN, _NEVER_SEEN, _NEVER_SEEN]).T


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
    ax.set(xscale="log", yscale="log", xlabel="cycles per degree", ylabel="threshold (step)", title=component)
    steps = [1 / 4, 1, 4, 16, 64][table.chain == REVERSIBLE :]
    plain_log_ticks(ax.xaxis)
    ax.set_yticks([*steps, _NEVER_SEEN], [*(f"{step:g}" for step in steps), "∞"])
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.set_ylim(0.7 * steps[0], 1.4 * _NEVER_SEEN)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _label(result: ConditionResult) -> str:
    return literal(f"{result.observer}, variance {result.condition.variance:g}")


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
    ax.set(xlabel="RMS error", xlim=(min(shown) / 1.2, max(shown) * 1.3))
    ax.set_xticks([float(f"{level:.2g}") for level in np.geomspace(min(shown), max(shown), 3)])
    return ax


def plot_tracks(results: Sequence[ConditionResult], ax: Axes, styles: Sequence[int] | None = None) -> Axes:
    """Wrong answers are crosses. The dashed line is the threshold."""
    for index, result in zip(styles or range(len(results)), results, strict=True):
        steps, right = (np.array([trial[key] for trial in result.trials]) for key in ("step", "correct"))
        numbers, colour = np.arange(1, len(steps) + 1), style(index)["color"]
        ax.plot(numbers, steps, color=colour, linewidth=0.8, drawstyle="steps-mid", label=_label(result))
        ax.plot(numbers[~right], steps[~right], "x", color=colour, markersize=3.5, markeredgewidth=0.7)
        if math.isfinite(result.procedure.threshold):
            ax.axhline(result.procedure.threshold, color=colour, linewidth=0.7, linestyle="--")
    lowest = min(result.scale.ladder[0] for result in results)
    ax.set(yscale="log", xlabel="trial", ylabel="step", ylim=(0.7 * lowest, 1.5 * TOP_STEP))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    plain_log_ticks(ax.yaxis, base=4)
    return ax


def plot_rates(rows: pd.DataFrame, by: str, chance: float, ax: Axes) -> Axes:
    encoders = sorted(set(rows.encoder))
    for place, row in enumerate(rows.itertuples()):
        look = style(encoders.index(row.encoder))
        ax.errorbar(row.rate, place, xerr=[[row.rate - row.ci_low], [row.ci_high - row.rate]], **look)
    ax.set_yticks(range(len(rows)), [literal(f"{row.encoder}: {getattr(row, by)}"[-70:]) for row in rows.itertuples()])
    ax.axvline(chance, **GUIDE)
    ax.axvline(CRITERION, color="black", linewidth=0.8)
    ax.set(xlim=(0, 1.02), ylim=(len(rows) - 0.5, -0.5), xlabel="rate of correct choice")
    return ax


def response_figure(display: Display) -> Figure:
    """A monitor's readings and the power law fitted to them, with what the fit leaves over."""
    drawing = figure(3.8)
    linear, residual = drawing.subplots(1, 2)
    for response in display.response:
        look = {**style(["blue", "red", "green", "grey"].index(response.channel))}
        look["color"] = "black" if response.channel == "grey" else look["color"]
        levels, measured = np.array(response.levels), np.array(response.luminance_cd_m2)
        look["markersize"] = 4 if len(levels) < 80 else 1.5
        linear.plot(levels, measured, **look, linestyle="", label=f"{response.channel}, gamma {response.gamma:.2f}")
        linear.plot(np.arange(256), fitted_luminance(response, np.arange(256.0)), color=look["color"], linewidth=0.8)
        residual.plot(
            levels, 100 * (measured - fitted_luminance(response, levels)) / measured[-1], **look, linewidth=0.8
        )
    linear.set(xlabel="code value", ylabel="luminance (cd/m²)", title=literal(display.name))
    residual.set(xlabel="code value", ylabel="reading less fit (% of peak)")
    residual.axhline(0, **GUIDE)
    linear.legend(frameon=False)
    return drawing


def fits_figure(fits: Mapping[str, Fit], level_name: str) -> Figure:
    """A panel for each named fit."""
    across = min(3, len(fits))
    down = -(-len(fits) // across)
    drawing = figure(4.5 if across == 1 else 2.7 * down)
    for index, (name, result) in enumerate(fits.items(), start=1):
        plot_fit(result, drawing.add_subplot(down, across, index)).set(title=literal(name), xlabel=literal(level_name))
    return drawing
