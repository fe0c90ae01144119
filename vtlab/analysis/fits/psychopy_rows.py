"""What PsychoPy's data files say of their own rows, and how they spell a value."""

from __future__ import annotations

import re

from vtlab.data.sheets import Row, Sheet

# Python's, a masked array's, JavaScript's, R's and a spreadsheet's ways of writing nothing.
_NOTHING = frozenset(("", "none", "--", "null", "undefined", "na", "n/a", "nan", "#n/a"))
_LOOP_COUNTER = re.compile(r"(.*)\.this(?:trial|rep)?n")
_NUMPY_SCALAR = re.compile(r"np\.\w+\((.*)\)")


def is_score(column: str) -> bool:
    """Builder's name for one trial's answer: a component's, or a staircase's."""
    return column.endswith((".corr", ".response"))


def plain(cell: str) -> str:
    """The value of `[1]` or `['y']`, and "" for `None` or `[]`. A list of different values stays as it is."""
    if cell.startswith("[") and cell.endswith("]"):
        items = {_NUMPY_SCALAR.sub(r"\1", item.strip()).strip("'\"") for item in cell[1:-1].split(",")}
        cell = items.pop() if len(items) == 1 else cell
    return "" if cell.lower() in _NOTHING else cell


class Bookkeeping:
    """The columns that PsychoPy keeps beside an answer. In other files there are none."""

    def __init__(self, sheet: Sheet, answer: str) -> None:
        matches = enumerate(map(_LOOP_COUNTER.fullmatch, sheet.columns))
        self._counters = [(index, match[1]) for index, match in matches if match]
        keys = answer.removesuffix(".corr") + ".keys"
        self._keys = keys if keys in sheet.columns else None

    def loops(self, row: Row) -> frozenset[str]:
        """The names of those that were running."""
        return frozenset(name for index, name in self._counters if index < len(row.cells) and plain(row.cells[index]))

    def key_pressed(self, row: Row) -> bool | None:
        """None where the file keeps no keys."""
        return bool(plain(row.text(self._keys))) if self._keys else None
