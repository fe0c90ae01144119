"""vtlab table show, predict and pool."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from vtlab.cli import options, output
from vtlab.data.displays import display_for, load_display
from vtlab.data.errors import InputError
from vtlab.data.protected import refuse_overwriting
from vtlab.data.subbands import ALL_SUBBANDS, BANDS, COMPONENTS, Subband
from vtlab.data.table_files import DEFAULT_TABLE, load_table, save_table, table_rows
from vtlab.data.tables import Table, background_name

commands = typer.Typer(
    help="""Show, convert and combine threshold tables.

    A table has a threshold for each subband: the quantizer step at which an observer just sees the error. 'vtlab
    analyze' writes tables, and 'vtlab encode' uses them.

    Example:
        vtlab table show liu2020
    """,
    no_args_is_help=True,
    rich_markup_mode=None,
)

Name = Annotated[str, Argument(metavar="TABLE", help="A table of thresholds." + options.TABLES)]
Output = Annotated[Path | None, Option("-o", "--output", metavar="FILE.csv", help="Also save the table in this file.")]


def print_thresholds(table: Table) -> None:
    viewing = "viewing conditions unstated" if table.ppd is None else f"{table.ppd:.1f} pixels per degree"
    if table.white_cd_m2:
        viewing += f", white {table.white_cd_m2:g} cd/m²"
    if table.background is not None:
        viewing += f", on {background_name(table.background)}"
    print(
        output.printable(
            f"{table.name}: {table.chain} chain, source {table.source}, {viewing}, checksum {table.checksum}"
        )
    )

    def entry(subband: Subband) -> str | None:
        found = table.thresholds.get(subband)
        return f"{found.step:.6g}" + (f" + {found.slope:.6g} var" if found.slope else "") if found else None

    rows = {f"{o}{n}": {c: entry(Subband(c, o, n)) for c in COMPONENTS} for o, n in BANDS}
    output.print_table([{"subband": band} | row for band, row in rows.items() if any(row.values())])
    if any(math.isinf(threshold.step) for threshold in table.thresholds.values()):
        print("inf means that even the largest step did not reach 75% correct.")
    if missing := len(ALL_SUBBANDS) - len(table.thresholds):
        print(f"{missing} subbands are missing.")


def _finish(table: Table, inputs: list[str], out: Path | None, as_json: bool) -> None:
    from vtlab.visibility.plausibility import table_warnings

    if out:
        refuse_overwriting(out, map(Path, inputs))
        save_table(table, out)
    output.warn(table_warnings(table))
    if as_json:
        rows = [{k: "inf" if v == math.inf else v for k, v in row.items()} for row in table_rows(table)]
        about = {key: getattr(table, key) for key in ("name", "chain", "source", "ppd", "checksum")}
        output.print_json({**about, "thresholds": rows})
    else:
        print_thresholds(table)
        if out:
            print(output.printable(f"Wrote {out}"))


@commands.command()
def show(table: Name = DEFAULT_TABLE, out: Output = None, as_json: options.AsJson = False) -> None:
    """Print a table's thresholds.

    Each row is a subband, and the columns are brightness (Y) and colour (Cb and Cr). A larger threshold means that the
    error is harder to see.

    Example:
        vtlab table show arizona97
        vtlab table show liu2020 -o to-edit.csv
    """
    _finish(load_table(table), [table], out, as_json)


@commands.command()
def predict(
    table: Name = DEFAULT_TABLE,
    display: Annotated[
        str | None,
        Option(metavar="DISPLAY", help="The display to predict for.  [default: asus-pa328q]" + options.DISPLAYS),
    ] = None,
    distance: options.Distance = None,
    ppd: Annotated[
        float | None,
        Option(
            metavar="X",
            help="Predict for this many pixels per degree of visual angle, in place of a display.",
            min=0.01,
            max=1e6,
        ),
    ] = None,
    from_display: Annotated[
        str | None,
        Option(
            metavar="DISPLAY",
            help="The display that the table was measured on, if the table has no 'ppd' column." + options.DISPLAYS,
        ),
    ] = None,
    out: Output = None,
    as_json: options.AsJson = False,
    cautious: Annotated[
        bool,
        Option(
            "--cautious",
            help="Convert as 'vtlab encode --distance' does. This does not count on fine detail fading with "
            "distance, and it ignores the display's brightness.",
        ),
    ] = False,
) -> None:
    """Convert a table to another display or viewing distance.

    Thresholds depend on how large the pixels look and how bright the screen is. A model of vision predicts the new
    ones, so the result is marked as predicted. Give --display, --distance or both, or else --ppd.

    Example:
        vtlab table predict liu2020 --display lab.toml --distance 40 -o near.csv
    """
    from vtlab.visibility.luminance import luminance_warnings
    from vtlab.visibility.predicted_tables import predicted

    if (ppd is None) == (display is None and distance is None) or (ppd is not None and math.isnan(ppd)):
        raise InputError("say what to predict for: give --display, --distance or both, or else --ppd.")
    measured = load_table(table)
    if from_display:
        source = load_display(from_display)
        measured = dataclasses.replace(measured, ppd=source.ppd, white_cd_m2=source.white_cd_m2 or measured.white_cd_m2)
    output.announce_compiling()
    white_cd_m2 = None
    if ppd is None:
        viewing = display_for(display or from_display, distance, [measured.ppd])
        ppd, white_cd_m2 = viewing.ppd, viewing.white_cd_m2 if display else None
        output.warn(viewing.warnings())
        if cautious or white_cd_m2 is None:
            output.warn(luminance_warnings(measured, white_cd_m2))
        elif measured.white_cd_m2 is None:
            output.warn(
                [
                    f"{measured.name} has no 'white_cd_m2' column, so the prediction ignores the display's luminance. "
                    "Add that column, with the luminance of white where the table was measured"
                ]
            )
    _finish(
        predicted(measured, ppd, white_cd_m2, cautious),
        [name for name in (table, display, from_display) if name],
        out,
        as_json,
    )


@commands.command()
def pool(
    tables: Annotated[
        list[str],
        Argument(
            metavar="TABLE...", help="One table for each observer: a file, or a built-in name such as liu2020-s1."
        ),
    ],
    pool: options.Pool = "minimum",
    out: Output = None,
    as_json: options.AsJson = False,
) -> None:
    """Combine several observers' tables into one.

    The tables must be for the same wavelet and the same viewing conditions.

    Example:
        vtlab table pool anna.csv ben.csv --pool median -o both.csv
    """
    from vtlab.analysis.subbands.pooling import pool_tables

    if len(tables) == 1:
        output.warn(["there is only one table, so there is nothing to pool"])
    _finish(pool_tables([load_table(name) for name in tables], pool), tables, out, as_json)
