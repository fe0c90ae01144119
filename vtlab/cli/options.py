"""Options that several commands share."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from vtlab.data import limits
from vtlab.data.errors import InputError, choose
from vtlab.data.tables import STANDARD_DEAD_ZONE

AsJson = Annotated[bool, Option("--json", help="Print only JSON.")]
OutputFile = Annotated[Path, Option("-o", "--output", help="The file to write.")]
OutputFolder = Annotated[Path, Option("-o", "--output", help="The folder to write to.")]
NoPixelLimit = Annotated[bool, Option("--no-pixel-limit", help="Take images of over a billion pixels.")]
Figures = Annotated[str | None, Option(metavar="svg|pdf|png", help="Also save each figure, under figures/.")]
Distance = Annotated[float | None, Option("--distance", "--distance-cm", metavar="CM", help="The viewing distance.")]
Xi = Annotated[float | None, Option(help="A variable dead zone, 2(1 − ξ) steps wide, on a linear chain. Part 1 has 0.")]
Delta = Annotated[float | None, Option(help="Where in its bin a value is reconstructed. Part 1 has 0.5.")]
Sigmoid = Annotated[str, Option(metavar="weibull|logistic|gaussian", help="The psychometric function.")]
DecodedLayers = Annotated[str | None, Option(metavar="N|threshold", help="Decode only the first layers.")]
ProportionAtThreshold = Annotated[float, Option(help="The proportion correct at threshold.")]
Pool = Annotated[
    str, Option(metavar="minimum|median|geomean|pN", help="How observers combine; p10 is a 10th percentile.")
]
CHAINS = "reversible|irreversible|irreversible-53"


def pixel_limit(lifted: bool) -> int | None:
    return None if lifted else limits.MAX_PIXELS


def parse_window(text: str | None) -> tuple[float, float] | None:
    if not text:
        return None
    try:
        black, white = map(float, re.split("[:,]", text))
    except ValueError:
        raise InputError(f"'{text}' is not a window. Write the values of black and white, like 0:4095.") from None
    return black, white


def dead_zone(xi: float | None, delta: float | None) -> tuple[float, float] | None:
    if xi is None and delta is None:
        return None
    return STANDARD_DEAD_ZONE[0] if xi is None else xi, STANDARD_DEAD_ZONE[1] if delta is None else delta


def figure_format(name: str | None) -> str | None:
    return name and choose(name, ("svg", "pdf", "png"), "figure format")
