"""The checksum by which a manifest knows the options that a file was made with."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from typing import Any

from vtlab.vt_encoder.planning.options import Options

_DIGITS = 12


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]


def _plain(value: Any) -> Any:
    """As JSON can hold it, so that 1, 1.0 and True are one value, and so are a list and a tuple."""
    if dataclasses.is_dataclass(value):
        # Defaults are left out, so that adding a field does not change the checksum of earlier batches.
        fields = [field for field in dataclasses.fields(value) if getattr(value, field.name) != field.default]
        return {field.name: _plain(getattr(value, field.name)) for field in fields}
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if isinstance(value, bytes):
        return value.hex()
    return value if value is None or isinstance(value, str) else float(value)


def _tables(options: Options) -> list[tuple[str, str, str, float | None]]:
    return [(table.name, table.checksum, table.source, table.ppd) for table in options.tables]


def options_checksum(options: Options) -> str:
    """It depends on the options' names and values alone. Of a table or a profile, it takes what reaches a file."""
    profile = options.profile
    parts = {
        "tables": _tables(options),
        "ciwam": options.ciwam and options.ciwam.ppd,
        "profile": profile and (profile.requires, profile.lossless_label),
    }
    values = {field.name: (getattr(options, field.name), field.default) for field in dataclasses.fields(options)}
    chosen = {name: parts.get(name, value) for name, (value, default) in values.items() if value != default}
    return _digest(json.dumps({name: _plain(value) for name, value in chosen.items()}, sort_keys=True))


def _spelled(kind: str, owner: object, always: str, where_set: str = "") -> str:
    names = always.split() + [name for name in where_set.split() if getattr(owner, name)]
    return f"{kind}({', '.join(f'{name}={getattr(owner, name)!r}' for name in names)})"


def earlier_checksum(options: Options) -> str:
    """What releases with manifests up to version 3 wrote for these options. They hashed this very text."""
    layout = _spelled(
        "Layout",
        options.layout,
        always="tile levels block precincts order plt tlm",
        where_set="sop eph segmentation_symbols bypass tile_parts",
    )
    parts = [repr(_tables(options)), repr(options.rule), repr(options.lossless), layout, repr(options.window)]
    parts.append(repr(options.ciwam and options.ciwam.ppd))
    later = {}
    if options.tolerance != 1:
        later["tolerance"] = repr(options.tolerance)
    if options.changes.flags():
        later["changes"] = _spelled("Changes", options.changes, "bits upright srgb")
    for name in ("layers", "rates", "rates_only", "comments", "xml"):
        if getattr(options, name):
            later[name] = repr(getattr(options, name))
    if options.profile:
        needs = _spelled("Requirements", options.profile.requires, "colours depth_bits jp2 resolution icc_profile xml")
        later["profile"] = f"Profile(requires={needs}, lossless_label={options.profile.lossless_label!r})"
    parts += [f"('{name}', {text})" for name, text in later.items()]
    return _digest(f"({', '.join(parts)})")
