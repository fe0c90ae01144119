"""Plain-text help pages, with examples, options under headings, and a line for each choice.

A command's docstring ends in "Example:" and a command on each line. In an option's help, each line after the first
explains one choice, as "name: meaning".
"""

from __future__ import annotations

from typing import Any

from typer.core import TyperCommand, TyperGroup

_WIDEST_NAME = 24  # a longer one has its explanation on the next line


def _write_description(docstring: str | None, formatter: Any) -> None:
    description, _, examples = (docstring or "").partition("Example:")
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(description.strip())
    with formatter.section("Example"):
        for example in examples.strip().splitlines():
            formatter.write(f"  {example.strip()}\n")  # never wrapped, so that it can be pasted


def _rows(parameter: Any, name: str) -> list[tuple[str, str]]:
    text, *choices = (parameter.help or "").splitlines() or [""]
    if parameter.required:
        text += "  [required]"
    elif parameter.default is not None and parameter.default is not False:
        text += f"  [default: {parameter.default}]"
    meanings = (choice.strip().split(": ", 1) for choice in choices)
    return [(name, text), *((f"    {choice}", meaning) for choice, meaning in meanings)]


class GroupedHelp(TyperCommand):
    """Typer heeds an option's `rich_help_panel` only when Rich draws the page, which is slow to load."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        _write_description(self.help, formatter)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or usual
                groups.setdefault(heading, []).extend(_rows(parameter, record[0]))
        for heading, rows in groups.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=_WIDEST_NAME)


class CommandListHelp(TyperGroup):
    """The page of `vtlab` itself, and of a command that has subcommands."""

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        _write_description(self.help, formatter)
