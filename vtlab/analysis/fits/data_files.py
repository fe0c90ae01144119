"""Anyone's forced-choice data in a file: counts by level, or one row a trial."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from vtlab.data.errors import InputError
from vtlab.data.sheets import Row, column_key, read_sheet

Observation = tuple[float, int, int]  # level, right, total


@dataclass(frozen=True)
class Columns:
    """Headers, in any letter case. With no column of totals or of wrong answers, each row is one trial."""

    level: str = "level"
    correct: str | None = None
    total: str | None = None
    incorrect: str | None = None
    groups: Sequence[str] = ()


def _pick(given: str | None, usual: Sequence[str], keys: Collection[str]) -> str | None:
    return column_key(given) if given else next((name for name in usual if name in keys), None)


def _observation(row: Row, level: str, correct: str, total: str | None, incorrect: str | None) -> Observation:
    if not total and not incorrect:
        if row.text(correct).isdecimal() and int(row.text(correct)[:9]) > 1:
            raise row.error(f"'{correct}' holds counts, but no column of totals was found. Name it with --total.")
        return row.number(level), int(row.truth(correct)), 1
    right = row.integer(correct)
    trials = row.integer(total) if total else right + row.integer(incorrect or "")
    if not 0 <= right <= trials <= 10**9:
        raise row.error(f"{right} right of {trials} is not possible. Correct the counts.")
    return row.number(level), right, trials


def read_observations(
    path: Path, columns: Columns, log_levels: bool = True
) -> dict[tuple[str, ...], list[Observation]]:
    """The rows of each group, keyed by its values as first written. Letter case does not split a group."""
    level, groups = column_key(columns.level), [column_key(name) for name in columns.groups]
    named = [column_key(name) for name in (columns.correct, columns.total, columns.incorrect) if name]
    usual_correct = ("n_correct", "correct")

    def is_header(keys: Collection[str]) -> bool:
        return {level, *groups, *named} <= set(keys) and _pick(columns.correct, usual_correct, keys) is not None

    wanted = ", ".join([level, *groups, *named, *([] if columns.correct else ["and n_correct or correct"])])
    sheet = read_sheet(path, is_header, f"the columns {wanted}; name others with --level, --correct and --total")
    correct = _pick(columns.correct, usual_correct, sheet.columns) or ""
    total = _pick(columns.total, () if columns.incorrect else ("n_total", "total"), sheet.columns)
    incorrect = _pick(columns.incorrect, ("n_incorrect", "incorrect"), sheet.columns)
    spellings: dict[tuple[str, ...], tuple[str, ...]] = {}
    found: dict[tuple[str, ...], list[Observation]] = {}
    for row in sheet.rows:
        observation = _observation(row, level, correct, total, incorrect)
        if log_levels and observation[0] <= 0:
            raise row.error(f"the level {observation[0]:g} has no logarithm. Remove the row, or add --linear.")
        values = tuple(row.text(name) for name in groups)
        found.setdefault(spellings.setdefault(tuple(v.lower() for v in values), values), []).append(observation)
    if not found:
        raise InputError(f"{path}: there are no rows under the header. Add the data.")
    return found
