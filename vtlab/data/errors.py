"""The two ways that vtlab fails, its warning, and help with wording them."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the file, the cause and the remedy; commands exit with status 2.

    >>> import vtlab
    >>> try:
    ...     vtlab.stimulus("Y:LL1", 4)
    ... except vtlab.InputError as error:
    ...     print(str(error).split(".")[0])
    'Y:LL1' is not a subband
    """


class JobError(RuntimeError):
    """A job or check that failed on good input, such as on a full disk; commands exit with status 1.

    >>> isinstance(JobError("the disk is full"), InputError)
    False
    """


class InputWarning(UserWarning):
    """Input that can be used, but that someone should look at first."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice most like a mistyped word."""
    by_lower = {choice.lower(): choice for choice in choices}
    return by_lower[difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0)[0]]


def choose(word: str, choices: Iterable[str], what: str) -> str:
    """The choice that `word` spells, in any letter case."""
    names = list(choices)
    for name in names:
        if name.lower() == word.strip().lower():
            return name
    raise InputError(f"'{word}' is not a known {what}. Use one of: {', '.join(names)}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or give the line that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}). In vtlab's source folder, run: pip install \".[{extra}]\""
        ) from error
