"""Anyone's data in a file: counts by level, or one row a trial."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from vtlab.analysis.fits.json_rows import is_json, json_sheet
from vtlab.analysis.fits.named_answers import score
from vtlab.analysis.fits.psychopy_rows import Bookkeeping, is_score, plain
from vtlab.analysis.fits.summary_rows import Entry, summary_rows
from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import read_bytes
from vtlab.data.sheets import HeaderTest, Row, Sheet, column_key, parse_sheet
from vtlab.data.text import decode_text

Observation = tuple[float, int, int]  # level, right, total

_SKIPPED_FOR = {"no_trial": "with no trial", "no_answer": "with no answer", "summary": "of totals or means"}
_LINES_NAMED = 6


@dataclass(frozen=True)
class Columns:
    """Headers, in any letter case. With no column of totals or of wrong answers, each row is one trial.

    `response` and `target` take the place of `correct`: a trial is right where the two are equal.
    """

    level: str = "level"
    correct: str | None = None
    total: str | None = None
    incorrect: str | None = None
    groups: Sequence[str] = ()
    response: str | None = None
    target: str | None = None

    def __post_init__(self) -> None:
        if (self.response is None) != (self.target is None):
            raise InputError(
                "--response and --target go together. Give both, or name a column of 1 and 0 with --correct."
            )
        if self.response and (self.correct or self.total or self.incorrect):
            raise InputError("--response and --target score each trial. Leave out --correct, --total and --incorrect.")
        if self.response and column_key(self.response) == column_key(self.target or ""):
            raise InputError("--response and --target name the same column, so every trial would be right. Name two.")


@dataclass
class Observations:
    """The rows of each group, keyed by its values as first written, and the lines left out, keyed by the reason."""

    groups: dict[tuple[str, ...], list[Observation]] = field(default_factory=dict)
    skipped: dict[str, list[int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def by_last_column(self) -> dict[tuple[str, ...], dict[str, list[Observation]]]:
        """The groups of the other columns, each split by the last one's value."""
        spellings: dict[tuple[str, ...], tuple[str, ...]] = {}
        groups: dict[tuple[str, ...], dict[str, list[Observation]]] = {}
        for key, rows in self.groups.items():
            first_spelling = spellings.setdefault(tuple(value.lower() for value in key[:-1]), key[:-1])
            groups.setdefault(first_spelling, {})[key[-1].lower()] = rows
        return groups


@dataclass(frozen=True)
class _Layout:
    """The keys of the columns that hold numbers."""

    level: str
    correct: str
    total: str | None
    incorrect: str | None

    @property
    def counted(self) -> bool:
        return bool(self.total or self.incorrect)

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.level, self.correct, self.total or self.incorrect) if key]

    def observation(self, row: Row) -> Observation:
        if not self.counted:
            answer = row.text(self.correct)
            if answer.isdecimal() and int(answer[:9]) > 1:
                raise row.error(
                    f"'{self.correct}' is {answer[:9]}, not 1 or 0. If it holds counts, name their totals with --total."
                )
            return row.number(self.level), int(row.truth(self.correct)), 1
        right = row.integer(self.correct)
        trials = row.integer(self.total) if self.total else right + row.integer(self.incorrect or "")
        if not 0 <= right <= trials <= 10**9:
            raise row.error(f"{right} right of {trials} is not possible. Correct the counts.")
        return row.number(self.level), right, trials

    def entry(self, row: Row) -> Entry:
        try:
            return Entry(row, *self.observation(row), sound=True)
        except InputError:  # raised again later, unless the row proves to be no data
            level, right = _number(row, self.level), _number(row, self.correct)
            total = _number(row, self.total) if self.total else right + _number(row, self.incorrect or "")
            return Entry(row, level, right, total if self.counted else math.nan, sound=False)


def _number(row: Row, column: str) -> float:
    try:
        return row.number(column)
    except InputError:
        return math.nan


def _pick(given: str | None, usual: Sequence[str], keys: Collection[str]) -> str | None:
    return column_key(given) if given else next((name for name in usual if name in keys), None)


def _read(path: Path, is_header: HeaderTest, expected: str) -> Sheet:
    raw = read_bytes(path, limits.MAX_TABLE_BYTES)
    if path.suffix.lower() == ".xlsx" or b"{" not in raw[:200] or not is_json(text := decode_text(raw)):
        return parse_sheet(raw, str(path), is_header, expected)
    sheet = json_sheet(text, str(path))
    if not is_header(sheet.columns):
        raise InputError(
            f"{path}: its trials have the keys {', '.join(sheet.columns[:20])}. The file needs {expected}."
        )
    return sheet


def _open(path: Path, columns: Columns, yes_no: bool) -> tuple[Sheet, _Layout]:
    answer = columns.correct or columns.response
    answers = filter(None, (answer, columns.target, columns.total, columns.incorrect))
    named = [column_key(name) for name in (columns.level, *columns.groups, *answers)]
    usual_correct = ("n_yes", "yes", "response") * yes_no + ("n_correct", "correct")

    def is_header(keys: Collection[str]) -> bool:
        return set(named) <= set(keys) and _pick(answer, usual_correct, keys) is not None

    wanted = ", ".join(named if answer else [*named, "and " + " or ".join(usual_correct)])
    sheet = _read(path, is_header, f"the columns {wanted}; name others with --level, --correct, --total or --response")
    correct = _pick(answer, usual_correct, sheet.columns) or ""
    keys = (
        () if is_score(correct) or columns.response else sheet.columns
    )  # beside PsychoPy's score, a "total" is a running one
    total = _pick(columns.total, () if columns.incorrect else ("n_total", "total"), keys)
    usual_incorrect = ("n_no",) if correct in ("n_yes", "yes") else ("n_incorrect", "incorrect")
    return sheet, _Layout(column_key(columns.level), correct, total, _pick(columns.incorrect, usual_incorrect, keys))


def _name_columns(sheet: Sheet, layout: _Layout, groups: Sequence[str], entries: Sequence[Entry]) -> list[int]:
    """The groups' columns, and others that hold words in the first rows of data."""
    first = [entry for entry in entries if entry.sound][:2]  # one may be a total
    worded = [
        index
        for index, key in enumerate(sheet.columns)
        if key not in (*layout.keys, *groups) and any(c.isalpha() for entry in first for c in entry.cell(index))
    ]
    return [*map(sheet.columns.index, groups), *worded]


def _sift(
    sheet: Sheet, layout: _Layout, groups: Sequence[str], books: Bookkeeping
) -> tuple[list[Entry], dict[str, list[int]]]:
    """The sound rows, and the lines skipped for each reason. A damaged row is refused."""
    for index in map(sheet.columns.index, layout.keys):
        for row in sheet.rows:
            row.cells[index : index + 1] = map(plain, row.cells[index : index + 1])
    entries = [layout.entry(row) for row in sheet.rows]
    loops = {entry: books.loops(entry.row) for entry in entries}
    trial_loops = {loops[entry] for entry in entries if entry.sound}
    # A row that a PsychoPy loop wrote is no summary, whatever words it showed.
    typed = [entry for entry in entries if not loops[entry] and any(map(entry.row.text, layout.keys))]
    summaries = summary_rows(typed, _name_columns(sheet, layout, groups, typed), layout.counted)

    def why_skipped(entry: Entry) -> str | None:
        if entry in summaries:
            return "summary"
        if entry.sound:
            return None
        row = entry.row
        filled = [bool(row.text(key)) for key in layout.keys]
        if not filled[0] and row.text("trial_type"):
            return "no_trial"  # jsPsych's instructions and questions have responses too
        cut_short = len(row.cells) < len(sheet.columns) - 1  # PsychoPy ends each line with an empty column
        if not all(filled) and not cut_short and trial_loops and loops[entry] not in trial_loops:
            return "no_trial"  # of an outer loop, or of one that varies something else
        if not any(filled[1:]) and not books.key_pressed(row):
            if not filled[0]:
                return "no_answer" if loops[entry] else "no_trial"
            if not layout.counted and not math.isnan(entry.level):
                return "no_answer"
        if not layout.counted and not filled[1]:
            row.number(layout.level)
            raise row.error(f"a key was pressed, but '{layout.correct}' is empty. Fill it in, or remove the row.")
        layout.observation(row)  # raises, and says what is wrong
        return None

    kept: list[Entry] = []
    skipped: dict[str, list[int]] = {}
    for entry in entries:
        if reason := why_skipped(entry):
            skipped.setdefault(reason, []).append(entry.row.line)
        else:
            kept.append(entry)
    return kept, skipped


def _rows(lines: Sequence[int], what: str, row_word: str = "line") -> str:
    numbers = ", ".join(map(str, lines[:_LINES_NAMED])) + (", ..." if len(lines) > _LINES_NAMED else "")
    if len(lines) == 1:
        return f"1 row {what} ({row_word} {numbers})"
    return f"{len(lines)} rows {what} ({'entries' if row_word == 'entry' else 'lines'} {numbers})"


def _cautions(kept: Sequence[Entry], books: Bookkeeping) -> list[str]:
    """Of rows that were fitted, but that their author may not think of as data."""
    cautions = []
    if missed := [entry.row.line for entry in kept if books.key_pressed(entry.row) is False]:
        cautions.append(f"kept {_rows(missed, 'with no key press')}, as scored in the file")
    loops = {books.loops(entry.row) for entry in kept}
    if len(loops) > 1:
        names = ", ".join(sorted(frozenset.union(*loops) - frozenset.intersection(*loops)))
        cautions.append(f"the trials are not all from the same loops ({names}); remove any that were practice")
    return cautions


def read_observations(path: Path, columns: Columns, log_levels: bool = True, yes_no: bool = False) -> Observations:
    """Letter case does not split a group. Each row that is left out is named in a warning."""
    sheet, layout = _open(path, columns, yes_no)
    groups = [column_key(name) for name in columns.groups]
    warnings = score(sheet, layout.level, layout.correct, column_key(columns.target)) if columns.target else []
    books = Bookkeeping(sheet, layout.correct)
    kept, skipped = _sift(sheet, layout, groups, books)
    if not sheet.rows:
        raise InputError(f"{path}: there are no rows under the header. Add the data.")
    if not kept:
        raise InputError(
            f"{path}: no row of data has both '{layout.level}' and '{layout.correct}'. "
            "Name the right columns with --level and --correct."
        )
    warnings += [f"skipped {_rows(lines, _SKIPPED_FOR[reason], sheet.row_word)}" for reason, lines in skipped.items()]
    observations = Observations({}, skipped, warnings + _cautions(kept, books))
    spellings: dict[tuple[str, ...], tuple[str, ...]] = {}
    for entry in kept:
        if log_levels and entry.level < 0:
            raise entry.row.error(f"the level {entry.level:g} has no logarithm. Remove the row, or add --linear.")
        values = tuple(entry.row.text(name) for name in groups)
        key = spellings.setdefault(tuple(value.lower() for value in values), values)
        observations.groups.setdefault(key, []).append((entry.level, int(entry.right), int(entry.total)))
    return observations
