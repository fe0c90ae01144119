"""Keeping two processes out of one folder."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

from vtlab.data.errors import InputError

LOCK_NAME = ".vtlab-lock"


@contextlib.contextmanager
def exclusive_use(folder: Path, what: str) -> Iterator[None]:
    """The operating system holds the lock, and frees it after a crash. Some network disks do not."""
    import filelock  # slow to load, and one image needs no lock

    lock = filelock.FileLock(folder / LOCK_NAME, timeout=0, thread_local=False)  # a server's threads take turns
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder}: another process is running this {what}. Wait for it, or stop it. If you are sure that none is, "
            f"as after a crash on a network disk, delete {folder / LOCK_NAME} and try again."
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another folder.") from error
    try:
        yield
    finally:
        lock.release()
