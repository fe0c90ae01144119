"""From what a user asks for to the encoder's options. A preset supplies whatever is left out."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from vtlab.data.displays import PAPER_DISPLAY, Display, display_for
from vtlab.data.errors import InputWarning
from vtlab.data.table_files import DEFAULT_TABLE, Tables, load_tables
from vtlab.data.tables import Table
from vtlab.visibility.luminance import luminance_warnings
from vtlab.vt_encoder.changes.wanted import NO_CHANGES, Changes
from vtlab.vt_encoder.codestream.additions import read_xml
from vtlab.vt_encoder.planning.layout import Layout, changed_layout
from vtlab.vt_encoder.planning.options import DEFAULT_RULE, Options
from vtlab.vt_encoder.planning.presets import as_comments, load_preset


class _LeftOut(str):
    """The default table, which unlike the same name given outright yields to a preset's."""


PRESETS_TABLE = _LeftOut(DEFAULT_TABLE)


def _for_viewing(
    tables: tuple[Table, ...], display: str | Path | Display | None, distance_cm: float | None
) -> tuple[tuple[Table, ...], Display]:
    is_stated = display is not None or distance_cm is not None
    viewing = display_for(display, distance_cm, [table.ppd for table in tables]) if is_stated else PAPER_DISPLAY
    white_cd_m2 = None if display is None else viewing.white_cd_m2
    for warning in (
        *viewing.warnings(),
        *(text for table in tables for text in luminance_warnings(table, white_cd_m2)),
    ):
        warnings.warn(warning, InputWarning, stacklevel=4)
    if not is_stated:
        return tables, viewing
    from vtlab.visibility.viewing_conditions import convert

    return tuple(convert(table, viewing.ppd) for table in tables), viewing


def build_options(
    table: Tables = PRESETS_TABLE,
    *,
    preset: str | Path | None = None,
    rule: str = DEFAULT_RULE,
    tolerance: float = 1.0,
    lossless: bool = True,
    layers: int | None = None,
    rates: float | Iterable[float] = (),
    display: str | Path | Display | None = None,
    distance_cm: float | None = None,
    window: tuple[float, float] | None = None,
    ciwam: bool = False,
    layout: Layout | Mapping[str, Any] | None = None,
    comment: str | None = None,
    xml: str | Path | bytes | None = None,
    changes: Changes = NO_CHANGES,
) -> Options:
    """The options of a standard file. The arguments are as for `encode_files`."""
    defaults = load_preset(preset)
    tables = defaults.tables if defaults.tables and isinstance(table, _LeftOut) else load_tables(table)
    tables, viewing = _for_viewing(tables, display, distance_cm)
    rates = tuple(rates) if isinstance(rates, Iterable) else (rates,)
    if layers is None and not rates:
        layers, rates = defaults.layers, defaults.rates
    options = Options(
        tables=tables,
        rule=rule,
        tolerance=tolerance,
        lossless=lossless and defaults.lossless,
        layers=layers,
        rates=rates,
        rates_only=defaults.rates_only and layers is None,
        layout=changed_layout(defaults.layout, layout),
        window=window,
        ciwam=viewing if ciwam else None,
        changes=changes,
        comments=tuple(dict.fromkeys(defaults.comments + as_comments(comment))),
        xml=defaults.xml if xml is None else read_xml(xml),
        profile=defaults.profile,
    )
    options.require_standard_file()
    return options
