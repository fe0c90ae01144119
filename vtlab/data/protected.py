"""The files that no output may replace: a command's inputs, and a session's."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from vtlab.data.errors import InputError

SETUP_NAME, LOG_NAME = "session.json", "trials.csv"  # what a session's folder holds


def refuse_overwriting(output: Path, inputs: Iterable[Path]) -> None:
    """For an output whose name the user chose. Any other existing file is replaced."""
    if output.name.lower() in (LOG_NAME, SETUP_NAME) and output.with_name(SETUP_NAME).exists():
        raise InputError(f"{output}: this belongs to a session, and would be lost. Choose another output.")
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: this is also an input, and would be lost. Choose another output.")
