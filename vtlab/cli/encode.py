"""vtlab encode."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from vtlab.cli import output
from vtlab.cli.options import DISPLAYS, RULES, TABLES, AsJson, NoPixelLimit, parse_window, pixel_limit
from vtlab.data.errors import InputError

if TYPE_CHECKING:
    from vtlab.vt_encoder.collections.results import Outcome

_quality = functools.partial(Option, rich_help_panel="Quality")
_viewing = functools.partial(Option, rich_help_panel="Viewing conditions")
_layout = functools.partial(Option, rich_help_panel="Layout")
_access = functools.partial(Option, rich_help_panel="Access copies")
_batch = functools.partial(Option, rich_help_panel="Batches")

_PRESETS = """
iiif: For image servers, which read one region at a time.
kb: The lossless master of the National Library of the Netherlands.
bodleian: The lossless master of the Bodleian Libraries.
ndnp: The US National Digital Newspaper Program.
FILE.toml: Your own settings."""
_ORDERS = """
LRCP: By quality layer, so the whole image sharpens as it loads.
RLCP: By resolution, and then by layer.
RPCL: By resolution, and then by position. It suits image servers.
PCRL: By position, from the top of the image down.
CPRL: By colour component."""
_TILE_PARTS = """
R: One part for each resolution.
L: One part for each quality layer.
C: One part for each colour component."""
_FORMATS = """
jp2: The usual JPEG 2000 file, with colour space and metadata.
j2k: The compressed data alone (a bare codestream).
j2c: The same as j2k, under another ending.
dcm: DICOM, for medical images that are DICOM already."""


def _rates(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"'{text}' is not a list of rates. Write bits per pixel, like 0.25,0.5,1.") from None


def encode(
    inputs: Annotated[list[Path], Argument(metavar="IMAGE...", help="Image files, or folders of them.")],
    out: Annotated[
        Path,
        Option(
            "-o",
            "--output",
            metavar="OUTPUT",
            help="The .jp2, .j2k, .j2c or .dcm file to write. For several images, name a folder.",
        ),
    ],
    table: Annotated[
        list[str] | None,
        _quality(
            metavar="TABLE",
            help="The thresholds to meet. Repeat it to get one layer for each table, coarsest first.  [default: "
            "liu2020]" + TABLES,
        ),
    ] = None,
    rule: Annotated[
        str, _quality(metavar="NAME", help="How the thresholds decide which detail is kept." + RULES)
    ] = "guarded",
    tolerance: Annotated[
        float,
        _quality(
            metavar="X",
            help="Allow X times as much error, from 0.0625 to 16. Above 1 the layer is smaller, but its error may "
            "show.",
        ),
    ] = 1.0,
    rates: Annotated[
        str | None,
        _quality(metavar="BPP,BPP,...", help="Add a layer at each of these sizes, in bits per pixel, like 0.25,0.5,1."),
    ] = None,
    layers: Annotated[
        int | None, _quality(metavar="N", help="Write N layers in all. One of them meets the thresholds.")
    ] = None,
    no_lossless: Annotated[
        bool,
        _quality(
            "--no-lossless",
            help="Leave out the lossless layer. The file is much smaller, but the original cannot be recovered from "
            "it.",
        ),
    ] = False,
    display: Annotated[
        str | None, _viewing(metavar="DISPLAY", help="Adjust the thresholds for viewing on this display." + DISPLAYS)
    ] = None,
    distance: Annotated[
        float | None,
        _viewing(
            "--distance",
            "--distance-cm",
            metavar="CM",
            help="Adjust the thresholds for this viewing distance, in centimetres.",
        ),
    ] = None,
    window: Annotated[
        str | None,
        _viewing(
            metavar="BLACK:WHITE",
            help="The pixel values that the viewer shows as black and as white, like 0:4095. For images of over 8 "
            "bits.",
        ),
    ] = None,
    ciwam: Annotated[
        bool,
        _quality(
            "--ciwam",
            help="First remove the detail that CIWaM, a model of vision, predicts to be invisible. The error may then "
            "exceed the thresholds. It needs a 9/7 table, such as arizona97.",
        ),
    ] = False,
    preset: Annotated[
        str | None,
        _layout(
            metavar="NAME", help="Start from a ready-made group of settings. Other options override them." + _PRESETS
        ),
    ] = None,
    tile: Annotated[
        str | None,
        _layout(
            metavar="WxH",
            help="Cut the image into tiles of this size, like 1024x1024. Large images then need less memory.",
        ),
    ] = None,
    levels: Annotated[
        int | None, _layout(metavar="N", help="How many times the wavelet transform halves the image.  [default: 5]")
    ] = None,
    block: Annotated[
        str | None,
        _layout(
            metavar="WxH", help="The size of a code-block, the unit that is compressed on its own.  [default: 64x64]"
        ),
    ] = None,
    precincts: Annotated[
        str | None,
        _layout(
            metavar="WxH,...",
            help="The size of a precinct, a region that a viewer can fetch on its own. List the finest resolution "
            "first. The last size repeats.",
        ),
    ] = None,
    order: Annotated[
        str | None,
        _layout(
            metavar="ORDER", help="The order of the data in the file (its progression).  [default: LRCP]" + _ORDERS
        ),
    ] = None,
    plt: Annotated[
        bool,
        _layout(
            "--plt",
            help="Add an index of packets (the pieces of compressed data), so that a viewer can skip to any of them.",
        ),
    ] = False,
    tlm: Annotated[
        bool, _layout("--tlm", help="Add an index of tiles, so that a viewer can skip to any of them.")
    ] = False,
    sop: Annotated[
        bool, _layout("--sop", help="Mark and number the start of each packet, which helps to read a damaged file.")
    ] = False,
    eph: Annotated[bool, _layout("--eph", help="Mark the end of each packet's header, for the same purpose.")] = False,
    segmentation_symbols: Annotated[
        bool, _layout("--segmentation-symbols", help="Add check symbols, by which a decoder can detect damage.")
    ] = False,
    bypass: Annotated[
        bool, _layout("--bypass", help="Store the least significant bits without arithmetic coding, which is faster.")
    ] = False,
    tile_parts: Annotated[
        str | None, _layout(metavar="LETTER", help="Split each tile's data into parts." + _TILE_PARTS)
    ] = None,
    bits: Annotated[
        int | None,
        _access(
            metavar="8",
            help="Convert the image to 8 bits a sample. An image with more bits loses precision; --window chooses the "
            "range to keep.",
        ),
    ] = None,
    upright: Annotated[
        bool, _access("--upright", help="Rotate or mirror the pixels as the image's orientation tag says.")
    ] = False,
    srgb: Annotated[
        bool, _access("--srgb", help="Convert the colours from the image's ICC profile to sRGB. This is lossy.")
    ] = False,
    comment: Annotated[str | None, _layout(metavar="WORDS", help="Store this comment in the file.")] = None,
    xml: Annotated[Path | None, _layout(metavar="FILE", help="Store this XML document in the .jp2 file.")] = None,
    file_format: Annotated[
        str, _batch("--format", metavar="FORMAT", help="The kind of file to write into an output folder." + _FORMATS)
    ] = "jp2",
    page: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Encode only this page of a file with several, and add no page number to the output's name.  "
            "[default: all]",
        ),
    ] = None,
    overwrite: Annotated[
        bool,
        _batch(
            "--overwrite",
            help="Replace files in the output folder even if they were made from other images, or by another program.",
        ),
    ] = False,
    verify: Annotated[
        bool, Option("--verify", help="Check each file with an independent decoder, OpenJPEG, before keeping it.")
    ] = False,
    threads: Annotated[
        int | None,
        Option(
            metavar="N",
            help="How many threads to use. The output is the same for any number.  [default: one for each core]",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        _batch(
            metavar="ADDRESS",
            help="Share the work among the computers of a Dask cluster, whose scheduler is at this address.",
        ),
    ] = None,
    no_pixel_limit: NoPixelLimit = False,
    as_json: AsJson = False,
) -> None:
    """Compress images to the limit of what people can see.

    The output is a standard JPEG 2000 file. By default it has two quality layers. The first meets a table of visibility
    thresholds, and the second adds the rest, so that the original can be recovered exactly. Most people need only -o;
    the Layout options are for archives and image servers.

    Example:
        vtlab encode photo.png -o photo.jp2
        vtlab encode scans -o encoded --preset iiif --verify
    """
    from vtlab.vt_encoder.planning.layout import parse_size

    given: dict[str, Any] = {
        "tile": parse_size(tile) if tile is not None else None,
        "levels": levels,
        "block": parse_size(block) if block is not None else None,
        "precincts": tuple(map(parse_size, precincts.split(","))) if precincts is not None else None,
        "order": order,
        "plt": plt or None,
        "tlm": tlm or None,
        "sop": sop or None,
        "eph": eph or None,
        "segmentation_symbols": segmentation_symbols or None,
        "bypass": bypass or None,
        "tile_parts": tile_parts,
    }
    from vtlab.cli import encode_report
    from vtlab.vt_encoder.changes.wanted import Changes
    from vtlab.vt_encoder.collections.files import Handling, encode_sources
    from vtlab.vt_encoder.planning.request import PRESETS_TABLE, build_options

    with output.printed_warnings():
        options = build_options(
            table or PRESETS_TABLE,
            preset=preset,
            rule=rule,
            tolerance=tolerance,
            lossless=not no_lossless,
            layers=layers,
            rates=() if rates is None else _rates(rates),
            display=display,
            distance_cm=distance,
            window=parse_window(window),
            ciwam=ciwam,
            layout={key: value for key, value in given.items() if value is not None},
            comment=comment,
            xml=xml,
            changes=Changes(bits=bits, upright=upright, srgb=srgb),
        )
    output.announce_compiling()
    with encode_report.BatchMessages() as messages, output.progress("Encoding") as advance:

        def show(done: int, total: int, outcome: Outcome | None) -> None:
            messages.show(outcome)
            advance(done, total)

        handling = Handling(
            file_format=file_format,
            page=page,
            verify=verify,
            overwrite=overwrite,
            threads=threads,
            scheduler=scheduler,
            max_pixels=pixel_limit(no_pixel_limit),
            on_progress=show,
            on_wait=output.say,
        )
        result = encode_sources(inputs, out, options, handling)
    if result.manifest:
        encode_report.print_batch(result, as_json)
    else:
        encode_report.print_file(result.outcomes[0], as_json)
