"""Which keys answer."""

from __future__ import annotations

from collections.abc import Collection

from vtlab.data.errors import InputError, nearest
from vtlab.experiments.sessions.protocol_file import Protocol

_ARROWS = {2: ("left", "right"), 3: ("left", "down", "right")}
KEYPAD = "num_"


def answer_keys(protocol: Protocol, panels: int) -> dict[str, int]:
    """Each key's panel, from 1 at the left. Two panels take the outer two of three keys."""
    named = protocol.answer_keys
    if named and len(named) < panels:
        raise InputError(f"'answer_keys' names {len(named)} keys, but there are {panels} panels. Name one for each.")
    digits = "123"[:panels]
    if named:
        rows = [named if panels == 3 else (named[0], named[-1])]
    else:
        rows = [tuple(digits), _ARROWS[panels], tuple(KEYPAD + digit for digit in digits)]
    return {key: panel for row in rows for panel, key in enumerate(row, start=1)}


def pattern_letter(protocol: Protocol) -> str:
    """What the operator types to see the one-pixel pattern."""
    return "o" if protocol.continue_key == "p" else "p"


def label(key: str) -> str:
    return key.capitalize().replace("_", " ")


def check_key_names(protocol: Protocol, known: Collection[str], place: str = "this system") -> None:
    """A name that no key has would leave the observer unable to answer."""
    for key in (*protocol.answer_keys, protocol.continue_key):
        if key not in known:
            raise InputError(
                f"the protocol names the key '{key}', which {place} does not have. Did you mean "
                f"'{nearest(key, known)}'? 'vtlab check' shows the name of any key that you press."
            )
