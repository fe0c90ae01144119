"""Options that several commands share."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from vtlab.data import limits
from vtlab.data.errors import InputError, choose
from vtlab.data.tables import STANDARD_DEAD_ZONE

# Lists of choices, to follow an option's help.
CHAINS = """
reversible: The integer 5/3 wavelet, which can also be lossless.
irreversible: The 9/7 wavelet, which gives smaller files but is always lossy.
irreversible-53: The 5/3 wavelet without rounding, for experiments only."""
RULES = """
guarded: Like 'paper', but it also keeps strong detail in subbands whose threshold is infinite, such as coloured text.
paper: Keep the largest error under the threshold, exactly as published.
pooled: Limit the average error in each block, rather than the largest. Untested on observers.
modelled: Spend bits where a model of vision predicts that they matter most. For photographs; untested on observers."""
TABLES = """
liu2020: Built in, from Liu et al. 2020, for the reversible 5/3 wavelet.
liu2020-s1: One observer of that paper. There are also liu2020-s2 and liu2020-s3.
arizona97: Built in, from Oh et al. 2013, for the lossy 9/7 wavelet.
arizona97-jnd2: The same at 2 just-noticeable differences. There are also arizona97-jnd3 and arizona97-jnd4.
FILE: Your own table (.csv or .xlsx), such as 'vtlab analyze' writes."""
DISPLAYS = """
asus-pa328q: The monitor of Liu et al. 2020, which is built in.
FILE: A display file, such as 'vtlab calibrate' writes."""
LAYERS = """
N: The first N layers.
threshold: Up to the first layer that meets the thresholds, where the error is at the limit of being seen."""
_SIGMOIDS = """
weibull: An asymmetric S-curve, usual for detection tasks.
logistic: A symmetric S-curve, as in logistic regression.
gaussian: The cumulative normal curve, as in probit analysis."""
_POOLS = """
minimum: The lowest threshold in each subband, which is the safest.
median: The middle observer's threshold.
geomean: The geometric mean of the thresholds.
pN: A percentile. With p10, about 10% of people have a lower threshold."""

AsJson = Annotated[bool, Option("--json", help="Print the result as JSON, for other programs to read.")]
OutputImage = Annotated[
    Path, Option("-o", "--output", metavar="FILE", help="The image to write: .png, .tif, .pgm or .ppm.")
]
OutputFolder = Annotated[Path, Option("-o", "--output", metavar="FOLDER", help="The folder to write to.")]
NoPixelLimit = Annotated[bool, Option("--no-pixel-limit", help="Accept images of over a billion pixels.")]
Figures = Annotated[
    str | None,
    Option(
        metavar="FORMAT",
        help="Also save each figure in the folder 'figures', as svg or pdf (which scale to any size) or as png.",
    ),
]
Distance = Annotated[
    float | None,
    Option(
        "--distance", "--distance-cm", metavar="CM", help="The distance from the eyes to the screen, in centimetres."
    ),
]
Xi = Annotated[
    float | None,
    Option(
        metavar="X",
        help="Make the dead zone (the range of values that become zero) 2(1 − X) steps wide. It needs an "
        "irreversible chain. Standard JPEG 2000 has 0.",
    ),
]
Delta = Annotated[
    float | None,
    Option(
        metavar="X",
        help="Where a decoded value lies within its quantizer step, from 0 (the end nearer zero) to 1. Standard "
        "JPEG 2000 has 0.5.",
    ),
]
Sigmoid = Annotated[
    str, Option(metavar="NAME", help="The shape of the curve that is fitted to the answers." + _SIGMOIDS)
]
DecodedLayers = Annotated[
    str | None, Option(metavar="LAYERS", help="Decode only the first quality layers.  [default: all]" + LAYERS)
]
ProportionAtThreshold = Annotated[
    float, Option(metavar="P", help="The proportion of right answers that defines the threshold.")
]
Pool = Annotated[str, Option(metavar="METHOD", help="How to combine several observers' thresholds." + _POOLS)]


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
