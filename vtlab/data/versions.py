"""Checking the version of a stored format."""

from __future__ import annotations

from vtlab.data.errors import InputError


def check_format_version(found: float, known: int, what: str) -> None:
    """Refuse a stored format that this release cannot know."""
    if found > known:
        raise InputError(
            f"this is {what} format version {found:g}, from a newer vtlab; "
            f"this one reads up to version {known}. Upgrade vtlab."
        )
    if found not in range(1, known + 1):
        raise InputError(f"{found:g} is not a {what} format version. Use {known}.")
