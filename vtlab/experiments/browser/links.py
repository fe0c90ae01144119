"""The secret part of each link, and the port. They are kept, so that a link still works after a restart."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, read_bytes, write_atomically
from vtlab.data.versions import check_format_version

SECRETS_NAME, SECRETS_VERSION = ".vtlab-links.json", 1
_TOKEN = re.compile("[0-9a-f]{32}")


def _new_token() -> str:
    return secrets.token_hex(16)


def keep_private(path: Path) -> None:
    with contextlib.suppress(OSError):  # not every disk has owners
        path.chmod(0o600)


@dataclass
class Secrets:
    port: int = 0  # 0 takes any that is free
    experimenter: str = field(default_factory=_new_token)
    observers: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path, observers: Iterable[str]) -> Secrets:
        """With a new token for each of the `observers` who has none."""
        path, found = folder / SECRETS_NAME, cls()
        if path.exists():
            with naming(path):
                try:
                    values = json.loads(read_bytes(path, limits.MAX_SETTINGS_BYTES))
                    check_format_version(values.pop("version"), SECRETS_VERSION, "file of links")
                    found = cls(**values)
                    is_whole = all(map(_TOKEN.fullmatch, [found.experimenter, *found.observers.values()]))
                    is_whole &= found.port in range(2**16)
                except InputError:
                    raise
                except (ValueError, KeyError, TypeError, AttributeError):
                    is_whole = False
                if not is_whole:
                    raise InputError("the file is damaged. Restore it, or delete it to give everyone a new link.")
        found.observers = {name: _new_token() for name in observers} | found.observers
        return found

    def write(self, folder: Path) -> None:
        values = {"version": SECRETS_VERSION, **dataclasses.asdict(self)}
        write_atomically(folder / SECRETS_NAME, json.dumps(values, indent=2) + "\n")
        keep_private(folder / SECRETS_NAME)
