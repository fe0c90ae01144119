"""Srivastava and Panigrahi: non-uniform quantization of one level's details, at equal levels and equal bits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from vtlab.analysis import plot_style
from vtlab.analysis.reports.document import Report
from vtlab.analysis.reports.phrases import psnr_against
from vtlab.analysis.studies import metrics
from vtlab.analysis.studies.common import Row, Study, luma, psnr_difference_db
from vtlab.chain.chains import to_bytes
from vtlab.chain.distortion import mse, psnr
from vtlab.chain.non_uniform import LloydMax, MeanDeviation
from vtlab.chain.quantizers import DeadZone, Quantizer
from vtlab.chain.wavelets import GAIN_BITS, LINEAR_97
from vtlab.vt_encoder.coded_size import coded_bits

DETAILS = {"horizontal": ("LH", 1), "vertical": ("HL", 1), "diagonal": ("HH", 1)}
LEVEL_COUNTS = (3, 4, 5, 6, 7, 8, 10, 12, 14)
# Equation 3 with μ = 8. These six give the level counts of the paper's Table 1.
UNIFORM_STEPS = tuple(2**power * (1 + 8 / 2048) for power in range(5, -1, -1))
NON_UNIFORM, LLOYD_MAX, UNIFORM, EQUAL_BITS = "non-uniform", "lloyd-max", "uniform", "uniform-equal-bits"
_SHOWN_LEVELS = 4


class OneLevel:
    """A grey image after one 9/7 level, with the standard's high-pass gain of 2, as the paper has it."""

    def __init__(self, pixels: np.ndarray) -> None:
        self.pixels, self._similarity = pixels, metrics.StructuralSimilarity(pixels)
        self.bands = {name: band * 2 ** GAIN_BITS[name[0]] for name, band in LINEAR_97.analyse(pixels, 1).items()}

    def _quantized(self, quantizer: Quantizer, low_step: float) -> dict:
        return {n: (DeadZone(low_step) if n[0] == "LL" else quantizer).quantize(band) for n, band in self.bands.items()}

    def rate(self, quantizer: Quantizer, low_step: float = UNIFORM_STEPS[-1]) -> float:
        return coded_bits([self._quantized(quantizer, low_step)], self.pixels.shape) / self.pixels.size

    def evaluate(self, quantizer: Quantizer, low_step: float = UNIFORM_STEPS[-1]) -> tuple[Row, np.ndarray]:
        """The results and the decoded image, with any quantizer on the details."""
        quantized = self._quantized(quantizer, low_step)
        decoded = to_bytes(LINEAR_97.synthesise({n: q.values / 2 ** GAIN_BITS[n[0]] for n, q in quantized.items()}))
        row: Row = {"approximation_step": low_step, "bits_per_pixel": self.rate(quantizer, low_step)}
        for label, name in DETAILS.items():
            row[f"levels_{label}"] = len(np.unique(quantized[name].indices))
            row[f"mse_{label}"] = mse(self.bands[name], quantized[name].values)
            if isinstance(quantizer, DeadZone):
                row[f"index_mse_{label}"] = mse(self.bands[name], quantized[name].indices)
        row["psnr_db"], row["ssim"] = psnr(self.pixels, decoded), self._similarity.ssim(decoded)
        return row | {"paper_mssim": metrics.global_ssim(self.pixels, decoded)}, decoded

    def uniform_within(self, rate: float) -> DeadZone:
        """The finest dead-zone quantizer that costs no more."""
        fine, coarse = 2.0**-4, 2.0**10
        for _ in range(12):
            middle = math.sqrt(fine * coarse)
            fine, coarse = (fine, middle) if self.rate(DeadZone(middle)) <= rate else (middle, coarse)
        return DeadZone(coarse)


def _cases(image: OneLevel, kappa: float) -> Iterator[tuple[Row, Quantizer, float]]:
    for levels in LEVEL_COUNTS:
        quantizer = MeanDeviation(levels, kappa)
        for low_step in UNIFORM_STEPS if levels in (4, 6, 8) else UNIFORM_STEPS[-1:]:
            yield {"method": NON_UNIFORM, "levels": levels}, quantizer, low_step
        yield {"method": LLOYD_MAX, "levels": levels}, LloydMax(levels), UNIFORM_STEPS[-1]
        rival = image.uniform_within(image.rate(quantizer))
        yield {"method": EQUAL_BITS, "levels": levels, "step": rival.step}, rival, UNIFORM_STEPS[-1]
    for step in UNIFORM_STEPS:
        yield {"method": UNIFORM, "step": step}, DeadZone(step), step


def _plot(report: Report, results: pd.DataFrame, finest: pd.DataFrame) -> None:
    figure = plot_style.figure(3.6)
    by_bits, by_step = figure.subplots(1, 2)
    for index, (method, rows) in enumerate(finest.groupby("method", sort=False)):
        means = rows.groupby("levels")[["bits_per_pixel", "psnr_db"]].mean().sort_values("bits_per_pixel")
        by_bits.plot(means.bits_per_pixel, means.psnr_db, **plot_style.style(index), label=method)
    series: Mapping[str, pd.DataFrame] = {
        UNIFORM: results[results.method == UNIFORM],
        **{f"{n} levels": results[(results.method == NON_UNIFORM) & (results.levels == n)] for n in (4, 6, 8)},
    }
    for index, (label, rows) in enumerate(series.items()):
        by_step.plot(rows.groupby("approximation_step").paper_mssim.mean(), **plot_style.style(index + 3), label=label)
    by_bits.set(xlabel="coded size (bits per pixel)", ylabel="PSNR (dB)")
    by_step.set(
        xscale="log", xlabel="step of the LL subband (code values)", ylabel="the paper's MSSIM (1 is identical)"
    )
    plot_style.plain_log_ticks(by_step.xaxis)
    for ax in (by_bits, by_step):
        ax.legend(frameon=False)
    report.figure(
        "curves",
        figure,
        "The left plot shows PSNR against the coded size, as the quantizers go from 3 to 14 levels. A higher curve is "
        "better. The right plot repeats the paper's Figure 6: predicted quality as the LL subband's step grows.",
    )


def _finding(finest: pd.DataFrame) -> str:
    difference = psnr_difference_db(*(finest[finest.method == method].psnr_db for method in (NON_UNIFORM, EQUAL_BITS)))
    if math.isnan(difference):
        return "These images have too little detail to compare the quantizers. Use photographs."
    return (
        f"On average, the non-uniform quantizer gave {psnr_against(difference)} JPEG 2000's own quantizer with "
        "the same number of bits."
    )


def run(study: Study, kappa: float = 1.0) -> None:
    MeanDeviation(2, kappa)
    rows = []
    for name, pixels in study.images():
        image, shown = OneLevel(luma(pixels)), {"original": luma(pixels)}
        for place, quantizer, low_step in _cases(image, kappa):
            row, decoded = image.evaluate(quantizer, low_step)
            rows.append({"image": name} | place | row)
            if place.get("levels") == _SHOWN_LEVELS and low_step == UNIFORM_STEPS[-1]:
                shown[place["method"]] = decoded
        study.keep(name, shown)
    results = study.write(rows)
    finest = results[(results.approximation_step == UNIFORM_STEPS[-1]) & (results.method != UNIFORM)]
    report = study.report(
        "Non-uniform quantization of details",
        _finding(finest),
        "It split their luminance with one level of the 9/7 wavelet, and quantized the three subbands of detail. "
        "A quantizer's levels are the values that it can round to. The non-uniform quantizer of Srivastava and "
        f"Panigrahi spaces them unevenly, here with its setting κ = {kappa:g}. All numbers are means over the images.",
    )
    _plot(report, results, finest)
    report.heading("At equal levels (the paper's Table 1), and at equal bits")
    report.text(
        "The Lloyd-Max quantizer places its levels so as to give the least squared error. The method "
        f"{EQUAL_BITS} is JPEG 2000's own quantizer, with the finest step that needs no more bits than the "
        "non-uniform one."
    )
    errors = [f"mse_{label}" for label in DETAILS]
    report.table(
        finest.groupby(["levels", "method"], sort=False)[[*errors, "bits_per_pixel", "psnr_db", "ssim"]]
        .mean()
        .reset_index()
    )
    report.heading("The uniform quantizer (the paper's Table 1)")
    report.text(
        "A quantizer stores each coefficient as an index, which the decoder multiplies by the step. The index MSE "
        "leaves out that multiplication. The paper seems to have printed this number in place of the true MSE."
    )
    columns = [f"{kind}_{label}" for label in DETAILS for kind in ("levels", "mse", "index_mse")]
    report.table(results[results.method == UNIFORM].groupby("step", sort=False)[columns].mean().reset_index())
    study.finish(report, f"The quantizers have {_SHOWN_LEVELS} levels, except for the one that matches the bits.")
