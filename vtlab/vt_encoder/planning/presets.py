"""Presets: an institution's settings as a TOML file. The built-in ones are in `data/published/presets`."""

from __future__ import annotations

import dataclasses
import functools
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vtlab.data.errors import InputError, nearest
from vtlab.data.files import naming
from vtlab.data.settings import build, read_toml
from vtlab.data.table_files import BUILT_IN_TABLES, DEFAULT_TABLE, PUBLISHED, load_tables
from vtlab.data.tables import Table
from vtlab.vt_encoder.codestream.additions import read_xml
from vtlab.vt_encoder.planning.layout import LAYOUT_FIELDS, Layout, parse_size
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.planning.profile import Profile, Requirements

PRESET_VERSION = 1
BUILT_IN_PRESETS = {path.stem: path for path in sorted(PUBLISHED.glob("presets/*.toml"))}


@dataclass(frozen=True, kw_only=True)
class _Keys:
    """A file's keys other than the layout's. What it leaves out is the user's to choose."""

    strict: bool = True
    table: tuple[str, ...] = ()
    lossless: bool | None = None
    layers: int | None = None
    rates: tuple[float, ...] = ()
    rates_only: bool = False
    comment: str | None = None
    xml: str | None = None
    requires: Requirements = field(default_factory=Requirements)


def as_comments(text: str | None) -> tuple[str, ...]:
    """Latin text has no combining accents, in which macOS spells names."""
    return () if text is None else (unicodedata.normalize("NFC", text),)


@dataclass(frozen=True, kw_only=True)
class Preset:
    """Defaults for the fields of `Options` with these names. `layout` has only the fields that it sets."""

    tables: tuple[Table, ...] = ()
    lossless: bool = True
    layers: int | None = None
    rates: tuple[float, ...] = ()
    rates_only: bool = False
    layout: Mapping[str, Any] = field(default_factory=dict)
    comments: tuple[str, ...] = ()
    xml: bytes | None = None
    profile: Profile | None = None


def _profile(name: str, keys: _Keys, layout: Mapping[str, Any], tables: Sequence[Table]) -> Profile:
    stated = {
        "chain": tables[0].chain if tables else None,
        "lossless": keys.lossless,
        "layers": keys.layers,
        "rates": tuple(sorted(keys.rates)) or None,
    }
    settings = {**layout, **{key: value for key, value in stated.items() if value is not None}}
    label = as_comments(keys.comment)[0] if keys.comment is not None and keys.lossless else None
    return Profile(name, keys.requires, settings, label)


def _check_on_its_own(preset: Preset) -> None:
    values: dict[str, Any] = vars(preset) | {
        "tables": preset.tables or load_tables(DEFAULT_TABLE),
        "layout": Layout(**preset.layout),
        "rates_only": preset.rates_only and preset.layers is None,
    }
    settings = Options(**values).profile_settings()
    if preset.profile and (departures := preset.profile.departures(settings)):
        raise InputError(f"its own settings disagree: it {departures[0]}. Correct one of them.")


def _as_lists(key: str, value: Any) -> Any:
    """Sizes and tables may also be written as on the command line."""
    if key in ("tile", "block") and type(value) in (str, int):
        return parse_size(str(value))
    if key == "precincts" and isinstance(value, str | list):
        return [_as_lists("tile", size) for size in (value.split(",") if isinstance(value, str) else value)]
    return [value] if key == "table" and isinstance(value, str) else value


def _read_preset(path: Path, name: str) -> Preset:
    spelled = read_toml(path, "preset", PRESET_VERSION)
    with naming(path):
        values = {key.replace("-", "_"): _as_lists(key, value) for key, value in spelled.items()}
        known = [*LAYOUT_FIELDS, *(key.name for key in dataclasses.fields(_Keys))]
        if unknown := next((key for key in values if key not in known), None):
            raise InputError(f"'{unknown}' is not a known key. Did you mean '{nearest(unknown, known)}'?")
        if not values:
            raise InputError('the preset sets nothing. Write a line for each setting, like: order = "RPCL"')
        layout = build(Layout, {key: value for key, value in values.items() if key in LAYOUT_FIELDS})
        keys = build(_Keys, {key: value for key, value in values.items() if key not in LAYOUT_FIELDS})
        if not keys.strict and keys.requires != Requirements():
            raise InputError(
                "the preset has strict = false, but [requires] works only in a strict preset. Remove 'strict' or "
                "[requires]."
            )
        tables = load_tables([t if t.lower() in BUILT_IN_TABLES else path.parent / t for t in keys.table])
        own_layout = {key: getattr(layout, key) for key in values if key in LAYOUT_FIELDS}
        preset = Preset(
            tables=tables,
            lossless=keys.lossless is not False,
            layers=keys.layers,
            rates=keys.rates,
            rates_only=keys.rates_only,
            layout=own_layout,
            comments=as_comments(keys.comment),
            xml=None if keys.xml is None else read_xml(path.parent / keys.xml),
            profile=_profile(name, keys, own_layout, tables) if keys.strict else None,
        )
        _check_on_its_own(preset)
    return preset


def load_preset(preset: str | Path | None) -> Preset:
    """A built-in preset by name, one from a file, or for None one that sets nothing."""
    if not preset:
        return Preset()
    if isinstance(preset, str) and (name := preset.strip().lower()) in BUILT_IN_PRESETS:
        return _read_preset(BUILT_IN_PRESETS[name], name)
    if not Path(preset).exists():
        raise InputError(
            f"'{preset}' is not a known preset. Name a TOML file, or one of: {', '.join(BUILT_IN_PRESETS)}."
        )
    return _read_preset(Path(preset), Path(preset).stem)


@functools.cache
def lossless_labels() -> set[str]:
    """The comments by which built-in profiles name a lossless file."""
    presets = (read_toml(path, "preset", PRESET_VERSION) for path in BUILT_IN_PRESETS.values())
    return {keys["comment"] for keys in presets if keys.get("lossless") and "comment" in keys}
