"""The drawings that explain the idea."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

import vtlab
from scripts.pictures.saving import save_figure
from vtlab.analysis import plot_style
from vtlab.analysis.reports.sample_photograph import sample_photograph
from vtlab.chain.chains import CHAINS
from vtlab.data.subbands import REVERSIBLE
from vtlab.inference.psychometric import proportion_correct

_DETAIL_RANGE = 25  # code values from grey to white, so that faint details show


def show(ax: Axes, pixels: np.ndarray, title: str, below: str = "") -> None:
    ax.imshow(pixels, cmap="gray", vmin=0, vmax=255)
    ax.set(title=title, xlabel=below, xticks=[], yticks=[])


def subbands(images: Path) -> None:
    photograph = sample_photograph()[0][20:532]
    side, levels = len(photograph), 3
    pyramid = CHAINS[REVERSIBLE].analyse(photograph, levels)[0]
    figure = plot_style.figure(4.7)
    left, right = figure.subplots(1, 2)
    show(left, photograph, "A picture")
    show(right, np.zeros((side, side)), "Its brightness (Y), split into subbands")
    for (orientation, level), band in pyramid.items():
        size = side >> level
        x, y = (size * (letter == "H") for letter in orientation)
        reach = 128 if orientation == "LL" else _DETAIL_RANGE
        right.imshow(band, cmap="gray", vmin=-reach, vmax=reach, extent=(x, x + size, y + size, y))
        right.plot([x, x + size, x + size, x, x], [y, y, y + size, y + size, y], color="white", linewidth=1)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        right.text(x + 3, y + 3, f"{orientation}{level}", va="top", fontsize=8, bbox=box)
    right.set(xlim=(0, side), ylim=(side, 0))
    save_figure(figure, images / "subbands.jpg")


def steps(images: Path) -> None:
    figure = plot_style.figure(2.7)
    for ax, step in zip(figure.subplots(1, 4), (2, 4, 16, 64), strict=True):
        show(ax, vtlab.stimulus("Y:HL2", step, seed=1)[192:320, 192:320], f"step {step}")
    save_figure(figure, images / "steps.png")


def threshold(images: Path) -> None:
    threshold_step, trials = 8, 30
    shown, smooth = np.array([2, 3, 4, 6, 8, 12, 16, 24]), np.geomspace(1.7, 28)
    at_shown, at_smooth = (proportion_correct(np.log(x / threshold_step), 3.2, 1 / 3, 0.02) for x in (shown, smooth))
    figure = plot_style.figure(3.4)
    ax = figure.subplots()
    ax.plot(smooth, 100 * at_smooth, color=plot_style.COLOURS[0], label="psychometric curve")
    answers = np.random.default_rng(2).binomial(trials, at_shown)
    ax.plot(shown, 100 * answers / trials, "ko", label=f"{trials} simulated trials")
    ax.axhline(100 / 3, **plot_style.GUIDE)
    ax.text(28, 35, "guessing: one in three", ha="right", color="0.4")
    ax.plot([1.7, threshold_step, threshold_step], [75, 75, 20], "--", color=plot_style.COLOURS[1])
    ax.text(1.04 * threshold_step, 55, "threshold: 75% correct", color=plot_style.COLOURS[1])
    ax.set(xscale="log", xlabel="step (code values)", ylabel="correct answers (%)", ylim=(20, 103), xlim=(1.7, 29))
    plot_style.plain_log_ticks(ax.xaxis)
    ax.legend(frameon=False)
    save_figure(figure, images / "threshold.png")


def layers(images: Path) -> None:
    photograph = sample_photograph()[0]
    content = vtlab.encode(photograph, rates=[0.12])
    names = "an added preview layer", "up to the threshold layer", "all layers: the original"
    figure = plot_style.figure(3.5)
    for ax, name, layer in zip(figure.subplots(1, 3), names, vtlab.info(content)["layers"], strict=True):
        show(ax, vtlab.decode(content, layers=layer["layer"])[90:350, 130:390], name, f"{layer['bytes'] / 1000:.0f} kB")
    save_figure(figure, images / "layers.jpg")


PARTS = (subbands, steps, threshold, layers)
