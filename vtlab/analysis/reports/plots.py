"""The figures of a calibration and of `vtlab fit`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from vtlab.analysis.fits.curve import Fit, plot_fit
from vtlab.analysis.plot_style import GUIDE, figure, literal, style
from vtlab.data.displays import Display
from vtlab.experiments.calibration.response import fitted_luminance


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
    linear.set(xlabel="code value (0 to 255)", ylabel="luminance (cd/m²)", title=literal(display.name))
    residual.set(xlabel="code value (0 to 255)", ylabel="reading minus fit (% of peak luminance)")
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
