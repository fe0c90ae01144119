"""Rate against predicted quality, as each method's tolerance changes."""

from __future__ import annotations

import dataclasses
import io
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from vtlab.analysis import plot_style
from vtlab.analysis.reports.document import Report
from vtlab.analysis.studies.common import Row
from vtlab.analysis.studies.metrics import ColorVideoVdp
from vtlab.data.images.image import image_from_array
from vtlab.data.tables import Table
from vtlab.visibility.model import predict_visibility
from vtlab.vt_encoder.encoder import encode_image
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000

COMPARED_TOLERANCES = (0.7, 1, 2)
_AXES = {"peak": "predicted peak error (times the threshold)", "jod": "quality predicted by ColorVideoVDP (JOD)"}


def quality_rows(
    pixels: np.ndarray, methods: Mapping[str, Options], viewer: Table, predictor: ColorVideoVdp | None
) -> Iterator[Row]:
    for method, options in methods.items():
        for tolerance in COMPARED_TOLERANCES:
            out = io.BytesIO()
            encode_image(image_from_array(pixels), dataclasses.replace(options, tolerance=tolerance), out, False, None)
            decoded = decode_image(Jpeg2000.parse(out.getvalue(), None)).pixels()
            yield {
                "method": method,
                "tolerance": tolerance,
                "bits_per_pixel": 8 * len(out.getvalue()) / pixels[:, :, 0].size,
                # The model favours the wavelet that it analyses with, so it cannot compare chains.
                "peak": predict_visibility(pixels, decoded, viewer).peak if options.chain == viewer.chain else None,
            } | ({"jod": predictor.jod(pixels, decoded)} if predictor else {})


def add_figure(report: Report, rows: pd.DataFrame) -> None:
    shown = [name for name in _AXES if name in rows]
    figure = plot_style.figure(3.8)
    for name, ax in zip(shown, figure.subplots(1, len(shown), squeeze=False)[0], strict=True):
        for index, (method, own) in enumerate(rows.groupby("method", sort=False)):
            means, style = own.groupby("tolerance")[["bits_per_pixel", name]].mean(), plot_style.style(index)
            label = method if own[shown].notna().to_numpy().any() else "_not drawn"
            ax.plot(means.bits_per_pixel, means[name], label=label, **style)
            ax.plot(*means.loc[1], **style | {"markersize": 9})
        ax.set(xlabel="file size (bits per pixel)", ylabel=_AXES[name])
    figure.axes[0].legend(frameon=False)
    tolerances = ", ".join(f"{tolerance:g}" for tolerance in COMPARED_TOLERANCES)
    report.figure(
        "rate-and-quality",
        figure,
        f"Each point is a mean over the images, at the tolerances {tolerances}. The large marker is a tolerance of 1. "
        "The peak is the most visible error that vtlab's model predicts, so lower is better. The modelled rule follows "
        "the same model, which gives it an advantage here. The peak is predicted only for the reversible chain."
        + ("" if "jod" in rows else " Add --jod for the prediction of an independent metric."),
    )
