"""Savic, Peric and Dincic 2012, Tables 1 and 2, with JPEG 2000 at the same rate beside them."""

from __future__ import annotations

import itertools

import numpy as np

from vtlab.analysis import plot_style
from vtlab.analysis.studies.common import Study, luma, openjpeg
from vtlab.chain.distortion import psnr
from vtlab.chain.forward_adaptive import ForwardAdaptive

# Bits for each pixel, microblock mean and deviation, in the order of the tables' columns.
BIT_COUNTS = tuple(itertools.product((4, 5), (3, 4, 5), (3, 4, 5)))
_PAPER_AIRPLANE_DB = (
    *(39.906, 40.663, 39.893, 44.566, 44.582, 44.115, 45.609, 45.219, 45.193),
    *(45.480, 45.420, 45.309, 50.049, 50.174, 49.720, 50.044, 50.518, 50.394),
)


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
        "Luminance, with k and m searched for each image. The rate is that of the real stream, with its header and the "
        "padding to whole macroblocks. JPEG 2000 is OpenJPEG; a PSNR of ∞ means that it is lossless within the rate.",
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
    ax.set(xlabel="bits per pixel", ylabel="PSNR (dB)")
    ax.legend(frameon=False)
    report.figure("rate-psnr", figure, "Means over the images, for each choice of bits.")
    report.heading("Tables 1 and 2")
    report.table(means.reset_index())
    study.finish(report, "Both are within 4.4 bits per pixel.")
