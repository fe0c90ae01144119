"""The look that all plots share. Series differ in marker as well as in colour."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path

# Okabe and Ito's palette, which readers with any common colour deficit can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^vP*X"
_ROUND_DIGITS = ((1, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))  # of ticks, from the densest
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "linestyle": ":", "zorder": 0}


def figure(height_inches: float = 3.4, automatic_layout: bool = True) -> Figure:
    return Figure(figsize=(9, height_inches), layout="constrained" if automatic_layout else None)


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot

    return matplotlib.pyplot.gca()


def style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}


def plot_shares(ax: Axes, x: np.ndarray, shares: np.ndarray, areas: np.ndarray, index: int, label: str | None) -> None:
    """The share of right answers at each `x`, as the points of a psychometric curve."""
    look = style(index)
    ax.scatter(x, shares, areas, look["color"], marker=look["marker"], alpha=0.7, linewidths=0, label=label)


def literal(text: str) -> str:
    """Users' text, which Matplotlib must not read as mathematics or hide from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def round_values(low: float, high: float, most: int) -> list[float]:
    """At most `most` round numbers from `low` to `high`, spread about evenly on a logarithmic axis."""
    if not 0 < low < high < math.inf:
        return []
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for digits in _ROUND_DIGITS:
        candidates = (float(f"{digit}e{power}") for power in powers for digit in digits)
        values = [value for value in candidates if low <= value <= high]
        if len(values) <= most:
            break
    if len(values) < 2:  # so short a stretch is nearly linear
        evenly = np.asarray(ticker.MaxNLocator(most - 1, steps=[1, 2, 5, 10]).tick_values(low, high))
        values = [float(f"{value:.6g}") for value in evenly if low <= value <= high]
    return values[:: max(1, math.ceil(len(values) / most))]


class _RoundLogLocator(ticker.LogLocator):
    def __init__(self, most: int) -> None:
        super().__init__()
        self._most = most

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        return round_values(min(vmin, vmax), max(vmin, vmax), self._most)


def plain_log_ticks(axis: Any, most: int = 6) -> None:
    """Round numbers such as 0.2, 0.5 and 1, written out in full."""
    axis.set_major_locator(_RoundLogLocator(most))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def break_axis(ax: Axes, at: float, axis: Literal["x", "y"] = "y") -> None:
    """Cut the axis at the data value `at` with two slashes, to show that what lies beyond is not to scale."""
    is_y = axis == "y"
    transform = ax.get_yaxis_transform() if is_y else ax.get_xaxis_transform()
    sides = {"left": 0, "right": 1} if is_y else {"bottom": 0, "top": 1}
    gap = np.array([(-1, -0.9), (1, 0.1), (1, 0.9), (-1, -0.1), (-1, -0.9)])[:, :: 1 if is_y else -1]
    slashes = Path(gap[:4], [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO])
    for side, edge in sides.items():
        if not (ax.spines[side].get_visible() or "outline" in ax.spines):  # a colour bar has an outline instead
            continue
        x, y = (edge, at) if is_y else (at, edge)
        for shape, edge_width in ((Path(gap, closed=True), 0.0), (slashes, 0.9)):
            mark = Line2D([x], [y], transform=transform, clip_on=False, zorder=5, linestyle="", gid="axis-break")
            mark.set(marker=shape, markersize=9, markeredgewidth=edge_width, markeredgecolor="black")
            mark.set(markerfacecolor="none" if edge_width else "white")
            ax.add_artist(mark)
