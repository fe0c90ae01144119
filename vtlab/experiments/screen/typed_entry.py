"""Typing a number or a letter into the window, which covers the terminal."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable

from vtlab.data.text import plain_digits
from vtlab.experiments.screen.window import BACKSPACE, ENTER, ESCAPE, GO_BACK, Stopped, Window

_POLL_SECONDS = 0.005
_LONGEST_ENTRY = 20
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?", re.IGNORECASE)


def typed_number(text: str) -> float | None:
    """The number that the whole text spells, in the digits of any script and with a point or a comma."""
    plain = plain_digits(text).replace(",", ".").strip()
    return float(plain) if _NUMBER.fullmatch(plain) else None


def ask_number(window: Window, show: Callable[[str], None]) -> float | None:
    """The number typed before Enter, or None after Up or Page Up, which mean "go back". Escape raises `Stopped`.

    `show` puts the entry so far on the screen. No character is dropped, since that would turn a slip into
    another number.
    """
    entry = remark = ""
    while True:
        show(entry + remark)
        while (key := window.next_typed()) is None:
            window.repaint()
            time.sleep(_POLL_SECONDS)
        remark = ""
        if key == ESCAPE:
            raise Stopped
        if key == GO_BACK:
            return None
        if key == ENTER:
            if (number := typed_number(entry)) is not None:
                return number
            remark = "   (That is not a number. Backspace erases.)" if entry else ""
        elif key == BACKSPACE:
            entry = entry[:-1]
        elif len(entry) < _LONGEST_ENTRY:
            entry += key


def wait_for_letter(window: Window, letters: str, key: str, seconds: float = math.inf) -> str | None:
    """Show what was drawn until one of the letters is typed, or `key` is pressed. Escape raises `Stopped`.

    A letter counts wherever the layout has it. A layout of another script has none, and there its usual place counts.
    """
    window.forget_typed()
    shown, place, is_other_script = window.flip(), None, False
    while window.now() < shown + seconds:
        for press in window.presses():
            if press.key == "escape":
                raise Stopped
            if press.key and press.seconds >= shown:
                if press.key == key:
                    return key
                place = press.key
        while (typed := window.next_typed()) is not None:
            if typed.lower() in list(letters) and typed.lower() != key:
                return typed.lower()
            is_other_script = typed.isalpha() and not typed.isascii()
        if is_other_script and place in list(letters):
            return place
        window.repaint()
        time.sleep(_POLL_SECONDS)
    return None
