"""`patches.csv`: the error in each patch of a validation, so that the analysis knows which trials showed none."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from vtlab.data.csv_output import csv_text
from vtlab.data.files import naming, write_atomically
from vtlab.data.sheets import read_sheet
from vtlab.data.versions import check_format_version
from vtlab.experiments.sessions.records import ShownPatch
from vtlab.experiments.sessions.trial_log import as_read

PATCHES_NAME, PATCHES_VERSION = "patches.csv", 1
_COLUMNS = ("encoder", "image", "left", "top", "rms_error", "version")

PatchKey = tuple[str, str, int, int]


def patch_key(shown: ShownPatch) -> PatchKey:
    return as_read(shown.encoder), as_read(shown.image), shown.left, shown.top


def write_patch_errors(errors: Mapping[PatchKey, float], folder: Path) -> None:
    rows = [(*key, error, PATCHES_VERSION) for key, error in sorted(errors.items())]
    write_atomically(folder / PATCHES_NAME, csv_text([_COLUMNS, *rows]))


def read_patch_errors(folder: Path) -> dict[PatchKey, float]:
    """Empty for a session of a release that did not write the file."""
    if not (path := folder / PATCHES_NAME).exists():
        return {}
    errors = {}
    for row in read_sheet(path, lambda keys: set(_COLUMNS) <= set(keys), f"the columns {', '.join(_COLUMNS)}").rows:
        with naming(row.place):
            check_format_version(row.number("version"), PATCHES_VERSION, "patch list")
        errors[row.text("encoder"), row.text("image"), row.integer("left"), row.integer("top")] = row.number(
            "rms_error"
        )
    return errors
