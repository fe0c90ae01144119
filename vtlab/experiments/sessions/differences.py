"""The ways in which a request differs from the session that it would resume."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

from vtlab.data.displays import Display
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.setup import Named, Presentation

_MOST_LISTED = 6
CORRECTABLE = ("font", "texts", "consent", "completion_url")  # of a protocol. A sitting records a change of words
# A renamed file is the same input. What these files held is compared through the other keys.
_NOT_COMPARED = (
    "display name",
    "protocol variance_table",
    "protocol previous_table",
    "protocol background",
    *(f"protocol {key}" for key in CORRECTABLE),
    "unshown_flags",
    "unfaithful",
    "adjustments",
)
_LABELS = {
    "conditions": "subbands",
    "simulated_from": "the simulated table",
    "earlier_observers": "the prior",
    "own_crops": "the crops",
    "presentation": "mode",
    "procedure_name": "procedure",
    "unshown": "the subbands that are not shown",
}


def _item_name(item: Any) -> str:
    return str(next((getattr(item, key) for key in ("name", "subband", "channel") if hasattr(item, key)), item))


def _brief(value: Any) -> str:
    if value is None or value == ():
        return "none"
    if isinstance(value, tuple):
        more = f" and {len(value) - _MOST_LISTED} more" if len(value) > _MOST_LISTED else ""
        return ", ".join(map(_item_name, value[:_MOST_LISTED])) + more
    if isinstance(value, Named):
        return f"{value.name} ({value.checksum})"
    return value.name if isinstance(value, Presentation) else str(value)


def differences(stored: Any, asked: Any, prefix: str = "") -> Iterator[str]:
    """The two are dataclasses of one type."""
    for field in dataclasses.fields(stored):
        old, new = getattr(stored, field.name), getattr(asked, field.name)
        key = prefix + field.name
        is_renamed = isinstance(old, Named) and isinstance(new, Named) and old.checksum == new.checksum
        if old == new or is_renamed or key in _NOT_COMPARED:
            continue
        if isinstance(old, Display | Protocol):
            yield from differences(old, new, f"{key} ")
        elif _brief(old) == _brief(new):
            yield f"{_LABELS.get(key, key)} hold other values"
        else:
            verb = "were" if key in ("images", "encoders", "conditions") else "was"
            yield f"{_LABELS.get(key, key)} {verb} {_brief(old)}, not {_brief(new)}"
