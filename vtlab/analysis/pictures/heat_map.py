"""Drawing a visibility map over its picture, with the worst crop beside the original's."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import PIL.Image
from matplotlib import colormaps, colors, patches, ticker
from matplotlib.figure import Figure

from vtlab.analysis import plot_style
from vtlab.analysis.reports.document import figure_bytes
from vtlab.chain.chains import to_bytes
from vtlab.data.files import write_atomically
from vtlab.data.images.image import Rows
from vtlab.data.tables import Table
from vtlab.visibility.eye import Viewing
from vtlab.visibility.model import VisibilityMap
from vtlab.visibility.sensitivity import MID_GREY

_PNG_DPI = 100
_VECTOR_DPI = 96  # at which a browser gives each pixel of a crop one pixel of the page
_WIDTH_PX, _MARGIN_PX, _CROP_PX = 1000, 24, 464
_OVERVIEW_PX = (780, 640)  # the most
_TITLE_PX, _CAPTION_PX, _LEAST_LEGEND_PX = 68, 84, 220
_Y_AXIS_PX = 84
_FAINTEST = 0.25  # below this the picture is left bare
_MARK = "#00e5ff"


class Pictures(NamedTuple):
    """Both in stored values, of which `scale` make one code value. `black` is None where it is unknown."""

    original: Rows
    shown: Rows
    scale: float
    black: float | None


def _code_values(samples: np.ndarray, scale: float, black: float | None) -> np.ndarray:
    return to_bytes(
        (samples - np.float32(float(np.median(samples)) - MID_GREY * scale if black is None else black)) / scale
    )


def _overview(pictures: Pictures) -> np.ndarray:
    """The original in grey, reduced a band at a time."""
    height, width, _ = pictures.original.shape
    factor = max(1, width // _OVERVIEW_PX[0], height // _OVERVIEW_PX[1])
    bands = (pictures.original[top : top + 32 * factor] for top in range(0, height, 32 * factor))
    greys = (PIL.Image.fromarray(band[:, :, band.shape[2] // 2].astype(np.float32)).reduce(factor) for band in bands)
    return _code_values(np.vstack([np.asarray(grey) for grey in greys]), pictures.scale, pictures.black)


def verdict(found: VisibilityMap) -> str:
    if not found.peak:
        return "No error was found: the two pictures look the same."
    return f"Predicted peak: {found.peak:.2f} times the threshold, at x {found.x}, y {found.y}."


def basis(table: Table, viewing: Viewing) -> str:
    seen = f"at {viewing.ppd:.4g} pixels per degree and a white of {viewing.white_cd_m2:g} cd/m²"
    return f"A prediction from {table.name} ({table.source}), {seen}. No observer has judged this picture."


def _shades() -> colors.Colormap:
    """Clear at the faint end, so that the picture shows through."""
    shades = colormaps["inferno"](np.linspace(0.15, 1, 256))
    shades[:, 3] = np.minimum(np.linspace(0, 1.2, 256), 0.75)
    return colors.ListedColormap(shades)


def _draw_heat(figure: Figure, found: VisibilityMap, pictures: Pictures, box_px: tuple[float, ...]) -> None:
    left, bottom, width, height = box_px
    size = np.tile(figure.get_size_inches() * figure.dpi, 2)
    ax = figure.add_axes(tuple(np.array(box_px) / size))
    ax.imshow(
        _overview(pictures), cmap="gray", vmin=-60, vmax=315, extent=(0, found.width, found.height, 0), aspect="auto"
    )
    rows, columns = found.values.shape
    extent = (0, columns * found.cell_px, rows * found.cell_px, 0)
    scale = colors.LogNorm(_FAINTEST, max(2.0, found.peak))
    heat = ax.imshow(np.maximum(found.values, 1e-6), _shades(), scale, aspect="auto", extent=extent)
    if min(rows, columns) > 1 and found.values.min() < 1 < found.peak:
        ax.contour(found.values, [1], colors="white", linewidths=1, extent=extent, origin="upper")
    if found.peak:
        corner, sides = found.worst_crop(_CROP_PX, _CROP_PX), (min(_CROP_PX, found.width), min(_CROP_PX, found.height))
        ax.add_patch(patches.Rectangle(corner, *sides, fill=False, edgecolor=_MARK, linewidth=1.5, clip_on=False))
        ax.plot(found.x, found.y, "+", color=_MARK, markersize=12, markeredgewidth=1.5)
    ax.set(xlim=(0, found.width), ylim=(found.height, 0), xlabel="x (pixels)", ylabel="y (pixels)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    tall = max(height, _LEAST_LEGEND_PX)
    bar_box = np.array([left + width + 16, bottom + (height - tall) / 2, 18, tall]) / size
    bar = figure.colorbar(heat, figure.add_axes(tuple(bar_box)), label="predicted error (times the threshold)")
    bar.ax.set_facecolor("0.5")
    plot_style.plain_log_ticks(bar.ax.yaxis, most=8)
    bar.ax.axhline(1, color="white", linewidth=1.5)


def _draw_crop(figure: Figure, crop: np.ndarray, left_px: int, is_vector: bool) -> None:
    """Pixel for pixel. An SVG or PDF holds an image unchanged only if it is drawn without interpolation."""
    if not is_vector:
        figure.figimage(crop, left_px, _MARGIN_PX)
        return
    box_px = np.array([left_px, _MARGIN_PX, crop.shape[1], crop.shape[0]])
    ax = figure.add_axes(tuple(box_px / np.tile(figure.get_size_inches() * figure.dpi, 2)))
    ax.imshow(crop, interpolation="none", aspect="auto")
    ax.set_axis_off()


def draw_map(found: VisibilityMap, pictures: Pictures, subtitle: str, path: Path) -> None:
    """`path` ends in .png, .svg or .pdf."""
    file_format = path.suffix[1:].lower()
    is_vector = file_format != "png"
    dpi = _VECTOR_DPI if is_vector else _PNG_DPI
    zoom = min(_OVERVIEW_PX[0] / found.width, _OVERVIEW_PX[1] / found.height)
    wide, tall = (max(8, round(zoom * side)) for side in (found.width, found.height))
    left, top = found.worst_crop(_CROP_PX, _CROP_PX)
    crops = np.stack([rows[top : top + _CROP_PX][:, left : left + _CROP_PX] for rows in pictures[:2]])
    crops = _code_values(crops, pictures.scale, pictures.black).repeat(3 // crops.shape[3], axis=3)
    crops_top, room = _MARGIN_PX + crops.shape[1], max(tall, _LEAST_LEGEND_PX)
    height = crops_top + _CAPTION_PX + room + _TITLE_PX
    figure = Figure(figsize=(_WIDTH_PX / dpi, (height + 0.01) / dpi), dpi=dpi, facecolor="white")

    def write(x: float, y: float, text: str, size: int) -> None:
        figure.text(x / _WIDTH_PX, y / height, plot_style.literal(text), fontsize=size)

    write(_MARGIN_PX, height - 28, verdict(found), 13)
    write(_MARGIN_PX, height - 50, subtitle, 9)
    _draw_heat(figure, found, pictures, (_Y_AXIS_PX, crops_top + _CAPTION_PX + (room - tall) / 2, wide, tall))
    for index, (name, crop) in enumerate(zip(("Original", "Decoded"), crops, strict=True)):
        x = _MARGIN_PX + index * (_CROP_PX + _MARGIN_PX)
        _draw_crop(figure, crop, x, is_vector)
        write(x, crops_top + 8, f"{name}, at 1:1, from x {left}, y {top}", 10)
    write_atomically(path, figure_bytes(figure, file_format, dpi))
