"""vtlab encode."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from vtlab.cli import output
from vtlab.cli.options import AsJson, NoPixelLimit, parse_window, pixel_limit
from vtlab.data.errors import InputError

if TYPE_CHECKING:
    from vtlab.vt_encoder.collections.results import Outcome

_quality = functools.partial(Option, rich_help_panel="Quality")
_viewing = functools.partial(Option, rich_help_panel="Viewing conditions")
_layout = functools.partial(Option, rich_help_panel="Layout")
_access = functools.partial(Option, rich_help_panel="Access copies")
_batch = functools.partial(Option, rich_help_panel="Batches")


def _rates(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"'{text}' is not a list of rates. Write bits per pixel, like 0.25,0.5,1.") from None


def encode(
    inputs: Annotated[list[Path], Argument(metavar="IN", help="Image files, or folders of them.")],
    out: Annotated[
        Path, Option("-o", "--output", help="A .jp2, .j2k, .j2c or .dcm file; a folder for several inputs.")
    ],
    table: Annotated[
        list[str] | None, _quality(help="A table for each layer, coarse to fine.  [default: liu2020]")
    ] = None,
    rule: Annotated[
        str, _quality(metavar="guarded|paper|pooled|modelled", help="How thresholds become coding passes.")
    ] = "guarded",
    tolerance: Annotated[float, _quality(metavar="X", help="Multiply the error allowed, by 1/16 to 16.")] = 1.0,
    rates: Annotated[
        str | None, _quality(metavar="BPP,BPP,...", help="Add a layer at each of these bits per pixel.")
    ] = None,
    layers: Annotated[
        int | None, _quality(metavar="N", help="Space N layers in all, with the threshold layer among them.")
    ] = None,
    no_lossless: Annotated[bool, _quality("--no-lossless", help="Leave out the lossless layer.")] = False,
    display: Annotated[
        str | None, _viewing(metavar="NAME|FILE", help="Predict the thresholds for this display.")
    ] = None,
    distance: Annotated[
        float | None, _viewing("--distance", "--distance-cm", metavar="CM", help="The viewing distance.")
    ] = None,
    window: Annotated[
        str | None, _viewing(metavar="BLACK:WHITE", help="The stored values shown as black and white.")
    ] = None,
    ciwam: Annotated[
        bool, _quality("--ciwam", help="Pre-quantize with CIWaM (9/7 only). Voids the thresholds.")
    ] = False,
    preset: Annotated[
        str | None,
        _layout(metavar="iiif|kb|bodleian|ndnp|FILE.toml", help="A profile's settings. Other flags override them."),
    ] = None,
    tile: Annotated[str | None, _layout(metavar="WxH", help="Tile size. Tiles bound the memory used.")] = None,
    levels: Annotated[int | None, _layout(help="Wavelet levels.  [default: 5]")] = None,
    block: Annotated[str | None, _layout(metavar="WxH", help="Code-block size.  [default: 64x64]")] = None,
    precincts: Annotated[
        str | None, _layout(metavar="WxH,...", help="Finest resolution first; the last repeats.")
    ] = None,
    order: Annotated[
        str | None, _layout(metavar="LRCP|RLCP|RPCL|PCRL|CPRL", help="Progression.  [default: LRCP]")
    ] = None,
    plt: Annotated[bool, _layout("--plt", help="Index the packets' lengths.")] = False,
    tlm: Annotated[bool, _layout("--tlm", help="Index the tiles' lengths.")] = False,
    sop: Annotated[bool, _layout("--sop", help="Mark and number the start of each packet.")] = False,
    eph: Annotated[bool, _layout("--eph", help="Mark the end of each packet's header.")] = False,
    segmentation_symbols: Annotated[
        bool, _layout("--segmentation-symbols", help="End each bit-plane with a symbol that shows damage.")
    ] = False,
    bypass: Annotated[bool, _layout("--bypass", help="Bypass the arithmetic coder in low bit-planes. Faster.")] = False,
    tile_parts: Annotated[
        str | None, _layout(metavar="R|L|C", help="A tile-part for each resolution, layer or component.")
    ] = None,
    bits: Annotated[
        int | None, _access(metavar="8", help="Widen shallow samples. Narrow deep ones through their window: lossy.")
    ] = None,
    upright: Annotated[bool, _access("--upright", help="Turn the pixels as their orientation says.")] = False,
    srgb: Annotated[bool, _access("--srgb", help="Convert from the ICC profile to sRGB: lossy.")] = False,
    comment: Annotated[str | None, _layout(metavar="TEXT", help="A comment in the codestream.")] = None,
    xml: Annotated[Path | None, _layout(metavar="FILE", help="An XML document, to go in a box of the JP2.")] = None,
    file_format: Annotated[str, _batch("--format", metavar="jp2|j2k|j2c|dcm", help="For outputs in a folder.")] = "jp2",
    page: Annotated[
        int | None, Option(metavar="N", help="Take only this page, under the plain name.  [default: all]")
    ] = None,
    overwrite: Annotated[
        bool, _batch("--overwrite", help="Replace outputs that the manifest gives to other images, or does not know.")
    ] = False,
    verify: Annotated[bool, Option("--verify", help="Decode each file with OpenJPEG before keeping it.")] = False,
    threads: Annotated[int | None, Option(help="The output does not depend on it.  [default: all cores]")] = None,
    scheduler: Annotated[str | None, _batch(metavar="ADDRESS", help="Run the batch on a dask cluster.")] = None,
    no_pixel_limit: NoPixelLimit = False,
    as_json: AsJson = False,
) -> None:
    """Encode images at the threshold of visibility."""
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
