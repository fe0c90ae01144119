"""Scoring trials whose file says what was answered and what was shown, but not whether the two agree."""

from __future__ import annotations

from vtlab.analysis.fits.psychopy_rows import plain
from vtlab.data.errors import InputError
from vtlab.data.sheets import Row, Sheet

_MOST_LISTED = 4


def _name(row: Row, column: str) -> str:
    """In any letter case, and with 1 the same as 1.0."""
    text = plain(row.text(column)).casefold()
    try:
        return f"{float(text.replace(',', '.')):g}"
    except ValueError:
        return text


def _listed(names: set[str]) -> str:
    return ", ".join(f"'{name[:20]}'" for name in sorted(names)[:_MOST_LISTED])


def score(sheet: Sheet, level: str, response: str, target: str) -> list[str]:
    """Replace each response by 1 or 0. Gives a warning if some responses could never be right."""
    responses: set[str] = set()
    targets: set[str] = set()
    column = sheet.columns.index(response)
    for row in sheet.rows:
        given, shown = _name(row, response), _name(row, target)
        if given and not shown and plain(row.text(level)):
            raise row.error(
                f"there is a response, but '{target}' is empty or 'none', which means no value. Rename it, "
                "or remove the row."
            )
        row.cells += [""] * (column + 1 - len(row.cells))
        row.cells[column] = str(int(given == shown)) if given and shown else ""
        if given and shown:
            responses.add(given)
            targets.add(shown)
    if responses and not responses & targets:
        raise InputError(
            f"no response ever equals a target: '{response}' holds {_listed(responses)}, and '{target}' holds "
            f"{_listed(targets)}. Use the same names in both columns."
        )
    if strays := responses - targets:
        return [f"some responses are never a target, so they count as wrong: {_listed(strays)}"]
    return []
