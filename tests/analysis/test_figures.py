"""Figures that can go into a paper: round ticks, a break before infinity, contrast, and vector maps."""

import base64
import dataclasses
import io
import re
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from matplotlib.figure import Figure

import vtlab
from tests.support import photograph, pixels_of, run_tool, simulate
from vtlab.analysis.plot_style import round_values
from vtlab.analysis.subbands.contrast import contrast_scale
from vtlab.data.displays import PAPER_DISPLAY, LuminanceResponse


@pytest.mark.parametrize(
    ("low", "high", "ticks"),
    [(0.11, 2.2, [0.2, 0.5, 1, 2]), (0.7, 190, [1, 3, 10, 30, 100]), (10.5, 14.2, [11, 12, 13, 14]), (3, 3, [])],
)
def test_log_ticks_are_round(low, high, ticks):
    assert round_values(low, high, most=5) == ticks


def test_the_axis_is_broken_below_infinity():
    ax = vtlab.analyze(simulate("s", subbands="Y:HL1")).plot_thresholds(ax=Figure().subplots())
    *_, largest, infinity = ax.get_yticks()
    breaks = [line.get_ydata()[0] for line in ax.lines if line.get_gid() == "axis-break"]
    assert ax.get_yticklabels()[-1].get_text() == "∞" and breaks and all(largest < at < infinity for at in breaks)


def test_contrast_is_given_for_grey_patterns_on_a_calibrated_display():
    levels = np.arange(0.0, 256, 15)
    response = LuminanceResponse("grey", tuple(levels.tolist()), tuple((300 * (levels / 255) ** 2.2).tolist()), 2.2)
    display = dataclasses.replace(PAPER_DISPLAY, response=(response,))
    vtlab.run_session("lab", observer="sim", display=display, subbands="Y:LL5,Cr:HL3", simulate="liu2020", seed=1)
    calibrated, plain = vtlab.analyze("lab"), vtlab.analyze(simulate("plain", subbands="Y:LL5"))
    # Linear interpolation keeps 2/3 of the RMS of white noise, and a code value is 2.2 / 128 of the luminance.
    assert contrast_scale(calibrated._findings.of("Y:LL5")).percent_at(8) == pytest.approx(8 * 2 / 3 * 220 / 128, 0.1)

    def top_labels(analysis, subband):
        return [top.get_xlabel() for top in analysis.plot_curve(subband, Figure().subplots()).child_axes]

    assert top_labels(calibrated, "Y:LL5") == ["RMS contrast (%)"]
    assert top_labels(calibrated, "Cr:HL3") == top_labels(plain, "Y:LL5") == []


def has_both(images, original):
    return all(any(np.array_equal(image[:, :, :3], crop) for image in images) for crop in (original, original ^ 8))


def test_an_svg_map_holds_its_crops_unchanged():
    original = photograph(61, 83)
    vtlab.map_visibility(original ^ 8, original, output="map.SVG")
    embedded = re.findall(r'base64,([^"]+)"', Path("map.SVG").read_text("utf-8"))
    assert has_both([np.array(PIL.Image.open(io.BytesIO(base64.b64decode(text)))) for text in embedded], original)


@pytest.mark.tools
def test_a_pdf_map_holds_its_crops_unchanged():
    original = photograph(61, 83)
    vtlab.map_visibility(original ^ 8, original, output="map.pdf")
    run_tool("pdfimages", "-png", "map.pdf", "part")
    stored = [np.atleast_3d(pixels_of(path)) for path in Path().glob("part*.png")]
    assert has_both([*stored, *map(np.flipud, stored)], original)  # a PDF may hold its rows from the bottom up
