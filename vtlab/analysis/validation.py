"""From validation sessions to verdicts, and the files that hold them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from vtlab.analysis.reports.validation_report import headlines, validation_report
from vtlab.analysis.stored_sessions import StoredSession
from vtlab.analysis.verdicts import Comparison, comparisons, conditions_of
from vtlab.data.csv_output import write_csv

RESULTS_NAME, IMAGES_NAME = "validation.csv", "images.csv"
RESULTS_VERSION, IMAGES_VERSION = 2, 1


def _rows(found: Sequence[Comparison], frame: str, version: int) -> list[dict[str, Any]]:
    return [
        {**row, "group": number, "source": comparison.setup.source, "version": version}
        for number, comparison in enumerate(found, start=1)
        for row in getattr(comparison, frame).to_dict("records")
    ]


def _kept_apart(found: Sequence[Comparison]) -> Iterator[str]:
    first = conditions_of(found[0].setup)
    for number, comparison in enumerate(found[1:], start=2):
        differing = ", ".join(key for key, value in conditions_of(comparison.setup).items() if value != first[key])
        folders = ", ".join(str(session.folder) for session in comparison.sessions)
        yield f"group {number} ({folders}) is reported apart, since it differs from group 1 in: {differing}"


def save_validation(
    sessions: Sequence[StoredSession], notes: Sequence[str], folder: Path, figures: str | None
) -> tuple[list[dict[str, Any]], list[str], list[str]]:
    """Write `validation.csv`, `images.csv` and `report.html`. Returns the first one's rows, headlines and warnings."""
    found = comparisons(sessions)
    notes, rows = [*notes, *_kept_apart(found)], _rows(found, "rates", RESULTS_VERSION)
    write_csv(folder / RESULTS_NAME, rows)
    write_csv(folder / IMAGES_NAME, _rows(found, "cells", IMAGES_VERSION))
    validation_report(found, notes).save(folder, figures)
    lines = [
        f"Group {number}: " * (len(found) > 1) + line
        for number, comparison in enumerate(found, start=1)
        for line in headlines(comparison)
    ]
    return rows, lines, [*(warning for one in found for warning in (*one.flags, *one.notes)), *notes]
