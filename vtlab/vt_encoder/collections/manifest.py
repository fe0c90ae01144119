"""A batch's manifest: a row for each output or failure. It is also what lets a second run skip work."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from vtlab.data.csv_output import csv_text, write_csv
from vtlab.data.errors import InputError, JobError
from vtlab.data.files import naming, open_input
from vtlab.data.sheets import parse_sheet
from vtlab.data.versions import check_format_version

MANIFEST_NAME = "manifest.csv"
MANIFEST_VERSION = 1
COLUMNS = (
    *("input", "page", "output", "status", "width", "height", "input_bytes", "first_layer_bytes", "bytes"),
    *("input_sha256", "output_sha256", "settings", "verified", "message", "version"),
)
Rows = list[dict[str, Any]]


class Manifest:
    """Rows by input. They are appended as jobs end, so a kill forgets nothing, and tidied at the end."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / MANIFEST_NAME
        self.by_input: dict[str, Rows] = {}
        if self.path.exists() and self.path.stat().st_size:
            self._read()
        self.save()

    def _read(self) -> None:
        with open_input(self.path) as file:
            raw = file.read()
        try:
            sheet = parse_sheet(
                raw, str(self.path), lambda keys: "output_sha256" in keys, "its header", limit_rows=False
            )
        except InputError as error:
            raise InputError(f"{error} If it is not a vtlab manifest, move it away.") from error
        for row in sheet.rows:
            if not row.text("version"):
                continue  # torn by a kill; that file is simply encoded again
            with naming(self.path):
                check_format_version(row.number("version"), MANIFEST_VERSION, "manifest")
            values = {column: row.text(column) for column in COLUMNS}
            earlier = self.by_input.pop(values["input"], [])
            self.by_input[values["input"]] = [*(r for r in earlier if r["page"] != values["page"]), values]

    def record(self, source: Path, rows: Rows) -> None:
        rows = [{**row, "input": str(source), "version": MANIFEST_VERSION} for row in rows]
        self.by_input.pop(str(source), None)
        self.by_input[str(source)] = rows
        try:
            # The first page goes last: a kill between pages must not leave an input looking finished.
            lines = csv_text([row.get(column) for column in COLUMNS] for row in reversed(rows))
            with self.path.open("ab") as file:
                file.write(lines.encode(errors="replace"))
        except OSError as error:
            raise JobError(f"{self.path}: could not be written ({error.strerror}). Free some space.") from error

    def save(self) -> None:
        # Where a later input took over an output's name, only its row is still true.
        latest = {row.get("output") or source: row for source, rows in self.by_input.items() for row in rows}
        write_csv(self.path, [latest[name] for name in sorted(latest)], COLUMNS)
