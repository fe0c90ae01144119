"""A fitted psychometric function, and its plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from vtlab.inference.psychometric import SIGMOIDS, proportion_correct

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Fit:
    """A fitted psychometric function. `threshold`, `ci_low` and `ci_high` (95%) are in the levels' units.

    Where the data cannot fix a threshold it is None, the interval holds whatever bound they do give, and
    `warnings` says why. `slope` is per unit of level, or of its natural logarithm. A small `p_value` means
    that the `deviance` is larger than binomial data would give.

    The curve runs between `guess` and 1 − `lapse`, and equals `criterion` at the threshold. With `yes_no`,
    `guess` is fitted too, and `n_correct` counts the answers "yes". A falling curve has a negative slope.
    Blank trials, at level 0 of a logarithmic scale, are counted apart in `blank_correct` and `blank_total`.

    >>> import vtlab
    >>> result = vtlab.fit([1, 2, 4], [30, 30, 30], [30, 30, 30], alternatives=2)
    >>> result.threshold, result.ci_high
    (None, 1.0)
    """

    threshold: float | None
    ci_low: float
    ci_high: float
    slope: float | None
    lapse: float | None
    overdispersion: float | None
    deviance: float | None
    p_value: float | None
    warnings: tuple[str, ...]
    criterion: float
    guess: float | None
    sigmoid: str
    log_levels: bool
    levels: tuple[float, ...]
    n_correct: tuple[int, ...]
    n_total: tuple[int, ...]
    yes_no: bool = False
    blank_correct: int = 0
    blank_total: int = 0

    def predict(self, levels: ArrayLike) -> np.ndarray:
        """The proportion correct, or of "yes", at each level, or NaN without a threshold."""
        at = np.asarray(levels, float)
        if self.threshold is None or self.slope is None or self.lapse is None or self.guess is None:
            return np.full(at.shape, np.nan)
        with np.errstate(divide="ignore"):  # a blank is infinitely far below threshold
            above = np.log(at / self.threshold) if self.log_levels else at - self.threshold
        return proportion_correct(above, self.slope, self.guess, self.lapse, self.criterion, SIGMOIDS[self.sigmoid])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the data, the curve and the interval."""
        from vtlab.analysis.plot_style import axes

        return plot_fit(self, axes(ax))


def plot_fit(result: Fit, ax: Axes, index: int = 0, label: str | None = None) -> Axes:
    """A point's area is its number of trials."""
    from vtlab.analysis.plot_style import GUIDE, plain_log_ticks, plot_shares, style

    levels, total, look = np.array(result.levels), np.array(result.n_total), style(index)
    areas = 4 + 36 * total / max(10, total.max())
    plot_shares(ax, levels, result.n_correct / total, areas, index, label)
    if result.threshold is not None:
        span = (
            np.geomspace(levels[0] / 1.5, levels[-1] * 1.5) if result.log_levels else np.linspace(levels[0], levels[-1])
        )
        ax.plot(span, result.predict(span), color=look["color"], linewidth=1.1)
        ax.plot(
            np.clip([result.ci_low, result.ci_high], span[0], span[-1]),
            [result.criterion] * 2,
            color=look["color"],
            linewidth=2,
        )
    for height in (result.guess, result.criterion) if index == 0 else ():
        if height is not None:
            ax.axhline(height, **GUIDE)
    ax.set(ylim=(-0.06, 1.06), xlabel="level", ylabel='proportion "yes"' if result.yes_no else "proportion correct")
    if result.log_levels:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis, most=6)
    return ax
