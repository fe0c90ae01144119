"""The list of commands."""

from __future__ import annotations

import importlib
from typing import Annotated

import typer

from vtlab.cli.grouped_help import CommandListHelp, GroupedHelp
from vtlab.version import __version__

# Each command's module, in the order of the help page.
_COMMANDS = {
    "demo": "demo",
    "stimulus": "stimulus",
    "check": "check",
    "calibrate": "calibrate",
    "run": "sessions",
    "validate": "sessions",
    "analyze": "analysis",
    "fit": "fit",
    "encode": "encode",
    "decode": "files",
    "extract": "files",
    "info": "files",
    "verify": "files",
    "map": "map",
    "table": "tables",
    "study": "studies",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"vtlab {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Measure how much JPEG 2000 quantization error people can see, and encode images at that limit.

    'run' tests an observer, 'analyze' turns the answers into a table of thresholds, and 'encode' compresses images with
    such a table. Published tables are built in, so you can encode at once. Add --help after any command to see its
    options.

    Example:
        vtlab demo
        vtlab encode photo.png -o photo.jp2
    """


def make_app(wanted: str | None = None) -> typer.Typer:
    """All the commands, or only the one that is about to run, since Typer takes time to build each."""
    app = typer.Typer(
        cls=CommandListHelp,
        callback=_options,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for name in [wanted] if wanted in _COMMANDS else _COMMANDS:
        module = importlib.import_module(f"vtlab.cli.{_COMMANDS[name]}")
        if hasattr(module, "commands"):
            for subcommand in module.commands.registered_commands:
                subcommand.cls = GroupedHelp
            app.add_typer(module.commands, name=name, cls=CommandListHelp)
        else:
            app.command(cls=GroupedHelp)(getattr(module, name))
    return app
