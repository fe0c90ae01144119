"""Moreno, Otazu and Vanrell: JPEG 2000 with and without the CIWaM pre-quantizer, by bit-plane."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vtlab.analysis import plot_style
from vtlab.analysis.reports.document import Report
from vtlab.analysis.reports.phrases import bits_against
from vtlab.analysis.studies import metrics
from vtlab.analysis.studies.common import Row, Study, basis_norm, percent_over
from vtlab.chain.chains import CHAINS, to_bytes
from vtlab.chain.ciwam import perceived_image
from vtlab.chain.distortion import psnr
from vtlab.chain.quantizers import DeadZone
from vtlab.data.displays import Display, load_display
from vtlab.data.subbands import IRREVERSIBLE
from vtlab.vt_encoder.coded_size import coded_bits

PLAIN, CIWAM, FIXED = "plain", "ciwam", "fixed-weights"
# The paper's 19-inch monitor of 1280×1024, at 50 cm.
PAPER_MONITOR = Display(1280, 1024, 0.294, 50.0, name="19-inch monitor")
DISTANCES_CM = (30, 100, 200)
# The standard's luminance weights for 4000 pixels' distance, from level 1 (the paper's level 5) to 5.
_FIXED_WEIGHTS = {
    "HL": (0.014774, 0.179609, 0.564344, 1, 1),
    "LH": (0.014774, 0.179609, 0.564344, 1, 1),
    "HH": (0.000573, 0.043903, 0.285968, 0.731668, 1),
}
_STEPS = tuple(2.0**power for power in range(8, 0, -1))  # one for each bit-plane that is kept
_DELTA, _SHOWN_STEP = 3 / 8, 16.0


def _by_bit_plane(source: np.ndarray, weighted: bool) -> Iterator[tuple[float, float, np.ndarray]]:
    """The step, the rate and the decoded image. Coefficients are scaled as in an orthonormal transform."""
    chain = CHAINS[IRREVERSIBLE]
    pyramids = chain.analyse(source)

    def gain(component: int, orientation: str, level: int) -> float:
        has_weight = weighted and component == 0 and orientation != "LL"
        return basis_norm(orientation, level) * (_FIXED_WEIGHTS[orientation][level - 1] if has_weight else 1)

    for step in _STEPS:
        quantized = [
            {name: DeadZone(step / gain(c, *name), delta=_DELTA).quantize(band) for name, band in pyramid.items()}
            for c, pyramid in enumerate(pyramids)
        ]
        decoded = chain.synthesise([{name: q.values for name, q in pyramid.items()} for pyramid in quantized])
        yield (step, coded_bits(quantized, source.shape) / (source.shape[0] * source.shape[1]), to_bytes(decoded))


def _savings(results: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for _, image in results.groupby("image"):
        plain = image[image.method == PLAIN]
        for method in (CIWAM, FIXED):
            own = image[image.method == method]
            changes = [percent_over(*pair) for pair in zip(own.bits_per_pixel, plain.bits_per_pixel, strict=True)]
            row = {"method": method, "mean of the bit-planes": -float(np.mean(changes)), "last bit-plane": -changes[-1]}
            for label, column in (("PSNR", "psnr_db"), ("wPSNR", "wpsnr_db")):
                curves = [(found.bits_per_pixel.to_numpy(), found[column].to_numpy()) for found in (plain, own)]
                row[f"at equal {label}"] = -metrics.bd_rate_percent(*curves)
            rows.append(row)
    return pd.DataFrame(rows).groupby("method").mean().reset_index()


def _plot(report: Report, means: pd.DataFrame) -> None:
    figure = plot_style.figure()
    by_plane, *by_rate = figure.subplots(1, 3)
    for index, (method, rows) in enumerate(means.groupby("method", sort=False)):
        by_plane.plot(rows.bit_plane, rows.bits_per_pixel, **plot_style.style(index), label=method)
        for ax, (label, column) in zip(by_rate, (("PSNR", "psnr_db"), ("wPSNR", "wpsnr_db")), strict=True):
            ax.plot(rows.bits_per_pixel, rows[column], **plot_style.style(index))
            ax.set(xlabel="coded size (bits per pixel)", ylabel=f"{label} (dB)")
    by_plane.set(xlabel="bit-planes kept", ylabel="coded size (bits per pixel)", xticks=range(1, len(_STEPS) + 1))
    by_plane.legend(frameon=False)
    report.figure(
        "curves",
        figure,
        "Each point is a mean over the images, as in the paper's Figures 8 and 10. The left plot shows the size as "
        "more bit-planes are kept. The others show how close each method is to the original, so higher is better.",
    )


def _finding(savings: pd.DataFrame) -> str:
    ciwam = savings.set_index("method").loc[CIWAM]
    by_plane, by_psnr = ciwam["mean of the bit-planes"], ciwam["at equal PSNR"]
    if not math.isfinite(by_plane):
        return "These images have too little detail to compare the methods. Use photographs."
    finding = f"With the same bit-planes kept, CIWaM needed {bits_against(-by_plane)} plain JPEG 2000, on average."
    if math.isfinite(by_psnr):
        finding += f" At equal PSNR, which is the fairer test, it needed {bits_against(-by_psnr)} plain JPEG 2000."
    return finding


def run(study: Study, display: Display = PAPER_MONITOR) -> None:
    rows: list[Row] = []
    for name, pixels in study.images():
        shown = {"original": pixels}
        for distance_cm in DISTANCES_CM:
            shown[f"perceived-{distance_cm}cm"] = to_bytes(
                perceived_image(pixels, load_display(display, distance_cm).ppd)
            )
        sources = {PLAIN: pixels, CIWAM: to_bytes(perceived_image(pixels, display.ppd)), FIXED: pixels}
        for method, source in sources.items():
            for step, rate, decoded in _by_bit_plane(source, method == FIXED):
                place = {
                    "image": name,
                    "method": method,
                    "bit_plane": round(math.log2(2 * _STEPS[0] / step)),
                    "step": step,
                }
                quality = {"psnr_db": psnr(pixels, decoded), "wpsnr_db": metrics.wpsnr(pixels, decoded)}
                rows.append(place | {"bits_per_pixel": rate} | quality)
                if step == _SHOWN_STEP:
                    shown[method] = decoded
        study.keep(name, shown)
    results = study.write(rows)
    savings = _savings(results)
    report = study.report(
        "The CIWaM pre-quantizer",
        _finding(savings),
        "CIWaM is a model of colour vision, which Moreno, Otazu and Vanrell use to remove detail before coding. The "
        "images were coded with the irreversible chain and five wavelet levels, and the real coded bits were counted. "
        f"The method {FIXED} uses the JPEG 2000 standard's visual weights instead. wPSNR is a PSNR that weights each "
        "error by the original's variance in the 3×3 pixels around it.",
    )
    report.quote(display.describe())
    report.heading("Per cent of bits saved against plain JPEG 2000")
    report.text(
        "The paper claims a saving of about 20%. The first two numbers compare sizes at the same bit-plane, where the "
        "quality may differ. The last two compare sizes at equal predicted quality. A negative saving is a loss."
    )
    report.table(savings)
    means = results.drop(columns="image").groupby(["method", "bit_plane"], sort=False).mean().reset_index()
    _plot(report, means)
    report.table(means)
    study.finish(
        report,
        "The perceived images show what CIWaM keeps at each distance, before any coding. "
        f"The last three are coded at a step of {_SHOWN_STEP:g}.",
    )
