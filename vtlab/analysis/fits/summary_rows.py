"""Telling rows of totals and means from data. A label alone does not settle it: a condition may be called "total"."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from vtlab.analysis.fits.summary_words import Wording, wording
from vtlab.data.errors import InputError
from vtlab.data.sheets import Row

_Label = tuple[int, str]  # a column's index, and the text in it
_MOST_LABELS = 50  # that are checked against the other rows; more are remarks or stimuli
_MOST_NAME_COLUMNS = 8
_SUM_SIZE = 1.5  # times the usual trials: enough for a sum of two rows, even after a correction
_PAST_CHANCE = 60  # trials, from which both counts seldom equal a sum by accident


@dataclass(eq=False, slots=True)
class Entry:
    """A row's numbers, with NaN for any that cannot be read. It is `sound` if it could be data."""

    row: Row
    level: float
    right: float
    total: float
    sound: bool

    def cell(self, index: int) -> str:
        return self.row.cells[index] if index < len(self.row.cells) else ""


def summary_rows(entries: Sequence[Entry], name_columns: Sequence[int], counted: bool) -> set[Entry]:
    """The entries that sum up others. A row that may or may not is refused.

    `name_columns` say whose row it is. `counted` is false where each row is one trial.
    """
    name_columns = name_columns[:_MOST_NAME_COLUMNS]
    labelled: dict[_Label, list[Entry]] = defaultdict(list)
    for entry in entries:
        for index, cell in enumerate(entry.row.cells):
            if wording(cell) if cell else index in name_columns:
                labelled[index, cell].append(entry)
    places = {entry: place for place, entry in enumerate(entries)}
    levels = Counter(entry.level for entry in entries)
    series = {label: rows for label, rows in labelled.items() if _is_series(rows, levels, places)}
    lone = [(label, entry) for label, rows in labelled.items() if label[1] and label not in series for entry in rows]
    suspects = {entry for _, entry in lone}
    others = _Others([entry for entry in entries if entry.sound and entry not in suspects])
    found = {entry for label, entry in lone if others.summed_up_by(entry, label, counted)}
    if counted:
        unlabelled = set(entries).difference(*(rows for (_, text), rows in labelled.items() if text))
        for label, rows in itertools.islice(series.items(), _MOST_LABELS):
            rest = set(entries) - found - set(rows)
            if _restates(label, rows, (rest, rest & unlabelled), name_columns):
                found.update(rows)
    for order, downwards in ((entries, True), (entries[::-1], False)):
        found.update(_running_totals([e for e in order if e not in found], name_columns, suspects, counted, downwards))
    for (_, text), rows in series.items():  # two totals in a row look like a condition, until one adds up
        if text and len(found.intersection(rows)) >= len(rows) / 2:
            found.update(rows)
    return found


def _is_series(rows: Sequence[Entry], all_levels: Counter[float], places: dict[Entry, int]) -> bool:
    """A condition has several levels, in neighbouring rows or among the levels of the rest."""
    sound = [entry for entry in rows if entry.sound]
    levels = Counter(entry.level for entry in sound)
    if len(levels) < 2:
        return False
    if any(places[below] - places[above] == 1 for above, below in itertools.pairwise(sound)):
        return True
    return sum(all_levels[level] > count for level, count in levels.items()) > 1


class _Others:
    """The rows that are surely data, against which a row with a label of its own is judged."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self._levels = {entry.level for entry in entries}
        self._usual_total = statistics.median(entry.total for entry in entries) if entries else 0
        self._last_line = entries[-1].row.line if entries else math.inf
        self._first = entries[0] if entries else None

    def summed_up_by(self, entry: Entry, label: _Label, counted: bool) -> bool:
        kind, alone = wording(label[1]) or Wording("loose", False)
        # Words in a column that data leave empty may be a remark on a damaged row.
        in_place_of_a_name = self._first is not None and bool(self._first.cell(label[0]))
        if not alone and not in_place_of_a_name:
            is_large = counted and entry.total >= _SUM_SIZE * self._usual_total
            return kind == "sum" and entry.sound and is_large and entry.level not in self._levels
        if not entry.sound:
            return kind != "loose" or (alone and entry.level not in self._levels)
        if self._first is None:
            return False
        new_level = entry.level not in self._levels
        if not counted:
            return kind != "loose" and alone and (new_level or entry.row.line > self._last_line)
        if kind == "mean":
            return alone or new_level
        if entry.total >= _SUM_SIZE * self._usual_total:
            return new_level or kind == "sum"
        if kind == "sum" and alone:
            raise _doubt(entry, label)
        return False


def _doubt(entry: Entry, label: _Label) -> InputError:
    return entry.row.error(
        f"the row is labelled '{label[1]}', but does not add up. Remove it if it is a summary, or else rename it."
    )


def _counts(entries: Collection[Entry]) -> Counter[tuple[float, float, float]]:
    return Counter((entry.level, entry.right, entry.total) for entry in entries)


def _restates(
    label: _Label, rows: Sequence[Entry], pools: Sequence[Collection[Entry]], name_columns: Sequence[int]
) -> bool:
    """Whether each row is the sum or mean of other rows: those at its level, or with its names, or both."""
    names = tuple(index for index in name_columns if index != label[0])
    kind = (wording(label[1]) or Wording("loose", False)).kind
    sound = [entry for entry in rows if entry.sound]
    if kind != "loose" and _counts(sound) == _counts(pools[0]):  # the total of a single observer
        return True
    unexplained, totalled = set(sound), set()
    for pool, columns, by_level in itertools.product(pools, {(), names, *zip(names)}, (True, False)):
        parts = defaultdict(list)
        for entry in pool:
            parts[(by_level and entry.level, *map(entry.cell, columns))].append(entry)
        sums = {key: (sum(e.right for e in part), sum(e.total for e in part), len(part)) for key, part in parts.items()}
        for entry in list(unexplained):
            right, total, count = sums.get((by_level and entry.level, *map(entry.cell, columns)), (0, 0, 0))
            share = count if kind == "mean" else 1
            if count > 1 and by_level and total == entry.total:
                totalled.add(entry)
            if count > 1 and max(abs(right / share - entry.right), abs(total / share - entry.total)) <= 0.5:
                unexplained.remove(entry)
    trials_add_up = kind == "sum" and len(totalled) == len(sound) and sum(e.total for e in sound) >= _PAST_CHANCE
    if unexplained and label[1] and (trials_add_up or len(unexplained) < len(sound) / 2):  # as after a correction
        raise _doubt(min(unexplained, key=lambda entry: entry.row.line), label)
    return not unexplained


def _level_sums_up(entry: Entry, run: Sequence[Entry], following: Entry | None) -> bool:
    """Whether it is the sum or mean of the run's, and not just the next step, as 3 is between 0, 1, 2 and 4."""
    if following and (entry.level - run[-1].level) * (following.level - entry.level) > 0:
        return False
    levels = sum(e.level for e in run)
    return any(math.isclose(entry.level, levels / share, rel_tol=1e-3) for share in (1, len(run)))


def _running_totals(
    entries: Sequence[Entry], name_columns: Sequence[int], suspects: Collection[Entry], counted: bool, downwards: bool
) -> Iterator[Entry]:
    """Rows whose counts are the sum of those just before. Small counts do that by chance, so more must be odd."""
    kept: list[Entry] = []
    right = total = 0.0
    starts = {(right, total): 0}  # the sums before each kept row

    def names(entry: Entry) -> list[str]:
        return [entry.cell(index) for index in name_columns]

    for entry, following in itertools.zip_longest(entries, entries[1:]):
        if not counted and entry.right > 1 and entry.right == right:
            yield entry
            continue
        start = starts.get((right - entry.right, total - entry.total), len(kept))
        if len(run := kept[start:]) > 1:
            opens = start == 0 or names(kept[start - 1]) != names(run[0])
            closes = following is None or names(following) != names(run[-1])
            whole = opens and closes and (start == 0 or names(run[0]) == names(run[-1]))
            nameless = any(not entry.cell(index) and all(e.cell(index) for e in run) for index in name_columns)
            level_too = _level_sums_up(entry, run, None if closes else following)
            if not entry.sound or entry in suspects or nameless or (level_too and (whole or len(run) > 2)):
                yield entry
                continue
            if downwards and (whole or (len(run) > 2 and entry.total >= _PAST_CHANCE)):
                raise entry.row.error(
                    f"the counts are the sum of the {len(run)} rows above. "
                    "Remove the row if it is a total, or else move it above them."
                )
        if entry.sound:
            kept.append(entry)
            right, total = right + entry.right, total + entry.total
            starts[right, total] = len(kept)
