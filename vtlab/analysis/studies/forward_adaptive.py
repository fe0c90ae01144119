"""Savic, Peric and Dincic 2012, Tables 1 and 2, with JPEG 2000 at the same rate beside them."""

from __future__ import annotations

import itertools
import math

import numpy as np
import pandas as pd

from vtlab.analysis import plot_style
from vtlab.analysis.reports.phrases import psnr_against
from vtlab.analysis.studies.common import Study, luma, openjpeg, psnr_difference_db
from vtlab.chain.distortion import psnr
from vtlab.chain.forward_adaptive import ForwardAdaptive

# Bits for each pixel, microblock mean and deviation, in the order of the tables' columns.
BIT_COUNTS = tuple(itertools.product((4, 5), (3, 4, 5), (3, 4, 5)))
_PAPER_AIRPLANE_DB = (
    *(39.906, 40.663, 39.893, 44.566, 44.582, 44.115, 45.609, 45.219, 45.193),
    *(45.480, 45.420, 45.309, 50.049, 50.174, 49.720, 50.044, 50.518, 50.394),
)


def _finding(results: pd.DataFrame) -> str:
    sentences = []
    if not math.isnan(difference := psnr_difference_db(results.psnr_db, results.jpeg2000_psnr_db)):
        sentences.append(
            f"Where both methods lost something, forward-adaptive quantization gave {psnr_against(difference)} "
            "JPEG 2000 with the same number of bits, on average."
        )
    if lossless := int(np.isinf(results.jpeg2000_psnr_db).sum()):
        sentences.append(
            f"In {lossless} of {len(results)} cases, JPEG 2000 stored the image exactly, within the bits that "
            "forward-adaptive quantization used."
        )
    return " ".join(sentences) or "Forward-adaptive quantization stored every image exactly, and JPEG 2000 did not."


def run(study: Study) -> None:
    rows = []
    for name, image in study.images():
        pixels = luma(image)
        lossless_rate = openjpeg(pixels, None)[0]
        for pixel_bits, mean_bits, sigma_bits in BIT_COUNTS:
            coder = ForwardAdaptive(pixel_bits, sigma_bits, mean_bits).tuned(pixels)
            _, decoded, bits = coder.quantize(pixels)
            rate = bits / pixels.size
            rival_rate, rival = (lossless_rate, pixels) if lossless_rate <= rate else openjpeg(pixels, rate)
            rows.append({
                "image": name,
                "pixel_bits": pixel_bits,
                "mean_bits": mean_bits,
                "sigma_bits": sigma_bits,
                "k": coder.k,
                "m": coder.m,
                "equation_6_bits_per_pixel": coder.bits_per_pixel,
                "bits_per_pixel": rate,
                "psnr_db": psnr(pixels, decoded),
                "jpeg2000_bits_per_pixel": rival_rate,
                "jpeg2000_psnr_db": psnr(pixels, rival),
            })  # fmt: skip
            if (pixel_bits, mean_bits, sigma_bits) == BIT_COUNTS[0]:
                study.keep(name, {"original": pixels, "forward-adaptive": decoded, "jpeg2000": rival})
    results = study.write(rows)
    means = (
        results.drop(columns="image")
        .groupby(["pixel_bits", "mean_bits", "sigma_bits"])
        .agg(lambda v: np.mean(v.to_numpy()))
    )
    means["paper's PSNR, Airplane"] = _PAPER_AIRPLANE_DB
    report = study.report(
        "Forward-adaptive block quantization",
        _finding(results),
        f"It coded the luminance of each in {len(BIT_COUNTS)} ways, with the method of Savic, Peric and Dincic. That "
        "method stores the mean and the spread (sigma) of small blocks, and fits its quantizer to them. Its settings k "
        "and m were tuned for each image. Sizes are those of the real coded data, with header and padding. JPEG 2000 "
        "was coded with OpenJPEG, and a PSNR of ∞ means that it stored the image exactly.",
    )
    figure = plot_style.figure()
    ax = figure.subplots()
    ax.plot(means.bits_per_pixel, means.psnr_db, **plot_style.style(0), linestyle="", label="forward adaptive")
    ax.plot(
        means.equation_6_bits_per_pixel,
        _PAPER_AIRPLANE_DB,
        **plot_style.style(1),
        linestyle="",
        fillstyle="none",
        label="the paper, on Airplane",
    )
    ax.plot(
        means.jpeg2000_bits_per_pixel,
        means.jpeg2000_psnr_db,
        **plot_style.style(2),
        linestyle="",
        label="JPEG 2000, where lossy",
    )
    ax.axvline(
        results.groupby("image").jpeg2000_bits_per_pixel.max().mean(),
        color="0.5",
        linestyle=":",
        label="JPEG 2000's highest rate",
    )
    ax.set(xlabel="coded size (bits per pixel)", ylabel="PSNR (dB)")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    caption = "Each point is a mean over the images, for one way of sharing out the bits. Higher is better."
    report.figure("rate-psnr", figure, caption)
    report.heading("Each way of sharing out the bits (the paper's Tables 1 and 2)")
    report.table(means.reset_index())
    study.finish(report, "Both methods use at most about 4.4 bits per pixel.")
