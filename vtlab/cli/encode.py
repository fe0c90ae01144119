"""vtlab encode."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from vtlab.cli import output
from vtlab.cli.options import AsJson, Distance, NoPixelLimit, pixel_limit
from vtlab.data.errors import InputError, JobError, choose

if TYPE_CHECKING:
    from vtlab.vt_encoder.jobs import Job

LAYER_COLUMNS = ("layer", "bytes", "added_bytes", "bits_per_pixel", "lossless", "table", "source", "rule")
_FORMATS = ("jp2", "j2k", "j2c", "jpx", "jpf")


def _size(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"\s*([0-9]{1,10})(?:[xX×]([0-9]{1,10}))?\s*", text)):
        raise InputError(f"'{text}' is not a size. Write it like 1024x1024.")
    return int(found.group(1)), int(found.group(2) or found.group(1))


def _window(text: str) -> tuple[float, float]:
    try:
        black, white = map(float, re.split("[:,]", text))
    except ValueError:
        raise InputError(f"'{text}' is not a window. Write the values of black and white, like 0:4095.") from None
    return black, white


def _encode_one(job: Job, as_json: bool) -> None:
    from vtlab.vt_encoder.jobs import run_job

    results: list[dict[str, Any]] = []
    for result in run_job(job):
        if not results or result["warnings"] != results[-1]["warnings"]:  # pages mostly share theirs
            output.warn(result["warnings"], job.source)
        results.append(result)
        if not as_json:
            print(
                output.printable(
                    f"{result['output']}: {result['width']}×{result['height']}" + (", verified" if job.verify else "")
                )
            )
            output.print_table(result["layers"], (*LAYER_COLUMNS, "max_error", "psnr_db"))
    if as_json:
        output.print_json({**results[0], "files": results})


def _encode_many(jobs: list[Job], folder: Path, scheduler: str | None, as_json: bool) -> None:
    from vtlab.vt_encoder import batch
    from vtlab.vt_encoder.manifest import MANIFEST_NAME

    outcomes: list[batch.Outcome] = []
    with output.progress("Encoding") as advance:
        advance(0, len(jobs))
        for outcome in batch.run_batch(jobs, folder, scheduler):
            outcomes.append(outcome)
            output.warn(dict.fromkeys(w for result in outcome.written for w in result["warnings"]), outcome.source)
            if outcome.status == batch.FAILED:
                output.print_error(outcome.message)
            advance(len(outcomes), len(jobs))
    outcomes.sort(key=lambda outcome: outcome.source)
    counts = {status: sum(o.status == status for o in outcomes) for status in (batch.DONE, batch.SKIPPED, batch.FAILED)}
    if as_json:
        errors = [{"input": str(o.source), "message": o.message} for o in outcomes if o.status == batch.FAILED]
        files = [result for outcome in outcomes for result in outcome.written]
        output.print_json({**counts, "manifest": str(folder / MANIFEST_NAME), "files": files, "errors": errors})
    else:
        print(
            f"{', '.join(f'{count} {status}' for status, count in counts.items())}. Manifest: {folder / MANIFEST_NAME}"
        )
    if counts[batch.FAILED]:
        raise JobError(f"{counts[batch.FAILED]} of {len(jobs)} files failed. The manifest has each reason.")


def encode(
    inputs: Annotated[list[Path], Argument(metavar="IN", help="Image files, or folders of them.")],
    out: Annotated[Path, Option("-o", "--output", help="A .jp2, .j2k or .j2c file; a folder for several inputs.")],
    table: Annotated[
        list[str] | None, Option(help="A table for each layer, coarse to fine.  [default: liu2020]")
    ] = None,
    rule: Annotated[
        str, Option(metavar="guarded|paper|pooled", help="How thresholds become coding passes.")
    ] = "guarded",
    no_lossless: Annotated[bool, Option("--no-lossless", help="Leave out the lossless layer.")] = False,
    display: Annotated[str | None, Option(metavar="NAME|FILE", help="Predict the thresholds for this display.")] = None,
    distance: Distance = None,
    window: Annotated[
        str | None, Option(metavar="BLACK:WHITE", help="The stored values shown as black and white.")
    ] = None,
    ciwam: Annotated[bool, Option("--ciwam", help="Pre-quantize with CIWaM (9/7 only). Voids the thresholds.")] = False,
    preset: Annotated[
        str | None, Option(metavar="iiif", help="RPCL, 1024-pixel tiles, precincts, PLT and TLM.")
    ] = None,
    tile: Annotated[str | None, Option(metavar="WxH", help="Tile size. Tiles bound the memory used.")] = None,
    levels: Annotated[int | None, Option(help="Wavelet levels.  [default: 5]")] = None,
    block: Annotated[str | None, Option(metavar="WxH", help="Code-block size.  [default: 64x64]")] = None,
    precincts: Annotated[
        str | None, Option(metavar="WxH,...", help="Finest resolution first; the last repeats.")
    ] = None,
    order: Annotated[
        str | None, Option(metavar="LRCP|RLCP|RPCL|PCRL|CPRL", help="Progression.  [default: LRCP]")
    ] = None,
    plt: Annotated[bool, Option("--plt", help="Index the packets' lengths.")] = False,
    tlm: Annotated[bool, Option("--tlm", help="Index the tiles' lengths.")] = False,
    file_format: Annotated[str, Option("--format", metavar="jp2|j2k|j2c", help="For outputs in a folder.")] = "jp2",
    verify: Annotated[bool, Option("--verify", help="Decode each file with OpenJPEG before keeping it.")] = False,
    threads: Annotated[int | None, Option(help="The output does not depend on it.  [default: all cores]")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run the batch on a dask cluster.")] = None,
    no_pixel_limit: NoPixelLimit = False,
    as_json: AsJson = False,
) -> None:
    """Encode images at the threshold of visibility."""
    from vtlab.data.displays import PAPER_DISPLAY, display_for
    from vtlab.data.table_files import DEFAULT_TABLE, load_table
    from vtlab.vt_encoder.options import PRESETS, Layout, Options, thread_count

    given: dict[str, Any] = {
        "tile": _size(tile) if tile is not None else None,
        "levels": levels,
        "block": _size(block) if block is not None else None,
        "precincts": tuple(map(_size, precincts.split(","))) if precincts is not None else None,
        "order": order,
        "plt": plt or None,
        "tlm": tlm or None,
    }
    layout = (PRESETS[choose(preset, PRESETS, "preset")] if preset else {}) | {
        k: v for k, v in given.items() if v is not None
    }
    tables, viewing = [load_table(name) for name in table or [DEFAULT_TABLE]], PAPER_DISPLAY
    output.announce_compiling()
    if display is not None or distance is not None:
        from vtlab.analysis.transfer import convert

        viewing = display_for(display, distance, [measured.ppd for measured in tables])
        tables = [convert(measured, viewing.ppd) for measured in tables]
    options = Options(
        tables=tuple(tables),
        rule=rule,
        lossless=not no_lossless,
        layout=Layout(**layout),
        window=_window(window) if window else None,
        ciwam=viewing if ciwam else None,
    )
    options.require_standard_file()
    thread_count(threads)

    from vtlab.vt_encoder.jobs import Job

    def job(source: Path, target: Path) -> Job:
        return Job(source, target, options, threads, verify, pixel_limit(no_pixel_limit))

    names_a_file = bool(out.suffix) and not out.is_dir()
    if len(inputs) == 1 and not inputs[0].is_dir() and names_a_file and not scheduler:
        _encode_one(job(inputs[0], out), as_json)
        return
    if names_a_file and out.suffix[1:].lower() in _FORMATS:
        raise InputError(f"{out}: several inputs, a folder or --scheduler need a folder as the output. Name one.")
    from vtlab.vt_encoder.batch import name_outputs

    outputs = name_outputs(inputs, out, "." + choose(file_format, _FORMATS, "format"), pixel_limit(no_pixel_limit))
    _encode_many([job(*pair) for pair in outputs.items()], out, scheduler, as_json)
