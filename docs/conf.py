"""The manual as a site. Its pages of commands and of the API are made from the code."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from typer.main import get_command

import vtlab
from vtlab import cli
from vtlab.cli.app import make_app

project = "vtlab"
release = vtlab.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 4
default_role = "literal"  # docstrings put code between single backticks
autodoc_member_order = "bysource"
autodoc_typehints_format = "short"
python_maximum_signature_line_length = 100


def _command_names(group: Any, before: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, command in getattr(group, "commands", {}).items():
        yield (*before, name)
        yield from _command_names(command, (*before, name))


class Commands(SphinxDirective):
    """A section for each command, which holds its help page."""

    def run(self) -> list[nodes.Node]:
        sections: list[nodes.Node] = []
        for words in _command_names(get_command(make_app())):
            with contextlib.redirect_stdout(io.StringIO()) as page:
                cli.run([*words, "--help"])
            title = " ".join(["vtlab", *words])
            section = nodes.section(ids=[nodes.make_id(title)])
            section += [nodes.title(text=title), nodes.literal_block(text=page.getvalue(), language="text")]
            sections.append(section)
        return sections


def setup(app: Sphinx) -> None:
    app.add_directive("vtlab-commands", Commands)
    app.add_lexer("csv", TextLexer)
