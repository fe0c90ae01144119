"""Reading and writing threshold tables, and the published ones."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from vtlab.data.csv_output import write_csv
from vtlab.data.displays import PAPER_DISPLAY
from vtlab.data.errors import InputError, choose
from vtlab.data.files import naming
from vtlab.data.protected import refuse_overwriting
from vtlab.data.settings import check_range
from vtlab.data.sheets import Row, Sheet, read_sheet
from vtlab.data.subbands import CHAIN_NAMES, COMPONENTS, IRREVERSIBLE, REVERSIBLE, Subband, parse_subband
from vtlab.data.tables import SOURCES, STANDARD_DEAD_ZONE, UNSTATED, Table, Threshold, weakest_source
from vtlab.data.versions import check_format_version

TABLE_VERSION = 3
_VERSION_WITHOUT_BACKGROUND = 2  # so that earlier releases can still read such a table
PUBLISHED = Path(__file__).with_name("published")
DEFAULT_TABLE = "liu2020"
PUBLISHED_OBSERVERS = ("liu2020-s1", "liu2020-s2", "liu2020-s3")
BUILT_IN_TABLES = (DEFAULT_TABLE, *PUBLISHED_OBSERVERS, "arizona97", *(f"arizona97-jnd{jnd}" for jnd in (2, 3, 4)))
EXPECTED_HEADER = "the columns component, orientation, level and threshold"
_FLAG_SEPARATOR = "; "

Tables = str | Path | Table | Sequence[str | Path | Table]


def load_table(table: str | Path | Table = DEFAULT_TABLE) -> Table:
    """A built-in table by name, or one from a CSV or `.xlsx` file.

    The built-in ones are `liu2020`, `liu2020-s1` to `-s3`, `arizona97` and `arizona97-jnd2` to `-jnd4`.

    >>> table = load_table("arizona97")
    >>> table.chain, table.source, table["Cb:HH1"].step
    ('irreversible', 'published', inf)
    """
    if isinstance(table, Table):
        return table
    if isinstance(table, str) and table.lower() in BUILT_IN_TABLES:
        return _built_in(table.lower())
    path = Path(table)
    if not path.exists():
        raise InputError(f"{table}: no such table. Name a file, or one of: {', '.join(BUILT_IN_TABLES)}.")
    return table_from_sheet(read_sheet(path, header_with("threshold"), EXPECTED_HEADER), path.name)


def load_tables(table: Tables) -> tuple[Table, ...]:
    return tuple(map(load_table, [table] if isinstance(table, str | Path | Table) else table))


@functools.cache
def _built_in(name: str) -> Table:
    """All were measured on the paper's monitor."""
    return dataclasses.replace(load_table(PUBLISHED / f"{name}.csv"), name=name, white_cd_m2=PAPER_DISPLAY.white_cd_m2)


def header_with(value_column: str) -> functools.partial[bool]:
    """Recognises a row a subband, and the paper's wide layout of a column a component."""
    return functools.partial(_is_header, value_column)


def _is_header(value_column: str, keys: Collection[str]) -> bool:
    names_band = "subband" in keys or ("orientation" in keys and "level" in keys)
    return names_band and (value_column in keys or any(c.lower() in keys for c in COMPONENTS))


def _cells(sheet: Sheet, value_column: str) -> Iterator[tuple[Subband, Row, str]]:
    """Each subband with the row and column that hold its value."""
    seen: dict[Subband, int] = {}
    for row in sheet.rows:
        with naming(row.place):
            version = row.optional_number("version")
            check_format_version(1 if version is None else version, TABLE_VERSION, "table")
            if "orientation" in sheet.columns and "level" in sheet.columns:
                band = f"{row.text('orientation')}{row.integer('level')}"
            else:
                band = row.text("subband")
            if value_column in sheet.columns:
                places = [("" if ":" in band else row.text("component"), value_column)]
            else:
                places = [(c, c.lower()) for c in COMPONENTS if c.lower() in sheet.columns]
            bands = dict.fromkeys(re.sub(r"(?i)HL/LH", orientation, band) for orientation in ("HL", "LH"))
            found = [(parse_subband(f"{c}:{b}".lstrip(":")), column) for c, column in places for b in bands]
        for subband, column in found:
            if subband in seen:
                raise row.error(f"{subband} is already on line {seen[subband]}. Keep one row for it.")
            seen[subband] = row.line
            yield subband, row, column
    if not seen:
        raise InputError(f"{sheet.name}: the table has no rows. Add one for each subband.")


def table_from_sheet(sheet: Sheet, name: str) -> Table:
    thresholds = {}
    chain = ppd = dead_zone = background = None
    sources = set()
    whites_cd_m2 = []
    for subband, row, column in _cells(sheet, "threshold"):
        with naming(row.place):
            thresholds[subband] = Threshold(
                step=row.number(column, infinite=True),
                slope=row.optional_number("slope") or 0.0,
                variance=row.optional_number("variance"),
                ci_low=row.optional_number("ci_low", infinite=True),
                ci_high=row.optional_number("ci_high", infinite=True),
                trials=_trials(row),
                flags=tuple(flag for flag in row.text("flags").split(_FLAG_SEPARATOR) if flag),
            )
            sources.add(choose(row.text("source") or UNSTATED, SOURCES, "source"))
            if row.text("chain"):
                chain = _same(row, "chain", chain, choose(row.text("chain"), CHAIN_NAMES, "chain"))
            if (row_ppd := row.optional_number("ppd")) is not None:
                check_range("ppd", row_ppd, 0.01, 1e7)
                ppd = _same(row, "ppd", ppd, row_ppd)
            if (white := row.optional_number("white_cd_m2")) is not None:
                check_range("white_cd_m2", white, 0.001)
                whites_cd_m2.append(white)
            if row.text("background"):
                background = _same(row, "background", background, _background(row))
            if row.text("xi"):
                dead_zone = _same(row, "xi and delta", dead_zone, (row.number("xi"), row.number("delta")))
    source = weakest_source(sources)
    dimmest = min(whites_cd_m2, default=None)
    return Table(
        thresholds, name, chain or REVERSIBLE, source, ppd, dead_zone or STANDARD_DEAD_ZONE, dimmest, background
    )


def _background(row: Row) -> int | str:
    """A grey level, or else a picture's name."""
    try:
        level = row.integer("background")
    except InputError:
        return row.text("background")
    check_range("background", level, 0, 255)
    return level


def _trials(row: Row) -> int | None:
    """Only informative, so a lab's own column of this name, which may hold anything, is no error."""
    try:
        return row.integer("trials")
    except InputError:
        return None


def _same(row: Row, column: str, earlier: Any, value: Any) -> Any:
    if earlier not in (None, value):
        raise row.error(
            f"'{column}' is {value} here but {earlier} above. It must be the same in every row. Correct it, or split "
            "the table in two."
        )
    return value


def table_rows(table: Table) -> list[dict[str, Any]]:
    xi, delta = table.dead_zone
    quantizer = {} if table.dead_zone == STANDARD_DEAD_ZONE else {"xi": xi, "delta": delta}
    background = {} if table.background is None else {"background": table.background}
    return [
        {
            **subband._asdict(),
            "threshold": threshold.step,
            "chain": table.chain,
            "slope": threshold.slope,
            "variance": threshold.variance,
            "ci_low": threshold.ci_low,
            "ci_high": threshold.ci_high,
            "ppd": table.ppd,
            "white_cd_m2": table.white_cd_m2,
            "source": None if table.source == UNSTATED else table.source,
            **quantizer,
            **background,
            "trials": threshold.trials,
            "flags": _FLAG_SEPARATOR.join(threshold.flags),
            "version": TABLE_VERSION if background else _VERSION_WITHOUT_BACKGROUND,
        }
        for subband, threshold in table.thresholds.items()
    ]


def save_table(table: str | Path | Table, path: str | Path) -> None:
    """Write a table as CSV, whole or not at all.

    >>> save_table(load_table("liu2020"), "mine.csv")
    >>> load_table("mine.csv").checksum == load_table("liu2020").checksum
    True
    """
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path}: vtlab writes tables as CSV, which a spreadsheet opens. End the name in .csv.")
    refuse_overwriting(Path(path), [])
    write_csv(Path(path), table_rows(load_table(table)))


def read_variances(path: Path, chain: str) -> dict[Subband, float]:
    """Stimulus variances, laid out like a table. Rows that name another chain are passed over."""
    sheet = read_sheet(path, header_with("variance"), "the columns component, orientation, level and variance")
    sheet.rows = [row for row in sheet.rows if row.text("chain").lower() in ("", chain)]
    variances = {}
    for subband, row, column in _cells(sheet, "variance"):
        with naming(row.place):
            variances[subband] = row.number(column)
            check_range("variance", variances[subband], 1e-3, 1e6)
    return variances


@functools.cache
def published_variances(chain: str) -> Mapping[Subband, float]:
    """Table 1 of Liu et al. 2020 for the reversible chain, and the Arizona values for both linear ones."""
    if chain == REVERSIBLE:
        return read_variances(PUBLISHED / "liu2020-variances.csv", chain)
    return read_variances(PUBLISHED / "arizona97-variances.csv", IRREVERSIBLE)


def stimulus_variance(table: Table, subband: Subband) -> float:
    return table.thresholds[subband].variance or published_variances(table.chain)[subband]
