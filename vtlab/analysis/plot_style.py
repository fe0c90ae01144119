"""The look that all plots share. Series differ in marker as well as in colour."""

from __future__ import annotations

from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour deficit can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^vP*X"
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


def literal(text: str) -> str:
    """Users' text, which Matplotlib must not read as mathematics or hide from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def plain_log_ticks(axis: Any, base: float = 2, most: int = 6) -> None:
    axis.set_major_locator(ticker.LogLocator(base, numticks=most))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.3g}"))
    axis.set_minor_locator(ticker.NullLocator())
