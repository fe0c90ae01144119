"""Turning TOML and JSON settings into checked dataclasses."""

from __future__ import annotations

import dataclasses
import datetime
import math
import re
import sys
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from vtlab.data import limits
from vtlab.data.errors import InputError, nearest
from vtlab.data.files import naming, read_bytes
from vtlab.data.text import OTHER_CODE_PAGE, decode_text, is_unread, plain_digits
from vtlab.data.versions import check_format_version

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Settings = TypeVar("Settings")
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}
_STRING_OR_COMMENT = re.compile(  # one that is never closed runs on, so that it is looked through only once
    r'''("""(?:[^\\]|\\.?)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|#[^\n]*)''', re.DOTALL
)
_BARE_DATE = re.compile(r"= *(\d{1,4}([./-])\d{1,2}\2\d{1,4})(?=[ \t]*$)", re.MULTILINE)
_QUOTED_NUMBER = re.compile(r"[+-]?(\d{1,18}([.,]\d*)?|[.,]\d+)(e[+-]?\d{1,2})?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _mended(text: str) -> str:
    """With plain digits and spaces outside its strings and comments, and quotes around a date that needs them."""
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = (_BARE_DATE.sub(r'= "\1"', plain_digits(part).replace("\xa0", " ")) for part in parts[::2])
    return "".join(parts)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError:
        return tomllib.loads(_mended(text))


def _remedy(text: str, error: Exception) -> str:
    at = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(at[1]) - 1 if at else -1]
    if "\\" in line and not is_unread(line):
        return "Write a path with forward slashes, or in single quotes, like: key = 'C:\\Windows\\Fonts\\arial.ttf'"
    return "Write each line like: key = 1.5"


def _require_read(values: Any, key: str) -> None:
    if isinstance(values, str) and is_unread(values):
        raise InputError(f"'{key}' has {OTHER_CODE_PAGE}")
    if isinstance(values, dict):
        for inner, value in values.items():
            _require_read(inner, "a key's name")
            _require_read(value, inner)
    for value in values if isinstance(values, list) else ():
        _require_read(value, key)


def read_toml(path: Path, what: str, version: int) -> dict[str, Any]:
    """The keys of a TOML file, less its `version`, which is checked."""
    with naming(path):
        text = decode_text(read_bytes(path, limits.MAX_SETTINGS_BYTES))
        try:
            values = _parse(text)
            _require_read(values, "")
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            hint = f". It also has {OTHER_CODE_PAGE}" if is_unread(text) else ""  # whose bytes may include a backslash
            raise InputError(f"this is not valid TOML ({error}). {_remedy(text, error)}{hint}") from error
        check_format_version(checked_value(values.pop("version", 1), int, "version"), version, what)
        return values


def build(kind: type[Settings], values: Mapping[str, Any]) -> Settings:
    """Make a dataclass from a file's values, refusing unknown keys, missing keys and wrong types."""
    fields = dataclasses.fields(kind)  # type: ignore[arg-type]
    all_hints = typing.get_type_hints(kind)  # these include the class's own variables
    hints = {field.name: all_hints[field.name] for field in fields}
    for key in values:
        if key not in hints:
            raise InputError(f"'{key}' is not a known key. Did you mean '{nearest(key, hints)}'?")
    for field in fields:
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and field.name not in values:
            raise InputError(f"the key '{field.name}' is missing. Add it.")
    return kind(**{key: checked_value(value, hints[key], key) for key, value in values.items()})


def _unquoted(written: str, key: str) -> Any:
    """The number or truth that a text spells, or else the text."""
    word = plain_digits(written).strip().lower()
    if _MAYBE_THOUSANDS.fullmatch(word):
        readings = word.replace(",", "."), word.replace(",", "")
        raise InputError(
            f"'{key}' is '{written}', which could be a fraction or thousands. Write {' or '.join(readings)}."
        )
    if _QUOTED_NUMBER.fullmatch(word):
        return int(word) if word.lstrip("+-").isdigit() else float(word.replace(",", "."))
    return {"true": True, "false": False}.get(word, written)


def checked_value(value: Any, hint: Any, key: str) -> Any:
    arguments = typing.get_args(hint)
    if isinstance(hint, types.UnionType):  # `X | None`, or `X | str | None`
        if str in arguments[1:] and isinstance(value, str) and isinstance(_unquoted(value, key), str):
            return value
        return None if value is None else checked_value(value, arguments[0], key)
    if typing.get_origin(hint) is tuple:
        if not isinstance(value, list | tuple):
            example = {str: '["a", "s", "d"]', int: "[1, 2]", float: "[1, 2]"}.get(arguments[0])
            raise InputError(f"'{key}' must be a list{f', like {example}' if example else ''}.")
        return tuple(checked_value(item, arguments[0], key) for item in value)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        if not isinstance(value, Mapping):
            raise InputError(f"'{key}' must be a group of keys.")
        return build(hint, value)
    if hint is str and isinstance(value, datetime.date):
        return value.isoformat()
    if hint in (int, float, bool) and isinstance(value, str):
        value = _unquoted(value, key)
    if hint in (int, float) and type(value) in (int, float) and abs(value) < 2**63 and hint(value) == value:
        return hint(value)
    if type(value) is hint is not float:
        return value
    raise InputError(f"'{key}' is {str(value)[:40]!r}. It must be {_KINDS.get(hint, 'a group of keys')}.")


def check_range(key: str, value: float | None, low: float, high: float = math.inf) -> None:
    if value is not None and not (low <= value <= high and value != math.inf):
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:,.10g} to {high:,.10g}"
        raise InputError(f"'{key}' is {value:g}. It must be {bounds}.")
