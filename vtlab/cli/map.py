"""vtlab map."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vtlab.cli import output
from vtlab.cli.options import DISPLAYS, TABLES, AsJson, DecodedLayers, Distance, NoPixelLimit, parse_window, pixel_limit
from vtlab.data.layer_choice import parse_layers


def map(
    decoded: Annotated[
        Path,
        Argument(
            metavar="DECODED",
            help="The compressed image: a JPEG 2000, JPEG XL, AVIF or DICOM file, or an image that is already decoded.",
        ),
    ],
    original: Annotated[Path, Argument(metavar="ORIGINAL", help="The image that was encoded.")],
    out: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Save the map as .png, .svg or .pdf.")
    ] = None,
    table: Annotated[
        str, Option(metavar="TABLE", help="The thresholds of the person who is looking." + TABLES)
    ] = "liu2020",
    layers: DecodedLayers = None,
    page: Annotated[
        int | None,
        Option(
            metavar="N", help="Which page of the original to compare with.  [default: the number in DECODED's name]"
        ),
    ] = None,
    window: Annotated[
        str | None,
        Option(
            metavar="BLACK:WHITE", help="The pixel values that the viewer shows as black and as white, like 0:4095."
        ),
    ] = None,
    no_pixel_limit: NoPixelLimit = False,
    as_json: AsJson = False,
    display: Annotated[
        str | None,
        Option(
            metavar="DISPLAY",
            help="The display on which the image is seen.  [default: the one that the table was measured on]"
            + DISPLAYS,
        ),
    ] = None,
    distance: Distance = None,
) -> None:
    """Predict where compression error is visible in an image.

    A model of vision compares the compressed image with its original. vtlab prints where the error is most likely to be
    seen, and with -o it draws a map. This is a prediction; use 'vtlab validate' to test real observers.

    Example:
        vtlab map photo.jp2 photo.png --layers threshold -o map.png
    """
    from vtlab.analysis.pictures.heat_map import basis, verdict
    from vtlab.analysis.pictures.maps import map_visibility, viewing_for
    from vtlab.data.table_files import load_table

    output.announce_compiling()
    viewer = load_table(table)
    span, limit = parse_window(window), pixel_limit(no_pixel_limit)
    with output.printed_warnings():
        found = map_visibility(
            decoded,
            original,
            viewer,
            output=out,
            layers=parse_layers(layers),
            page=page,
            window=span,
            max_pixels=limit,
            display=display,
            distance_cm=distance,
        )
    viewing, _ = viewing_for(viewer, display, distance)
    if as_json:
        where = {"peak": found.peak, "x": found.x, "y": found.y, "width": found.width, "height": found.height}
        told = {"prediction": True, "table": viewer.name, "source": viewer.source, "output": out and str(out)}
        output.print_json(where | told | {"ppd": round(viewing.ppd, 2), "white_cd_m2": viewing.white_cd_m2})
        return
    for line in (verdict(found), basis(viewer, viewing), *[f"Wrote {out}"] * bool(out)):
        print(output.printable(line))
