"""Who takes part in a study, and the name that each one's folder and results carry."""

from __future__ import annotations

import hashlib
import itertools
import re
import warnings
from pathlib import Path

from vtlab.data import limits
from vtlab.data.errors import InputError, InputWarning
from vtlab.data.files import naming, read_bytes
from vtlab.data.settings import check_range
from vtlab.data.sheets import read_sheet
from vtlab.data.text import OTHER_CODE_PAGE, decode_text, is_unread
from vtlab.experiments.sessions.setup import SEED_LIMIT

MOST_OBSERVERS = 1000
LINKS_NAME, LINKS_VERSION = "links.csv", 1
_LINES_ABOVE_HEADING = 20  # a sheet may start with a title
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
    top = [[cell.strip('" ').lower() for cell in re.split("[,;\t]", line)] for line in lines[:_LINES_ABOVE_HEADING]]
    at = next((number for number, cells in enumerate(top) if set(cells) & set(_HEADINGS)), None)
    if text and (at is None or len(top[at]) == 1):
        if at is None and top and len(top[0]) > 1 and re.search(r"(?i)\bname\b|e-?mail|@", lines[0]):
            raise InputError(f"{path}: it has several columns, and none is headed 'name'. Give one that heading.")
        return [re.sub('^"(.*)"$', r"\1", line) for line in lines[0 if at is None else at + 1 :]]
    sheet = read_sheet(path, lambda keys: bool(set(_HEADINGS) & set(keys)), "the column name")
    column = next(heading for heading in _HEADINGS if heading in sheet.columns)
    return [row.text(column) for row in sheet.rows if row.text(column)]


def _enrolled(folder: Path) -> dict[str, str]:
    if not (folder / LINKS_NAME).exists():
        return {}
    columns = "the columns observer and name"
    sheet = read_sheet(folder / LINKS_NAME, lambda keys: {"observer", "name"} <= set(keys), columns)
    return {row.text("observer"): row.text("name") for row in sheet.rows if _CODE.fullmatch(row.text("observer"))}


def _checked_names(path: Path) -> list[str]:
    names = [" ".join(name.split()) for name in _names_in(path)]
    if not 1 <= len(names) <= MOST_OBSERVERS:
        raise InputError(f"{path}: it has {len(names)} names. Give from 1 to {MOST_OBSERVERS}, one a line.")
    folded = [name.casefold() for name in names]
    if twice := next((name for name in names if folded.count(name.casefold()) > 1), None):
        raise InputError(f"{path}: '{twice}' is there twice. Give each person one line.")
    return names


def study_observers(given: str, folder: Path) -> dict[str, str]:
    """Each observer's pseudonym, and the name that was given for them, if any. `given` is a number or a file.

    People are only ever added, so nobody loses their session or is counted as two."""
    people = _enrolled(folder)
    if re.fullmatch("-?[0-9]{1,9}", given):
        check_range("observers", int(given), 1, MOST_OBSERVERS)
        new = [""] * (int(given) - len(people))
    else:
        known = {text.casefold() for text in (*people, *people.values())}
        new = [name for name in _checked_names(Path(given)) if name.casefold() not in known]
    taken = {text.casefold() for text in (*people, *new)}
    free = (code for number in itertools.count(1) if (code := f"p{number:02d}") not in taken)
    for name in new:
        # A session that links.csv no longer lists may be someone else's.
        unused = (code for code in free if not (name and (folder / code).exists()))
        people[name if _CODE.fullmatch(name) else next(unused)] = name
    if plain := [name for name in new if name in people and not re.search("[0-9]", name)]:
        message = (
            f"one-word names, such as '{plain[0]}', are used openly in folders and results. For pseudonyms, "
            "start again in a new folder with full names, or with codes such as S01"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return people


def own_seed(study_seed: int | None, observer: str) -> int | None:
    """Each observer gets other trials, so that nobody can copy a neighbour's answers."""
    if study_seed is None:
        return None
    check_range("seed", study_seed, 0, 2**53)
    return int.from_bytes(hashlib.sha256(f"{study_seed} {observer}".encode()).digest()[:8], "big") % SEED_LIMIT
