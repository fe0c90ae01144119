"""The list of commands."""

from __future__ import annotations

from typing import Annotated

import typer

import vtlab
from vtlab.cli import analysis, calibrate, demo, encode, files, sessions, stimulus, studies, tables

app = typer.Typer(
    help="Measure how much JPEG 2000 quantization error people can see, and encode images at that limit.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"vtlab {vtlab.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Only holds the option."""


for command in (
    *(
        demo.demo,
        stimulus.stimulus,
        calibrate.calibrate,
        sessions.run,
        sessions.validate,
        analysis.analyze,
        analysis.fit,
    ),
    *(encode.encode, files.decode, files.extract, files.info, files.verify),
):
    app.command()(command)
app.add_typer(tables.app, name="table")
app.add_typer(studies.app, name="study")
