"""Every help page is complete and plain, and its examples are real commands."""

import re
import shlex

import pytest
import typer.main

from vtlab.cli.app import make_app
from vtlab.data.subbands import CHAIN_NAMES
from vtlab.data.table_files import BUILT_IN_TABLES
from vtlab.vt_encoder.codestream.geometry import ORDERS
from vtlab.vt_encoder.planning.options import RULES
from vtlab.vt_encoder.planning.presets import BUILT_IN_PRESETS

PYTHON_WORDS = r"\b(TEXT|INTEGER|FLOAT|PATH|RANGE|None|True|False)\b|<\w[\w ]*>|x[<>]=|[{}]"
CHOICES = {
    "--chain": CHAIN_NAMES,
    "--rule": RULES,
    "--order": ORDERS,
    "--preset": BUILT_IN_PRESETS,
    "--procedure": ("bisection", "bayes", "constant"),
    "--mode": ("3afc", "flicker"),
    "--sigmoid": ("weibull", "logistic", "gaussian"),
    "--pool": ("minimum", "median", "geomean", "pN"),
    "--crops": ("random", "worst"),
    "--codec": ("jpeg", "jxl", "avif", "webp"),
    "--photometer": ("ls100", "cs100a", "pr655", "colorcal"),
    "--format": ("jp2", "j2k", "j2c", "dcm"),
    "--tile-parts": "RLC",
}


def walk(command, path):
    yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from walk(inner, f"{path} {name}")


COMMANDS = dict(walk(typer.main.get_command(make_app()), "vtlab"))


def parse(example):
    """Raises an error for an unknown flag, a missing argument or a value of the wrong kind. It runs nothing."""
    path = max((path for path in COMMANDS if f"{example} ".startswith(f"{path} ")), key=len)
    assert not hasattr(COMMANDS[path], "commands"), example
    COMMANDS[path].make_context(path, shlex.split(example.removeprefix(path)))


@pytest.mark.parametrize("path", COMMANDS)
def test_a_help_page_explains_its_command(vtlab_cli, monkeypatch, path):
    monkeypatch.setenv("COLUMNS", "80")
    page = vtlab_cli(*path.split()[1:], "--help").out
    assert max(map(len, page.splitlines())) <= 80
    assert not re.search(PYTHON_WORDS, page)
    assert "..." not in page.partition("\nCommands:")[2]

    before, _, after = page.partition("\n\nExample:\n")
    assert len(before.split("\n\n")) >= 3, "the usage, a summary and a description come first"
    examples = [line.strip() for line in after.split("\n\n")[0].splitlines()]
    assert 1 <= len(examples) <= 2
    for example in examples:
        assert example.startswith(path)
        parse(example)

    for parameter in COMMANDS[path].params:
        assert re.match(r"[A-Z].*\.", parameter.help or ""), parameter.name
        for choice in CHOICES.get(parameter.opts[0], ()):
            assert re.search(rf"^ {{6}}{choice}  +\w", page, re.MULTILINE), choice


def test_the_help_names_every_built_in_table(vtlab_cli):
    words = re.findall(r"[\w-]+", re.sub(r"-\n +", "-", vtlab_cli("table", "show", "--help").out))
    assert set(BUILT_IN_TABLES) <= set(words)
