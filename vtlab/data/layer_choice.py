"""Which layers of a JPEG 2000 file a user asks for."""

from __future__ import annotations

from typing import Literal

from vtlab.data.errors import InputError

LayerChoice = int | Literal["threshold"] | None  # None is all


def parse_layers(text: str | None) -> LayerChoice:
    if text is None or text.strip().lower() == "threshold":
        return None if text is None else "threshold"
    try:
        return int(text)
    except ValueError:
        raise InputError(f"'{text}' is not a number of layers. Give one, or 'threshold'.") from None
