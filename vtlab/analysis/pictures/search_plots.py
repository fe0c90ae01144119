"""The figures that compare encoders: sizes at threshold, psychometric curves and satisfied user ratios."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vtlab.analysis import plot_style
from vtlab.analysis.pictures.population import SHARES, Population
from vtlab.analysis.pictures.sizes import Sizes
from vtlab.analysis.plot_style import GUIDE, literal, style
from vtlab.inference.psychometric import CRITERION

_BITS_LABEL = "file size (bits per pixel)"
_CURVE_SHARES = np.linspace(0.02, 0.98, 25)


def _plot_intervals(rows: Sequence[tuple[float, float, float]], styles: Sequence[int], ax: Axes) -> None:
    """Each row is a value and its interval. One that has no end runs to an arrow."""
    known = [x for row in rows for x in row if 0 < x < math.inf]
    least, most = 0.85 * min(known), 1.15 * max(known)
    for y, ((value, low, high), index) in enumerate(zip(rows, styles, strict=True)):
        look = style(index)
        ax.plot([max(low, least), min(high, most)], [y, y], color=look["color"], linewidth=1.5)
        ax.plot(value, y, color=look["color"], marker=look["marker"], markersize=7)
        for is_open, edge, arrow in ((low == 0, least, "<"), (math.isinf(high), most, ">")):
            if is_open:
                ax.plot(edge, y, arrow, color=look["color"], markersize=5)
    ax.set_ylim(len(rows) - 0.5, -0.5)


def sizes_figure(sizes: Sizes, encoders: Sequence[str]) -> Figure:
    """`encoders` fixes each one's colour."""
    ranked = sizes.sizes()
    styles = [encoders.index(size.encoder) for size in ranked]
    figure = plot_style.figure(1.1 + 0.4 * len(ranked))
    bits, *others = figure.subplots(1, min(2, len(ranked)), sharey=True, squeeze=False)[0]
    _plot_intervals([(size.bits_per_pixel, size.ci_low, size.ci_high) for size in ranked], styles, bits)
    bits.set_yticks(range(len(ranked)), [literal(size.encoder[-40:]) for size in ranked])
    bits.set(xlabel="size at threshold (bits per pixel)", xlim=(0, None))
    for ax in others:
        ratios = [sizes.ratio(size.encoder, ranked[0].encoder) for size in ranked[1:]]
        _plot_intervals([(1, 1, 1), *((one.ratio, one.ci_low, one.ci_high) for one in ratios)], styles, ax)
        ax.axvline(1, **GUIDE)
        ax.set_xlabel(literal(f"size over that of {ranked[0].encoder[-40:]} (ratio)"))
    return figure


def _plot_answers(population: Population, index: int, ax: Axes) -> None:
    """All the observers together. The line is the mean of their own curves."""
    readings = [one for one in population.readings if len(one.shown) == len(population.ladder.rungs)]
    bits, look = np.array([rung.bits_per_pixel for rung in population.ladder.rungs]), style(index)
    right, shown = (np.sum([getattr(one, name) for one in readings], axis=0) for name in ("right", "shown"))
    ax.plot(bits, np.mean([one.chances for one in readings], axis=0), color=look["color"], linewidth=1.2)
    used = shown > 0
    areas = 4 + 40 * shown[used] / shown.max()
    label = literal(population.ladder.encoder[-40:])
    plot_style.plot_shares(ax, bits[used], right[used] / shown[used], areas, index, label)


def _plot_satisfied(population: Population, index: int, ax: Axes) -> None:
    look = style(index)
    ends = np.transpose([population.log_bits(share) for share in _CURVE_SHARES])
    low, middle, high = np.exp(ends.clip(population.smallest, population.largest))
    inside = (population.smallest < ends[1]) & (ends[1] < population.largest)
    ax.fill_betweenx(_CURVE_SHARES, low, high, color=look["color"], alpha=0.13, linewidth=0)
    ax.plot(middle[inside], _CURVE_SHARES[inside], color=look["color"], linewidth=1.4)
    own = np.sort([math.exp(reading.log_bits) for reading in population.readings])
    ax.plot(own, (np.arange(len(own)) + 0.5) / len(own), **look, linestyle="", alpha=0.7)


def _bits_axis(ax: Axes, label: str) -> None:
    ax.set(xscale="log", xlabel=_BITS_LABEL, ylabel=label, ylim=(-0.03, 1.04))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    plot_style.plain_log_ticks(ax.xaxis, most=8)


def image_figure(populations: Sequence[Population], encoders: Sequence[str], guess: float) -> Figure:
    """Of one image. The satisfied user ratio is drawn only where there are enough people."""
    figure = plot_style.figure(3.3)
    with_people = [one for one in populations if one.has_enough_people]
    answers, *others = figure.subplots(1, 2 if with_people else 1, squeeze=False)[0]
    for population in populations:
        _plot_answers(population, encoders.index(population.ladder.encoder), answers)
    _bits_axis(answers, "answers that were right")
    for height in (guess, CRITERION):
        answers.axhline(height, **GUIDE)
    for ax in others:
        for population in with_people:
            _plot_satisfied(population, encoders.index(population.ladder.encoder), ax)
        _bits_axis(ax, "viewers under threshold")
        for share in SHARES:
            ax.axhline(share, **GUIDE)
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure
