"""The parts of a search's report that compare encoders and combine people."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from vtlab.analysis.pictures import search_plots
from vtlab.analysis.pictures.population import Population
from vtlab.analysis.pictures.sizes import Sizes
from vtlab.analysis.pictures.tolerances import Search
from vtlab.analysis.reports.document import Report
from vtlab.analysis.reports.phrases import INTERVAL_HEADINGS
from vtlab.data.errors import InputError
from vtlab.experiments.ladders.patches import Patches
from vtlab.experiments.ladders.predictions import Predictor

_MOST_DRAWN_IMAGES = 16
_CROP_PX = 192

METHODS = (
    "To combine people, each observer's threshold for each image and encoder was read from its own trials under a flat "
    "prior, and converted to the file's size. Sizes are geometric means of the posterior medians. The interval of a "
    "ratio treats both observers and images as random samples, with the degrees of freedom of Satterthwaite 1946. It "
    "has no end on a side where over a tenth of the thresholds lay beyond the settings tried. Ratios are not corrected "
    "for the number of pairs. For the satisfied user ratio, people's log sizes at threshold were taken to be normal, "
    "and that distribution was fitted to each observer's whole likelihood."
)


def sizes_section(report: Report, search: Search, sizes: Sizes, suffix: str) -> None:
    if not (ranked := sizes.sizes()):
        return
    caption = "Each encoder's mean size at threshold, on these images. The line is a 95% interval over observers."
    if any(size.ci_low == 0 or math.isinf(size.ci_high) for size in ranked):
        caption += " An arrow means that the interval has no end on that side."
    if len(ranked) > 1:
        caption += (
            " On the right, each is compared with the smallest, and the interval allows for other images too. "
            "Where it does not cross 1, the difference is clear."
        )
    encoders = [encoder.name for encoder in search.sessions[0].setup.encoders]
    report.figure(f"sizes{suffix}", search_plots.sizes_figure(sizes, encoders), caption)
    if ratios := list(sizes.ratios()):
        table = pd.DataFrame(ratios)[["first", "second", "ratio", *INTERVAL_HEADINGS]]
        report.table(table.rename(columns={"ratio": "first's size over second's", **INTERVAL_HEADINGS}))


def _crops(search: Search, populations: Sequence[Population]) -> dict[str, np.ndarray]:
    """The worst part of each encoder's crop, at the setting nearest to the median threshold, after its original."""
    crops, last_place = {}, None
    for population in populations:
        ladder = population.ladder
        middle = np.median([reading.log_bits for reading in population.readings])
        step = int(np.argmin([abs(math.log(rung.bits_per_pixel) - middle) for rung in ladder.rungs]))
        rung = ladder.rungs[step]
        session = next(s for s in search.sessions if s.person[0] == population.readings[0].observer.casefold())
        with contextlib.suppress(InputError):  # a session may have been copied without its patches
            decoded, original = Patches(session.folder, session.setup).pixels(ladder, rung)
            left, top = Predictor.on(session.setup.display).worst(original, decoded, _CROP_PX).place
            area = np.s_[top : top + _CROP_PX, left : left + _CROP_PX]
            if (place := (rung.left + left, rung.top + top)) != last_place:
                crops[f"original for {ladder.encoder}, from x {place[0]}, y {place[1]}"] = original[area]
            crops[f"{ladder.encoder} at {ladder.name_of(step)}"] = decoded[area]
            last_place = place
    return crops


def images_section(report: Report, search: Search, populations: Sequence[Population], prefix: str, suffix: str) -> None:
    if not populations:
        return
    setup = search.sessions[0].setup
    people = max(len(population.readings) for population in populations)
    report.heading(f"{prefix}Each image")
    report.text(
        "A psychometric curve shows how often observers picked out the encoded picture. It falls to chance as the file "
        "grows, and the threshold is where it crosses 75%. The satisfied user ratio is the share of viewers who would "
        "stay under their threshold at each size."
    )
    for number, image in enumerate(setup.images[:_MOST_DRAWN_IMAGES], start=1):
        if not (own := [population for population in populations if population.ladder.image == image.name]):
            continue
        caption = (
            f"{image.name}: the answers of all observers, where a larger point has more trials, and their mean curve."
        )
        if own[0].has_enough_people:
            caption += " On the right is the satisfied user ratio, with its 95% interval and a point for each person."
        figure = search_plots.image_figure(own, [encoder.name for encoder in setup.encoders], 1 / setup.alternatives)
        report.figure(f"image-{number}{suffix}", figure, caption)
        if crops := _crops(search, own):
            report.crops(
                crops,
                f"{image.name} near the median threshold: the part of each crop where the error is predicted to "
                "show most, at 1:1.",
            )
    if len(setup.images) > _MOST_DRAWN_IMAGES:
        report.text(f"Only the first {_MOST_DRAWN_IMAGES} images are drawn. The tables have them all.")
    if rows := [row for population in populations if population.has_enough_people for row in population.rows()]:
        report.heading(f"{prefix}The setting that satisfies most viewers")
        report.text(f"Four times as many people ({4 * people}) would make these intervals about half as wide.")
        table = pd.DataFrame(rows).drop(columns="observers").sort_values("image", kind="stable")
        table["satisfied"] = table.satisfied.map("{:.0%}".format)
        report.table(table.rename(columns={"satisfied": "viewers satisfied", **INTERVAL_HEADINGS}))
