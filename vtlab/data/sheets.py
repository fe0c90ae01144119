"""The one reader of tabular files, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, read_bytes
from vtlab.data.text import OTHER_CODE_PAGE, decode_text, is_unread, plain_digits

HeaderTest = Callable[[Collection[str]], bool]
_Lines = Iterator[tuple[int, list[str]]]

_HEADER_SEARCH_LINES = 50
_MAX_UNPACKED_XLSX_BYTES = 4 * limits.MAX_TABLE_BYTES
_XLSX_START = b"PK\x03\x04"
_XLSX_ROW = re.compile(rb"<(?:\w+:)?row[\s>/]")
_DELIMITERS = (",", ";", "\t", "|", " ")
_INFINITY = re.compile(r"\+?(inf|infinity|∞)")
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SURELY_THOUSANDS = re.compile(r"[0-9]{1,3}(([.,])[0-9]{3}(\2[0-9]{3})+|([\xa0\u202f'][0-9]{3})+)")
_TRUTH = {"1": True, "true": True, "yes": True, "y": True, "0": False, "false": False, "no": False, "n": False}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def column_key(header: str) -> str:
    """A header without its letter case and stray spaces."""
    return re.sub(r"[\s-]+", "_", _trimmed(header).lower())


def _trimmed(cell: str) -> str:
    return cell.replace("\u200b", "").replace("\ufeff", "").strip()


@dataclass
class Sheet:
    """The rows under a header."""

    name: str
    delimiter: str
    columns: list[str]
    rows: list[Row] = field(default_factory=list)
    row_word: str = "line"

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that settles whether 1,234 is a fraction, or None where the file does not tell."""
        marks = {
            "," if "," in cell else "."
            for row in self.rows
            for cell in map(plain_digits, row.cells)
            if ("," in cell or "." in cell)
            and len(cell) < 40
            and _NUMBER.fullmatch(cell.lower())
            and not _MAYBE_THOUSANDS.fullmatch(cell)
        }
        if marks:
            return marks.pop() if len(marks) == 1 else None
        return "," if self.delimiter == ";" else "."


@dataclass(slots=True)
class Row:
    """One row, whose errors name its line."""

    sheet: Sheet = field(repr=False)
    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        return f"{self.sheet.name}, {self.sheet.row_word} {self.line}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def text(self, column: str) -> str:
        """The cell, or "" where there is none. Undoes the apostrophe that keeps text from being a formula."""
        columns = self.sheet.columns
        if column not in columns or columns.index(column) >= len(self.cells):
            return ""
        if columns.count(column) > 1:
            raise InputError(f"{self.sheet.name}: two columns are named '{column}'. Remove or rename one.")
        cell = self.cells[columns.index(column)]
        if is_unread(cell):
            raise self.error(f"'{column}' has {OTHER_CODE_PAGE}")
        return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell

    def remark(self, column: str) -> str:
        """A cell on which no result depends, so it is "" where its code page is unknown."""
        named = (cell for key, cell in zip(self.sheet.columns, self.cells, strict=False) if key == column)
        return "" if any(map(is_unread, named)) else self.text(column)

    def number(self, column: str, *, infinite: bool = False) -> float:
        written = self.text(column)
        cell = plain_digits(written).lower().removeprefix("'")
        if not cell:
            raise self.error(f"'{column}' is empty. Fill it in, or remove the row.")
        if infinite and _INFINITY.fullmatch(cell):
            return math.inf
        if _SURELY_THOUSANDS.fullmatch(cell):
            cell = re.sub("[^0-9]", "", cell)
        if len(cell) > 40 or not _NUMBER.fullmatch(cell):
            raise self.error(f"'{column}' is '{written[:40]}', not a number. Write it like 16 or 0.75.")
        if _MAYBE_THOUSANDS.fullmatch(cell):
            mark = cell[-4]
            # No locale separates both fields with commas and thousands with points.
            if mark != self.sheet.decimal_mark and (mark, self.sheet.delimiter) != (".", ","):
                raise self.error(
                    f"'{column}' is '{written}', which could be a fraction or thousands. Write {cell}0 for the "
                    f"fraction, or {cell.replace(mark, '')} for thousands."
                )
        value = float(cell.replace(",", "."))
        if not math.isfinite(value):
            raise self.error(f"'{column}' is '{written}', which is too large. Correct it.")
        return value

    def optional_number(self, column: str, *, infinite: bool = False) -> float | None:
        absent = self.text(column).lower() in ("", "na", "n/a", "nan")
        return None if absent else self.number(column, infinite=infinite)

    def integer(self, column: str) -> int:
        value = self.number(column)
        if not value.is_integer() or abs(value) > 2**53:
            raise self.error(f"'{column}' is '{self.text(column)}', not a whole number. Correct it.")
        return int(value)

    def truth(self, column: str) -> bool:
        cell = re.sub(r"[.,]0+$", "", plain_digits(self.text(column)).lower())
        if cell not in _TRUTH:
            raise self.error(f"'{column}' is '{self.text(column)[:40]}'. Write 1 or 0.")
        return _TRUTH[cell]


def read_sheet(path: Path, is_header: HeaderTest, expected: str) -> Sheet:
    """Read CSV-like text or `.xlsx`. `is_header` recognises the header's keys; `expected` describes them."""
    return parse_sheet(read_bytes(path, limits.MAX_TABLE_BYTES), str(path), is_header, expected)


def parse_sheet(raw: bytes, name: str, is_header: HeaderTest, expected: str, limit_rows: bool = True) -> Sheet:
    with naming(name):
        for delimiter, lines in _readings(raw, limit_rows):
            for _, cells in itertools.islice(lines, _HEADER_SEARCH_LINES):
                keys = [column_key(cell) for cell in cells[: limits.MAX_COLUMNS]]
                if is_header(keys):
                    return _fill(Sheet(name, delimiter, keys), lines)
        is_text = not raw.startswith(_XLSX_START)
        hint = f" It also has {OTHER_CODE_PAGE}" if is_text and is_unread(decode_text(raw)) else ""
        raise InputError(f"no header was found. The file needs {expected}.{hint}")


def _fill(sheet: Sheet, lines: _Lines) -> Sheet:
    for line, untrimmed in lines:
        row = Row(sheet, line, [_trimmed(cell) for cell in untrimmed])
        is_header = all(column_key(cell) == key for cell, key in zip(row.cells, sheet.columns, strict=False))
        if not any(row.cells) or (is_header and len(row.cells) == len(sheet.columns)):
            continue  # empty, or the header again where two files were joined
        if any(cell[:1].isdigit() for cell in row.cells[len(sheet.columns) :]):  # a remark there is harmless
            raise row.error(
                "the row has more values than the header has names. "
                "If a number has a decimal comma, write it with a point."
            )
        sheet.rows.append(row)
    return sheet


def _readings(raw: bytes, limit_rows: bool) -> Iterator[tuple[str, _Lines]]:
    """Each way that the file might be laid out, with its delimiter."""
    if raw.startswith(_XLSX_START):
        for lines in _worksheets(raw):
            yield ",", lines
    elif raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old Excel file. Save it as .xlsx or CSV.")
    else:
        text = decode_text(raw)
        if limit_rows:
            _check_row_count(text.count("\n"))
        for delimiter in _DELIMITERS:
            yield delimiter, _text_lines(text, delimiter)


def _check_row_count(count: int) -> None:
    if count > limits.MAX_ROWS:
        raise InputError(f"the file is past the limit of {limits.MAX_ROWS:,} rows. Split it.")


def _text_lines(text: str, delimiter: str) -> _Lines:
    lines: Iterable[str] = (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start, width = 1, 0
    try:
        for cells in reader:
            # A row that keeps its width has swallowed a whole row's delimiters, or else holds a paragraph.
            most = max(2, width - 2) if len(cells) == width else 2
            if reader.line_num > start and any(cell.count(delimiter) > most and "\n" in cell for cell in cells):
                raise InputError(
                    f"line {start} opens a quotation that runs on into later rows. Add the closing quotation mark."
                )
            yield start, cells
            start, width = reader.line_num + 1, len(cells)
    except csv.Error as error:
        raise InputError(f"line {start} cannot be read as a table's row ({error}). Correct it.") from error


def _check_stored_rows(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Counting the rows' tags takes a moment, where parsing half a million rows takes many seconds."""
    count, cut_tag = 0, b""
    with archive.open(member) as part:
        while text := part.read(2**20):
            whole, mark, rest = (cut_tag + text).rpartition(b"<")
            count, cut_tag = count + len(_XLSX_ROW.findall(whole)), mark + rest[:64]
            _check_row_count(count)


def _worksheets(raw: bytes) -> Iterator[_Lines]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_XLSX_BYTES:
                raise InputError("the workbook is past the size limit once unpacked. Save the sheet as CSV.")
            for member in archive.infolist():
                _check_stored_rows(archive, member)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            workbook = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for worksheet in workbook.worksheets:
                worksheet.reset_dimensions()
                lines = []
                for line, values in enumerate(worksheet.iter_rows(values_only=True), start=1):
                    _check_row_count(line)
                    cells = ["" if value is None else str(value) for value in values[: limits.MAX_WORKBOOK_COLUMNS]]
                    lines.append((line, cells))
                width = max((len(cells) for _, cells in lines), default=0)
                yield ((line, cells + [""] * (width - len(cells))) for line, cells in lines)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in zipfile, the XML parser or openpyxl
        raise InputError(f"the workbook cannot be read ({error}). Save it again as .xlsx or CSV.") from error
