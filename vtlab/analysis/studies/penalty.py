"""Liu et al. 2020, Tables 1, 4 and 5: what the reversible chain costs at the threshold of visibility."""

from __future__ import annotations

import io
from collections.abc import Iterator

import numpy as np
import pandas as pd

from vtlab.analysis import plot_style
from vtlab.analysis.reports.document import Report
from vtlab.analysis.reports.phrases import bits_against
from vtlab.analysis.studies import metrics, rate_quality
from vtlab.analysis.studies.common import Row, Study, luma, percent_over
from vtlab.chain import colour
from vtlab.chain.chains import CHAINS
from vtlab.chain.distortion import mse, psnr
from vtlab.chain.wavelets import GAIN_BITS, LINEAR_53
from vtlab.data.displays import PAPER_DISPLAY, Display
from vtlab.data.errors import InputError
from vtlab.data.images.image import image_from_array
from vtlab.data.subbands import BANDS, COMPONENTS, IRREVERSIBLE, IRREVERSIBLE_53, REVERSIBLE, Subband
from vtlab.data.table_files import load_table, published_variances
from vtlab.data.tables import Table, require_components
from vtlab.data.text import counted
from vtlab.visibility.viewing_conditions import convert
from vtlab.vt_encoder.blocks.band import block_variances
from vtlab.vt_encoder.codestream.geometry import Rect
from vtlab.vt_encoder.encoder import encode_image
from vtlab.vt_encoder.planning.options import RULES, Options
from vtlab.vt_encoder.planning.plan import Plan, make_plan
from vtlab.vt_encoder.reconstruction import believed_coefficients, believed_pixels
from vtlab.vt_encoder.tiles import block_grid

LOSSLESS, BASELINE = "lossless", "irreversible-97"
# Mean bits per pixel on RAISE, from Tables 4 and 5.
_PUBLISHED_RATES = {
    "grey": {LOSSLESS: 3.51, "reversible-paper": 1.12, BASELINE: 0.92, IRREVERSIBLE_53: 0.87},
    "colour": {LOSSLESS: 7.42, "reversible-paper": 1.22, BASELINE: 0.97, IRREVERSIBLE_53: 0.93},
}


def _tables_by_chain(given: list[Table]) -> dict[str, Table]:
    if len({table.chain for table in given}) < len(given):
        raise InputError("two tables are of the same chain. Give at most one for each.")
    tables = {REVERSIBLE: load_table("liu2020"), IRREVERSIBLE: load_table("arizona97")} | {t.chain: t for t in given}
    for table in tables.values():
        require_components(table, 3)
    if IRREVERSIBLE_53 not in tables:
        tables[IRREVERSIBLE_53] = convert(
            tables[IRREVERSIBLE], tables[IRREVERSIBLE].ppd or PAPER_DISPLAY.ppd, IRREVERSIBLE_53
        )
    return tables


def rounding_share(plan: Plan, pixels: np.ndarray) -> float:
    """The share of a reversible layer's squared error that is left once its coefficients' error, sent through
    the same filters without rounding, is taken away. Both are measured before clipping."""
    whole, real, linear = Rect(0, 0, plan.image.width, plan.image.height), [], []
    for component in range(pixels.shape[2]):
        original, believed = believed_coefficients(plan, whole, component, 1)
        real.append(believed)
        linear.append(LINEAR_53.synthesise({n: (believed[n] - original[n]) / 2 ** GAIN_BITS[n[0]] for n in original}))
    error = CHAINS[REVERSIBLE].synthesise(real) - pixels
    unrounded = np.stack(linear, axis=-1) @ (np.linalg.inv(colour.RCT).T if len(linear) == 3 else np.eye(1))
    return mse(error, unrounded) / float(np.mean(error**2)) if error.any() else 0.0


def _variance_rows(pixels: np.ndarray) -> Iterator[Row]:
    for chain in CHAINS.values():
        for component, pyramid in zip(COMPONENTS, chain.analyse(pixels), strict=False):
            for (orientation, level), band in pyramid.items():
                variances = block_variances(band, block_grid(Rect(0, 0, band.shape[1], band.shape[0]), (6, 6)))
                place = {"chain": chain.name, "component": component, "orientation": orientation, "level": level}
                yield {**place, "total": variances.sum(), "blocks": len(variances)}


def _mean_variances(rows: list[Row]) -> list[Row]:
    sums = pd.DataFrame(rows).groupby(["chain", "component", "orientation", "level"], as_index=False).sum()
    sums["variance"] = (sums.total / sums.blocks).clip(lower=1e-3)
    return sums.drop(columns="total").to_dict("records")


def _measure(pixels: np.ndarray, options: Options) -> tuple[Row, np.ndarray, list[Row]]:
    """The results of one method, its decoded image, and its code-block bits by subband."""
    image, count = image_from_array(pixels), pixels.shape[0] * pixels.shape[1]
    encoded, plan = encode_image(image, options, io.BytesIO(), False, None), make_plan(image, options)
    decoded = pixels if options.lossless else believed_pixels(plan, 1)
    row = {"bits_per_pixel": 8 * encoded.layer_bytes[-1] / count, "psnr_db": psnr(pixels, decoded)}
    if not options.lossless:
        row |= {"table": options.tables[0].name, "source": options.tables[0].source}
        row["rounding_share"] = rounding_share(plan, pixels) if options.chain == REVERSIBLE else None
    bits = [
        {"subband": str(Subband(COMPONENTS[c], orientation, level)), "bits_per_pixel": 8 * int(sizes[-1]) / count}
        for (c, orientation, level), sizes in encoded.band_bytes.items()
    ]
    return row, decoded, bits


def _summary(results: pd.DataFrame, kind: str) -> pd.DataFrame:
    by_method = results.groupby("method", sort=False)
    summary = by_method.agg(
        bpp_mean=("bits_per_pixel", "mean"), bpp_max=("bits_per_pixel", "max"), bpp_min=("bits_per_pixel", "min")
    )
    summary["penalty %"] = [percent_over(rate, summary.bpp_mean[BASELINE]) for rate in summary.bpp_mean]
    summary.loc[LOSSLESS, "penalty %"] = None
    for name in ("mean", "max", "min"):
        summary[f"PSNR {name}"] = by_method.psnr_db.agg(lambda values, name=name: getattr(values.to_numpy(), name)())
    if "jod" in results:
        summary["JOD mean"] = by_method.jod.mean()
    summary["error from rounding %"] = 100 * by_method.rounding_share.mean()
    summary["paper's bpp on RAISE"] = pd.Series(_PUBLISHED_RATES[kind])
    return summary.reset_index()


def _bits_figure(report: Report, bits: pd.DataFrame) -> None:
    means = bits.groupby(["method", "subband"]).bits_per_pixel.mean()
    components = [c for c in COMPONENTS if bits.subband.str.startswith(f"{c}:").any()]
    figure = plot_style.figure(0.8 + 1.6 * len(components))
    for component, ax in zip(components, figure.subplots(len(components), squeeze=False)[:, 0], strict=True):
        for index, method in enumerate(("reversible-paper", BASELINE, IRREVERSIBLE_53)):
            heights = [means.get((method, str(Subband(component, *band))), 0) for band in BANDS]
            ax.bar(
                np.arange(len(BANDS)) + 0.27 * (index - 1),
                heights,
                0.27,
                label=method,
                color=plot_style.COLOURS[index],
                hatch=("", "//", "..")[index],
            )
        ax.set_xticks(range(len(BANDS)), [f"{orientation}{level}" for orientation, level in BANDS])
        ax.set_ylabel(f"size of {component}\n(bits per pixel)")
    figure.axes[-1].set_xlabel("orientation and wavelet level")
    figure.axes[0].legend(frameon=False)
    report.figure("bits-by-subband", figure, "Each bar is the mean size of one subband, without the file's headers.")


def _finding(results: pd.DataFrame) -> str:
    sentences = []
    for kind, rows in results.groupby("colour"):
        rates = rows.groupby("method").bits_per_pixel.mean()
        reversible, baseline = rates["reversible-paper"], rates[BASELINE]
        sentences.append(
            f"On {counted(rows.image.nunique(), 'image')} in {kind}, the reversible chain needed "
            f"{bits_against(percent_over(reversible, baseline))} the irreversible 9/7 chain "
            f"({reversible:.2f} against {baseline:.2f} bits per pixel)."
        )
    return " ".join([*sentences, "Each chain was coded at its own thresholds, with the paper's rule."])


def _write_report(
    study: Study,
    results: pd.DataFrame,
    bits: pd.DataFrame,
    variances: pd.DataFrame,
    quality: pd.DataFrame,
    tables: dict[str, Table],
) -> None:
    report = study.report(
        "The reversible penalty",
        _finding(results),
        "A colour image is also coded in grey. The penalty is how many more bits a method needs than the 9/7 chain, "
        "on average. The two irreversible chains use the paper's rule, and the reversible chain is tried with every "
        "rule. The thresholds come from these tables:",
    )
    report.items(f"{chain}: {table.name} ({table.source})" for chain, table in tables.items())
    for kind, rows in results.groupby("colour"):
        report.heading(f"Rate and PSNR: {kind} images")
        report.table(_summary(rows, kind))
    report.text(
        "In these tables, bpp is bits per pixel, and RAISE is the set of photographs that Liu et al. 2020 used. The "
        "reversible chain rounds to whole numbers as it rebuilds a picture. The error from rounding is the share of "
        "the squared error that this adds."
    )
    report.heading("Rate against predicted quality")
    rate_quality.add_figure(report, quality)
    report.heading("Where the bits go")
    _bits_figure(report, bits[bits.colour == bits.colour.min()])
    report.heading("Mean code-block variances")
    report.text(
        "The variance says how widely the coefficients of a code-block are spread. Each is shown beside the value in "
        "the paper's Table 1. The file variances.csv has them for all three chains. To use them in a session, put "
        'variance_table = "variances.csv" in its protocol.'
    )
    own = variances[variances.chain == REVERSIBLE].set_index(["component", "orientation", "level"]).variance
    columns = {"": own, ", Table 1": published_variances(REVERSIBLE)}
    rows_by_band = [
        {"subband": f"{o}{level}"}
        | {c + label: found.get((c, o, level)) for c in COMPONENTS for label, found in columns.items()}
        for o, level in BANDS
    ]
    report.table(pd.DataFrame(rows_by_band))
    study.finish(report, "Each method is shown at the thresholds of its table.")


def run(study: Study, given_tables: list[Table], jod_display: Display | None = None) -> None:
    tables = _tables_by_chain(given_tables)
    methods = {LOSSLESS: Options(tables=(tables[REVERSIBLE],))}
    methods |= {
        f"reversible-{rule}": Options(tables=(tables[REVERSIBLE],), rule=rule, lossless=False) for rule in RULES
    }
    for name, chain in ((BASELINE, IRREVERSIBLE), (IRREVERSIBLE_53, IRREVERSIBLE_53)):
        methods[name] = Options(tables=(tables[chain],), rule="paper", lossless=False)
    predictor = metrics.ColorVideoVdp(jod_display) if jod_display else None
    compared = {name: options for name, options in methods.items() if name not in (LOSSLESS, IRREVERSIBLE_53)}
    rows, bit_rows, variance_rows, quality_rows = [], [], list[Row](), list[Row]()
    for name, pixels in study.images():
        variance_rows += _variance_rows(pixels)
        quality_rows += [
            {"image": name} | row for row in rate_quality.quality_rows(pixels, compared, tables[REVERSIBLE], predictor)
        ]
        versions = ({"colour": pixels} if pixels.shape[2] == 3 else {}) | {"grey": luma(pixels)[:, :, None]}
        for kind, version in versions.items():
            found = {method: _measure(version, options) for method, options in methods.items()}
            for method, (row, decoded, bits) in found.items():
                place = {"image": name, "colour": kind, "method": method}
                if method != LOSSLESS:
                    row["penalty_percent"] = percent_over(row["bits_per_pixel"], found[BASELINE][0]["bits_per_pixel"])
                rows.append(place | row | ({"jod": predictor.jod(version, decoded)} if predictor else {}))
                bit_rows += [place | band for band in bits]
            if version.shape == pixels.shape:
                study.keep(name, {"original" if m == LOSSLESS else m: result[1] for m, result in found.items()})
    results, bits_by_band = study.write(rows), study.write(bit_rows, "subbands.csv")
    variances = study.write(_mean_variances(variance_rows), "variances.csv")
    _write_report(study, results, bits_by_band, variances, study.write(quality_rows, "quality.csv"), tables)
