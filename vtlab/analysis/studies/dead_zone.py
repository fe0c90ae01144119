"""Martínez-Rach et al.: the best dead zone and reconstruction point, against the two fixed quantizers."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from vtlab.analysis import plot_style
from vtlab.analysis.reports.document import Report
from vtlab.analysis.reports.phrases import bits_against
from vtlab.analysis.studies import metrics
from vtlab.analysis.studies.common import Row, Study, luma
from vtlab.analysis.studies.dead_zone_search import METRICS, PART_1, RATE_RANGES, UNIFORM, Curves, Setting
from vtlab.data.errors import InputError

WEIGHTS = ("none", "csf")
_KEYS = ["weights", "metric", "range"]
_FIXED = {"uniform": UNIFORM, "dead_zone": PART_1}
_SHOWN_RATE = 0.5
# For the ranges L, M, H and VH: ξ and δ (Table 3), then the per cent saved against the uniform and the
# dead-zone quantizer on the training set (Table 5) and on the test set (Table 6).
# fmt: off
_PAPER = {
    ("none", "psnr"): ((0.22, 0.40, 11.12, 1.29, 11.06, 1.16), (0.26, 0.40, 7.43, 1.75, 9.07, 1.39),
                       (0.28, 0.40, 5.85, 1.79, 6.50, 1.86), (0.34, 0.40, 2.80, 2.21, 2.29, 2.67)),
    ("none", "ms-ssim"): ((0.29, 0.44, 5.60, 1.85, 4.94, 1.34), (0.33, 0.43, 4.39, 2.05, 5.67, 1.22),
                          (0.32, 0.43, 4.12, 2.24, 4.59, 1.90), (0.40, 0.42, 2.68, 2.47, 2.22, 2.76)),
    ("none", "psnr-hvs-m"): ((0.17, 0.43, 10.08, 0.66, 10.26, 0.49), (0.18, 0.45, 7.48, 0.75, 9.59, 0.19),
                             (0.18, 0.46, 6.43, 0.90, 7.49, 0.41), (0.27, 0.46, 3.05, 1.71, 3.18, 1.02)),
    ("csf", "psnr"): ((0.44, 0.37, 4.75, 4.98, 4.31, 3.87), (0.50, 0.34, 4.69, 6.31, 4.88, 6.77),
                      (0.48, 0.37, 3.68, 5.65, 4.40, 6.34), (0.47, 0.40, 2.36, 5.14, 2.58, 6.06)),
    ("csf", "ms-ssim"): ((0.37, 0.45, 1.88, 4.41, 1.93, 3.20), (0.49, 0.40, 2.13, 2.80, 1.42, 4.97),
                         (0.51, 0.40, 1.43, 5.41, 2.08, 6.39), (0.53, 0.39, 1.60, 6.37, 2.22, 7.17)),
    ("csf", "psnr-hvs-m"): ((0.37, 0.42, 3.05, 3.31, 2.94, 2.71), (0.43, 0.42, 1.76, 4.23, 1.84, 3.63),
                            (0.43, 0.42, 1.78, 4.62, 1.78, 4.00), (0.47, 0.41, 1.33, 4.86, 1.04, 3.97)),
}
# fmt: on
_PUBLISHED = {
    (*key, name): values for key, rows in _PAPER.items() for name, values in zip(RATE_RANGES, rows, strict=True)
}


def _comparison(curves: Curves, setting: Setting, metric: str, rate_range: str) -> Row:
    rates, row = RATE_RANGES[rate_range], dict(setting._asdict())
    for name, fixed in _FIXED.items():
        anchor, test = curves.curve(fixed, metric, rates), curves.curve(setting, metric, rates)
        row[f"saving_vs_{name}_percent"] = -metrics.bd_rate_percent(anchor, test, rates)
        row[f"gain_vs_{name}"] = metrics.bd_quality(anchor, test, rates)
    return row


def _search(name: str, pixels: np.ndarray, weights: str) -> list[Row]:
    curves, rows = Curves(pixels, weights == "csf"), []
    for metric in METRICS:
        best = None
        for rate_range, rates in RATE_RANGES.items():
            if best := curves.best(metric, rates, best):
                place = {"image": name, "weights": weights, "metric": metric, "range": rate_range}
                rows.append(place | _comparison(curves, best, metric, rate_range))
    return rows


def _try_held_out(pixels: np.ndarray, name: str, rows: list[Row], weights: str) -> None:
    """Add to an image's rows how the mean optimum of the other images does on it, or else the paper's."""
    curves = Curves(pixels, weights == "csf")
    for row in (row for row in rows if (row["image"], row["weights"]) == (name, weights)):
        key = tuple(row[k] for k in _KEYS)
        others = [(r["xi"], r["delta"]) for r in rows if r["image"] != name and tuple(r[k] for k in _KEYS) == key]
        setting = Setting(*np.mean(others or [_PUBLISHED[key][:2]], axis=0).round(2).tolist())
        row.update({f"held_out_{k}": v for k, v in _comparison(curves, setting, row["metric"], row["range"]).items()})


def _examples(pixels: np.ndarray, rows: list[Row], name: str) -> dict[str, np.ndarray]:
    curves = Curves(pixels, weighted=False)
    own = next((Setting(r["xi"], r["delta"]) for r in rows if (r["image"], r["weights"]) == (name, "none")), PART_1)
    settings = {"uniform": UNIFORM, "dead-zone": PART_1, "variable-dead-zone": own}
    return {"original": pixels} | {k: curves.decoded(s, curves.rung_at(s.xi, _SHOWN_RATE)) for k, s in settings.items()}


def _beside_the_paper(means: pd.DataFrame, columns: Mapping[str, tuple[str, int]]) -> pd.DataFrame:
    def rows() -> Iterator[Row]:
        for key, published in _PUBLISHED.items():
            if key in means.index:
                row = dict(zip(_KEYS, key, strict=True))
                for label, (column, place) in columns.items():
                    row |= {label: f"{means.loc[key, column]:.2f}", f"{label}, paper": f"{published[place]:.2f}"}
                yield row

    return pd.DataFrame(rows())


def _plot(report: Report, means: pd.DataFrame) -> None:
    figure = plot_style.figure()
    ranges = [f"{name}\n{low:g}–{high:g}" for name, (low, high) in RATE_RANGES.items()]
    for metric, ax in zip(METRICS, figure.subplots(1, 3, sharey=True), strict=True):
        for index, weights in enumerate(WEIGHTS):
            keys = [(weights, metric, name) for name in RATE_RANGES]
            ax.plot(
                list(RATE_RANGES),
                [means.xi.get(key, np.nan) for key in keys],
                **plot_style.style(index),
                label=f"weights: {weights}",
            )
            ax.plot(
                list(RATE_RANGES),
                [_PUBLISHED[key][0] for key in keys],
                **plot_style.style(index),
                linestyle=":",
                fillstyle="none",
            )
        ax.set_xticks(range(len(RATE_RANGES)), ranges, fontsize="small")
        ax.set(title=metric.upper(), xlabel="range of rates (bits per pixel)")
    figure.axes[0].set_ylabel("best ξ (share of a step)")
    figure.axes[0].legend(frameon=False)
    report.figure(
        "best-xi",
        figure,
        "Each point is the best ξ for one metric, averaged over the images. The dotted lines are the paper's values. "
        "Standard JPEG 2000 has ξ = 0, and the uniform quantizer has ξ = 0.5.",
    )


def _finding(results: pd.DataFrame) -> str:
    by_psnr = results[(results.weights == "none") & (results.metric == "psnr")]
    own, held_out = by_psnr.saving_vs_dead_zone_percent.mean(), by_psnr.held_out_saving_vs_dead_zone_percent.mean()
    if np.isnan([own, held_out]).any():
        return "These images have too little detail to compare dead zones at equal PSNR. Use photographs."
    other = "was tuned on the other images" if results.image.nunique() > 1 else "has the paper's settings"
    return (
        f"At equal PSNR, a quantizer tuned to each image needed {bits_against(-own)} that of standard JPEG 2000, on "
        f"average. One that {other} needed {bits_against(-held_out)} the standard one."
    )


def run(study: Study) -> None:
    rows: list[Row] = []
    with ThreadPoolExecutor(len(WEIGHTS)) as pool:
        for name, pixels in study.images(2, 0):
            rows += [
                row for found in pool.map(functools.partial(_search, name, luma(pixels)), WEIGHTS) for row in found
            ]
        if not rows:
            raise InputError("no image reaches 0.1 bits per pixel, so there is nothing to compare. Use photographs.")
        for name, pixels in study.images(2, 1):
            list(pool.map(functools.partial(_try_held_out, luma(pixels), name, rows), WEIGHTS))
            study.keep(name, _examples(luma(pixels), rows, name))
    results = study.write(rows)
    means = results.groupby(_KEYS).mean(numeric_only=True)
    report = study.report(
        "The variable dead zone",
        _finding(results),
        "It coded their luminance with six levels of the 9/7 wavelet, and counted the real coded bits. The quantizer "
        "has two settings: a larger ξ narrows the dead zone, and δ says where within its step a coefficient is "
        "rebuilt. With the weights 'csf', each subband is scaled by the eye's contrast sensitivity. The ranges of "
        "rates are L (0.1 to 0.5 bits per pixel), M (0.5 to 1), H (1 to 1.5) and VH (1.5 to 3). The columns marked "
        "'vs' give the per cent of bits saved at equal predicted quality (the Bjøntegaard rate difference). "
        "The paper, by Martínez-Rach et al., used a different coder.",
    )
    _plot(report, means)
    report.heading("Each image at its own best setting (the paper's Tables 3 and 5)")
    savings = {"vs uniform": ("saving_vs_uniform_percent", 2), "vs dead zone": ("saving_vs_dead_zone_percent", 3)}
    report.table(_beside_the_paper(means, {"ξ": ("xi", 0), "δ": ("delta", 1), **savings}))
    report.heading("Each image at a setting from other images (the paper's Table 6)")
    report.text(
        "Each image is coded with the mean of the other images' best settings."
        if len(study.paths) > 1
        else "There is only one image, so it is coded with the paper's mean best setting."
    )
    report.table(
        _beside_the_paper(means, {k: (f"held_out_{column}", place + 2) for k, (column, place) in savings.items()})
    )
    study.finish(report, f"All are near {_SHOWN_RATE} bits per pixel, without weights.")
