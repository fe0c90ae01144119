"""The format of `manifest.csv`, at each version. Names come back from it exactly as they went in."""

from __future__ import annotations

import csv
import dataclasses
import glob
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vtlab.data import limits
from vtlab.data.csv_output import csv_text
from vtlab.data.errors import InputError, choose
from vtlab.data.files import has_checksum, naming
from vtlab.data.settings import check_range
from vtlab.data.sheets import Row, Sheet, parse_sheet
from vtlab.data.versions import check_format_version
from vtlab.vt_encoder.collections.results import DONE, FAILED

MANIFEST_NAME = "manifest.csv"
MANIFEST_VERSION = 4
LEFTOVER = "leftover"
# Why a row must be checked against its input again. The file has the reason at the start of the message.
FROM_VERSION_1 = "(from a version 1 manifest, and not yet checked again)"
_UNCARRIED = "(written before its EXIF, IPTC or georeferencing could be kept, and not yet checked again)"
_FROM_EARLIER = "(from an earlier release, and not yet checked again)"
_STATUSES = (DONE, LEFTOVER, FAILED)


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One row. `output` is relative to the manifest, and `pages` is the number that the input has.

    A row is `unchecked`, for that reason, if an earlier release may have made another file of its input.
    """

    input: str
    page: int | None = None
    output: str = ""
    status: str
    width: int | None = None
    height: int | None = None
    input_bytes: int | None = None
    first_layer_bytes: int | None = None
    bytes: int | None = None
    input_sha256: str = ""
    output_sha256: str = ""
    settings: str = ""
    verified: bool | None = None
    message: str = ""
    pages: int | None = None
    unchecked: str = ""


_FIELDS = [field.name for field in dataclasses.fields(Entry) if field.name != "unchecked"]
COLUMNS = [*_FIELDS, "version"]  # the version comes last, and so marks a row as whole
_V1_COLUMNS = [column for column in COLUMNS if column != "pages"]
_NUMBERS = ("page", "width", "height", "input_bytes", "first_layer_bytes", "bytes", "pages")
_TEXTS = ("input", "output", "message")
_HIDDEN_RETURN = "\ud800"  # no decoding gives it
_CHECKSUM = re.compile("[0-9a-f]{64}")

# Control characters, and what is not Unicode. Python holds a byte that is not UTF-8 as U+DC00 plus its value.
_ESCAPED = "0[1-9A-F]|1[0-9A-F]|25|7F|[89A-F][0-9A-F]|u(?:00[89][0-9A-F]|D[89A-F][0-9A-F]{2})"
_ESCAPE = re.compile(f"%({_ESCAPED})")
_NEEDS_ESCAPE = re.compile(f"[\x01-\x1f\x7f-\x9f\ud800-\udfff]|%(?={_ESCAPED})")


class NotAManifest(InputError):
    """Some other file of that name."""


def _escape(found: re.Match[str]) -> str:
    code = ord(found.group())
    return f"%{code & 0xFF:02X}" if code < 0x80 or 0xDC80 <= code <= 0xDCFF else f"%u{code:04X}"


def _unescape(found: re.Match[str]) -> str:
    digits = found.group(1)
    code = int(digits.removeprefix("u"), 16)
    return chr(0xDC00 + code if len(digits) == 2 and code >= 0x80 else code)


def manifest_lines(entries: Iterable[Entry], header: bool = False) -> bytes:
    def cells(entry: Entry) -> list[object]:
        message = f"{entry.unchecked} {entry.message}".strip() if entry.unchecked else entry.message
        values = (message if name == "message" else getattr(entry, name) for name in _FIELDS)
        return [*(_NEEDS_ESCAPE.sub(_escape, v) if isinstance(v, str) else v for v in values), MANIFEST_VERSION]

    return csv_text([*[COLUMNS] * header, *map(cells, entries)]).encode()


def _as_we_wrote_it(raw: bytes, name: str) -> Sheet | None:
    """Unlike the reader of users' sheets, this keeps the spaces around a name, and drops what a crash tore."""
    header, _, body = raw.partition(b"\n")
    columns = header.decode(errors="replace").rstrip("\r").split(",")
    if columns not in (COLUMNS, _V1_COLUMNS):
        return None
    # A power cut leaves zeros where the last lines were to be. A kill or a full disk cuts the last line short.
    body = body.rstrip(b"\0")
    if b"\0" in body:
        line = body.count(b"\n", 0, body.index(b"\0")) + 2
        raise InputError(f"{name}, line {line}: the row is damaged. Restore it from a copy, or remove it.")
    sheet, text = Sheet(name, ",", columns), body.decode(errors="surrogateescape")
    # Version 1 left a carriage return in a name unquoted.
    reader = csv.reader(io.StringIO(re.sub("\r(?!\n|$)", _HIDDEN_RETURN, text), newline="\n"))
    try:
        sheet.rows = [
            Row(sheet, reader.line_num + 1, [cell.replace(_HIDDEN_RETURN, "\r") for cell in cells])
            for cells in reader
            if any(cells)
        ]
    except csv.Error:
        return None
    if sheet.rows and not body.endswith(b"\n") and not sheet.rows[-1].text("version"):
        torn = sheet.rows.pop()
        if any("\n" in cell for cell in torn.cells):  # no tear, but a quotation that swallowed whole rows
            return None
    is_ours = all(len(row.cells) == len(columns) and row.text("status") in _STATUSES for row in sheet.rows)
    is_utf8 = not any(re.search("[\udc80-\udcff]", "".join(row.cells)) for row in sheet.rows)
    return sheet if is_ours and is_utf8 else None


def _sheet(raw: bytes, name: str) -> Sheet:
    found = False

    def is_header(keys: Iterable[str]) -> bool:
        nonlocal found
        found = "output_sha256" in keys
        return found

    if sheet := _as_we_wrote_it(raw, name):
        return sheet
    try:
        return parse_sheet(raw, name, is_header, "the column output_sha256", limit_rows=False)
    except InputError as error:
        if found:
            raise
        raise NotAManifest(f"{error} If it is not a vtlab manifest, move it away.") from error


def _entry(row: Row) -> tuple[int, Entry]:
    """The row's version, and what it says."""
    with naming(row.place):
        version = row.integer("version") if "version" in row.sheet.columns else 1
        check_format_version(version, MANIFEST_VERSION, "manifest")
        if missing := [
            name for name in (_FIELDS if version > 1 else _V1_COLUMNS[:-1]) if name not in row.sheet.columns
        ]:
            raise InputError(f"manifest format version {version} needs the column '{missing[0]}'. Restore it.")
        for name in ("page", "pages"):
            check_range(name, row.optional_number(name), 1, limits.MAX_PAGES)
        status = choose(row.text("status"), _STATUSES, "status")
    values: dict[str, Any] = {name: row.integer(name) if row.text(name) else None for name in _NUMBERS}
    values |= {name: _ESCAPE.sub(_unescape, row.text(name)) if version > 1 else row.text(name) for name in _TEXTS}
    values |= {name: row.text(name).lower() for name in ("input_sha256", "output_sha256", "settings")}
    for reason in (FROM_VERSION_1, _UNCARRIED, _FROM_EARLIER):
        if values["message"].startswith(reason):
            values |= {"unchecked": reason, "message": values["message"].removeprefix(reason).lstrip()}
    entry = Entry(**values, status=status, verified=row.truth("verified") if row.text("verified") else None)
    whole = entry.output and entry.page and all(map(_CHECKSUM.fullmatch, (entry.input_sha256, entry.output_sha256)))
    if not entry.input or not (whole or status == FAILED):
        raise row.error("the row lacks a name, its page or a checksum. Restore it from a copy, or remove it.")
    return version, entry


def _true_name(entry: Entry, folder: Path) -> str:
    """Version 1 wrote ? for each byte of a name that is not UTF-8."""
    if "?" not in entry.output or Path(entry.output).anchor:
        return entry.output
    matches = folder.glob(glob.escape(entry.output).replace("[?]", "?"))
    names = [path.relative_to(folder).as_posix() for path in matches if has_checksum(path, entry.output_sha256)]
    return min(names) if names and entry.output not in names else entry.output


def _from_version_1(entries: list[Entry], folder: Path) -> list[Entry]:
    """It had no count of pages. An input was whole if none of its rows had failed, and page 1 was written last."""
    latest: dict[str, dict[int | None, Entry]] = {}
    for entry in entries:
        latest.setdefault(entry.input, {})[entry.page] = entry

    def page_count(entry: Entry) -> int | None:
        rows = [row for row in latest[entry.input].values() if row.input_sha256 in ("", entry.input_sha256)]
        if any(row.status == FAILED for row in rows):
            return None
        return max(row.page or 1 for row in (entry, *rows))

    return [
        entry
        if entry.status == FAILED
        else dataclasses.replace(
            entry,
            output=_true_name(entry, folder),
            pages=page_count(entry),
            unchecked=FROM_VERSION_1,
        )
        for entry in entries
        if entry.status != FAILED or latest[entry.input][entry.page] is entry
    ]


def _from_version_2_or_3(entry: Entry) -> Entry:
    """Their writers got some kinds of input wrong, and a row does not say of which kind its input is."""
    return entry if entry.status == FAILED or entry.unchecked else dataclasses.replace(entry, unchecked=_FROM_EARLIER)


def parse_manifest(raw: bytes, path: Path) -> tuple[list[Entry], bool]:
    """The rows in their order, and whether someone has added cells of their own."""
    sheet = _sheet(raw, str(path))
    rows = [_entry(row) for row in sheet.rows]
    old = _from_version_1([entry for version, entry in rows if version == 1], path.parent)
    later = [_from_version_2_or_3(entry) if version < 4 else entry for version, entry in rows if version > 1]
    ours = {index for index, column in enumerate(sheet.columns) if column in COLUMNS}
    annotated = any(cell for row in sheet.rows for index, cell in enumerate(row.cells) if index not in ours)
    return [*old, *later], annotated
