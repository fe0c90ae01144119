"""Writing CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import math
import types
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vtlab.data.files import write_atomically
from vtlab.data.sheets import FORMULA_STARTS


def _cell(value: Any) -> str:
    if hasattr(value, "item"):  # a numpy scalar
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, int):
        return str(int(value))
    text = str(value)
    return "'" + text if text.startswith(FORMULA_STARTS) else text


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as CSV lines. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    lines: list[str] = []
    # Older Pythons quote a line break in a cell only if it is part of the line ending, so that starts as both kinds.
    writer = csv.writer(types.SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerows([_cell(value) for value in row] for row in rows)
    return "".join(line.removesuffix("\r\n") + "\n" for line in lines)


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None = None) -> None:
    """Write a header and rows. The columns default to every key, in order of first appearance."""
    header = list(columns or dict.fromkeys(key for row in rows for key in row))
    write_atomically(path, csv_text([header, *([row.get(key) for key in header] for row in rows)]))
