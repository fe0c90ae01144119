"""The commands that read JPEG 2000 files: decode, extract, info and verify."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from vtlab.cli import output
from vtlab.cli.options import LAYERS, AsJson, DecodedLayers, NoPixelLimit, OutputImage, pixel_limit
from vtlab.data.errors import JobError
from vtlab.data.files import naming
from vtlab.data.layer_choice import parse_layers
from vtlab.data.protected import refuse_overwriting

Source = Annotated[
    Path, Argument(metavar="FILE", help="A JPEG 2000 file from any encoder, or a DICOM file that holds JPEG 2000.")
]


def decode(
    source: Source,
    out: OutputImage,
    layers: DecodedLayers = None,
    page: Annotated[
        int | None,
        Option(metavar="N", help="Decode only this frame of a DICOM file.  [default: all, in numbered files]"),
    ] = None,
    no_pixel_limit: NoPixelLimit = False,
) -> None:
    """Turn a JPEG 2000 file into a PNG, TIFF, PGM or PPM image.

    The decoder is OpenJPEG. Use --layers to see how the image looks with only its first quality layers.

    Example:
        vtlab decode photo.jp2 -o decoded.png
        vtlab decode photo.jp2 --layers threshold -o first-layer.png
    """
    from vtlab.data.images.write import write_image
    from vtlab.vt_encoder.collections.output_names import page_outputs
    from vtlab.vt_encoder.reading.decode import decode_image
    from vtlab.vt_encoder.reading.dicom_file import read_frames
    from vtlab.vt_encoder.reading.jpeg2000 import with_layers

    frames, warned = read_frames(source, page, pixel_limit(no_pixel_limit)), None
    paths = page_outputs(out, len(frames), page).values()
    for path in paths:
        refuse_overwriting(path, [source])
    with naming(source):
        wanted = with_layers(frames, parse_layers(layers))
    for (frame, count), path in zip(wanted, paths, strict=True):
        with naming(source):
            image = decode_image(frame, count)
        if (warnings := image.warnings + write_image(image, path)) != warned:  # frames mostly share theirs
            output.warn(warned := warnings, path)
        print(f"Wrote {path}")


def extract(
    source: Annotated[Path, Argument(metavar="INPUT", help="A JPEG 2000 or DICOM file, or a folder of them.")],
    out: Annotated[
        Path,
        Option("-o", "--output", metavar="OUTPUT", help="The file to write. If the input is a folder, name a folder."),
    ],
    layers: Annotated[str, Option(metavar="LAYERS", help="Which layers to keep." + LAYERS)],
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace files in the output folder that have the same names.")
    ] = False,
    no_pixel_limit: NoPixelLimit = False,
    as_json: AsJson = False,
) -> None:
    """Make a smaller copy of a file by keeping its first layers.

    A JPEG 2000 file holds quality layers, each of which adds detail. This copies the first ones as they are, without
    encoding the image again.

    Example:
        vtlab extract photo.jp2 --layers threshold -o small.jp2
        vtlab extract masters --layers threshold -o access
    """
    from vtlab.vt_encoder.collections.extracts import OTHER, extract_path
    from vtlab.vt_encoder.collections.results import DONE, FAILED, SKIPPED

    wanted = parse_layers(layers)
    found, counts = [], dict.fromkeys((DONE, SKIPPED, FAILED, OTHER), 0)
    for file in extract_path(source, out, wanted, pixel_limit(no_pixel_limit), overwrite):
        found.append({key: str(v) if isinstance(v, Path) else v for key, v in vars(file).items() if v is not None})
        counts[file.status] += 1
        output.warn(file.warnings, file.output)
        if file.status == FAILED:
            output.print_error(file.message)
        elif file.status == DONE and not as_json:
            kept = f", up to the threshold layer, {file.layers}" * (wanted == "threshold")
            print(output.printable(f"Wrote {file.output}: {file.bytes} bytes{kept}"))
    if as_json:
        output.print_json({**{status: counts[status] for status in (DONE, SKIPPED, FAILED)}, "files": found})
    elif source.is_dir():
        print(", ".join(f"{n} {'not JPEG 2000' if status == OTHER else status}" for status, n in counts.items()))
    if counts[FAILED]:
        raise JobError(f"{counts[FAILED]} of {len(found) - counts[OTHER]} files failed. Each reason is above.")


def _coding_options(found: dict[str, Any]) -> list[str]:
    names = {"sop": "SOP", "eph": "EPH", "segmentation_symbols": "segmentation symbols", "bypass": "bypass"}
    used = [name for key, name in (names | {"plt": "PLT", "tlm": "TLM"}).items() if found[key]]
    if sizes := [f"{wide}×{tall}" for wide, tall in found["precincts"]]:
        while sizes[-2:-1] == sizes[-1:]:  # the last repeats, as in --precincts
            sizes.pop()
        used.insert(0, f"precincts {' '.join(sizes)}")
    used += [f"{found['tile_parts']} parts a tile"] * (found["tile_parts"] > 1)
    return [", ".join(used)] if used else []


def _dicom_lines(found: dict[str, Any]) -> list[str]:
    if "frames" not in found:
        return []
    lossy = ", marked as having been compressed with loss" * found["lossy_compression"]
    return [f"{found['frames']} frame{'s' * (found['frames'] > 1)}, {found['transfer_syntax_name']}{lossy}"]


def info(source: Source, no_pixel_limit: NoPixelLimit = False, as_json: AsJson = False) -> None:
    """Describe a JPEG 2000 file and each of its layers.

    This shows the image's size, how the file is laid out, and how many bytes each quality layer takes. For a file from
    vtlab, it also shows which table each layer meets.

    Example:
        vtlab info photo.jp2
    """
    from vtlab.vt_encoder.codestream.comment import is_ours
    from vtlab.vt_encoder.reading import queries

    found: dict[str, Any] = dict(queries.info(source, max_pixels=pixel_limit(no_pixel_limit)))
    if as_json:
        output.print_json(found)
        return
    tile, block = ("×".join(map(str, found[key])) for key in ("tile", "block"))
    lines = [
        f"{source}: {found['format']}, {found['bytes']} bytes",
        f"{found['width']}×{found['height']} {found['colour']}, {found['components']} × {found['depth_bits']} bits"
        + (", signed" if found["signed"] else ""),
        *_dicom_lines(found),
        f"{found['chain']} chain, {found['levels']} levels, tiles {tile}, code-blocks {block}, {found['order']}",
        *_coding_options(found),
        *([f"holds {', '.join(found['metadata'])}"] if found["metadata"] else []),
        *found["changes"],
        *(f"comment: {text}" for text in found["comments"] if not is_ours(text)),
        *([f"layer sizes are not known for a file with {found['unread_feature']}"] if found["unread_feature"] else []),
    ]
    if any("void" in layer for layer in found["layers"]):
        lines.append("a pre-quantizer changed this image, so its error may be above the thresholds")
    elif any(map(is_ours, found["comments"])):
        lines.append(output.threshold_line(found["layers"], found["threshold_layer"]))
    print("\n".join(map(output.printable, lines)))
    output.print_table(found["layers"], (*output.LAYER_COLUMNS, "checksum", "ppd", "scale", "void"))


def verify(
    source: Source,
    original: Annotated[Path, Argument(metavar="ORIGINAL", help="The image that was encoded.")],
    page: Annotated[
        int | None,
        Option(metavar="N", help="Which page of the original to compare with.  [default: the number in FILE's name]"),
    ] = None,
    table: Annotated[
        list[str] | None,
        Option(
            metavar="TABLE",
            help="The table file that FILE was encoded with. Built-in tables are found without it. May be repeated.",
        ),
    ] = None,
    no_pixel_limit: NoPixelLimit = False,
    as_json: AsJson = False,
) -> None:
    """Check a JPEG 2000 file against its original.

    This decodes each quality layer with OpenJPEG, prints its error, and checks that it is as exact as the file claims.
    It also checks the file's structure and metadata. If a check fails, it says why and exits with an error.

    Example:
        vtlab verify photo.jp2 photo.png
    """
    from vtlab.vt_encoder.reading.queries import check

    result, error = check(source, original, page, pixel_limit(no_pixel_limit), table or ())
    output.warn(result.warnings, source)
    if as_json:
        output.print_json({"ok": result.failure is None, **dataclasses.asdict(result)})
    elif result.layers:
        output.print_table([dataclasses.asdict(layer) for layer in result.layers])
        if not error:
            print("No check failed.")
    if error:
        raise error
