"""Who takes part in a study, and the name that each one's folder and results carry."""

from __future__ import annotations

import hashlib
import itertools
import re
from pathlib import Path

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, read_bytes
from vtlab.data.settings import check_range
from vtlab.data.sheets import read_sheet
from vtlab.data.text import OTHER_CODE_PAGE, decode_text, is_unread
from vtlab.experiments.sessions.setup import SEED_LIMIT

MOST_OBSERVERS = 1000
LINKS_NAME, LINKS_VERSION = "links.csv", 1
_HEADINGS = ("observer", "name", "observers", "names")
# Safe as a folder's name on every system, and not a name that Windows keeps for a device.
_CODE = re.compile(r"(?i)(?!(?:con|prn|aux|nul|com[0-9]|lpt[0-9])$)[a-z0-9][a-z0-9_-]{0,39}")


def _names_in(path: Path) -> list[str]:
    """One a line, or a column of a sheet that has a heading."""
    raw = read_bytes(path, limits.MAX_SETTINGS_BYTES)
    with naming(path):
        text = "" if raw.startswith(b"PK\3\4") else decode_text(raw)  # a workbook is a zip file
        if is_unread(text):
            raise InputError(f"the file has {OTHER_CODE_PAGE}")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    first = [cell.strip('" ').lower() for cell in re.split("[,;\t]", lines[0])] if lines else []
    if text and not (len(first) > 1 and set(first) & set(_HEADINGS)):
        return [line.strip('"') for line in lines[bool(set(first) & set(_HEADINGS)) :]]
    sheet = read_sheet(path, lambda keys: bool(set(_HEADINGS) & set(keys)), "the column name")
    column = next(heading for heading in _HEADINGS if heading in sheet.columns)
    return [row.text(column) for row in sheet.rows if row.text(column)]


def _earlier_pseudonyms(folder: Path) -> dict[str, str]:
    """By name, so that a person keeps their session when the file of names changes."""
    if not (folder / LINKS_NAME).exists():
        return {}
    sheet = read_sheet(
        folder / LINKS_NAME, lambda keys: {"observer", "name"} <= set(keys), "the columns observer and name"
    )
    rows = [row for row in sheet.rows if row.text("name") and _CODE.fullmatch(row.text("observer"))]
    return {row.text("name"): row.text("observer") for row in rows}


def study_observers(given: str, folder: Path) -> dict[str, str]:
    """Each observer's pseudonym, and the name that was given for them, if any. `given` is a number or a file."""
    if re.fullmatch("-?[0-9]{1,9}", given):
        check_range("observers", int(given), 1, MOST_OBSERVERS)
        return {f"p{number:02d}": "" for number in range(1, int(given) + 1)}
    names = [" ".join(name.split()) for name in _names_in(Path(given))]
    if not 1 <= len(names) <= MOST_OBSERVERS:
        raise InputError(f"{given}: it has {len(names)} names. Give from 1 to {MOST_OBSERVERS}, one a line.")
    folded = [name.casefold() for name in names]
    if twice := next((name for name in names if folded.count(name.casefold()) > 1), None):
        raise InputError(f"{given}: '{twice}' is there twice. Give each person one line.")
    earlier = _earlier_pseudonyms(folder)
    taken = {*folded, *earlier.values()}
    numbered = (f"p{number:02d}" for number in itertools.count(1))
    free = (code for code in numbered if code not in taken and not (folder / code).exists())
    codes = [earlier.get(name) or (name if _CODE.fullmatch(name) else next(free)) for name in names]
    if len(set(map(str.casefold, codes))) < len(codes):
        raise InputError(f"{given}: one of its names is already another person's pseudonym in {folder}. Change it.")
    return dict(zip(codes, names, strict=True))


def own_seed(study_seed: int | None, observer: str) -> int | None:
    """Each observer gets other trials, so that nobody can copy a neighbour's answers."""
    if study_seed is None:
        return None
    check_range("seed", study_seed, 0, 2**53)
    return int.from_bytes(hashlib.sha256(f"{study_seed} {observer}".encode()).digest()[:8], "big") % SEED_LIMIT
