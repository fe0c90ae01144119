"""Opening users' files with clear errors, and writing them whole or not at all."""

from __future__ import annotations

import codecs
import contextlib
import hashlib
import os
import shutil
import stat
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

from vtlab.data.errors import InputError, JobError

PARTIAL_SUFFIX = ".vtlab-partial"
_HELD_FILE_TRIES = 20

Result = TypeVar("Result")


@contextlib.contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file's name in front of any InputError that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(place)):
            raise
        raise InputError(f"{place}: {error}") from error


def open_input(path: Path) -> BinaryIO:
    """Open a file that must exist and hold something."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a folder or a device. Name a file.")
        if status.st_size == 0:
            raise InputError(f"{path}: the file is empty. Save or copy it again.")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its path and rights.") from error


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    with open_input(path) as file:
        if path.stat().st_size > limit_bytes:
            raise InputError(
                f"{path}: the file is past the limit of {limit_bytes // 2**20} MB for its kind. "
                "Check that it is the right file."
            )
        return file.read()


def decode_text(raw: bytes) -> str:
    """Text as editors and spreadsheets save it: UTF-8, UTF-16 or Windows-1252, with any line ending."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif raw[:200].count(0) > len(raw[:200]) // 4:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        with contextlib.suppress(UnicodeDecodeError):
            text = raw.decode(encoding).lstrip("\ufeff")
            if "\0" not in text:
                return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("this is not a text file. Save it as UTF-8 text.")


def sha256_of(path: Path) -> str:
    digest = hashlib.sha256()
    with open_input(path) as file:
        while chunk := file.read(2**20):
            digest.update(chunk)
    return digest.hexdigest()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder ({error.strerror}). Choose another.") from error


def _sync_folder(folder: Path) -> None:
    # Windows cannot open a folder, and some network drives cannot sync one; both journal renames.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def _scratch_file(name: Path) -> Iterator[BinaryIO]:
    """A file that is at `name` afterwards. On Linux it has no name before, so a kill leaves nothing."""
    try:
        descriptor = os.open(name.parent, getattr(os, "O_TMPFILE") | os.O_RDWR, 0o666)  # noqa: B009
    except (AttributeError, OSError):
        with name.open("w+b") as file:
            yield file
        return
    with os.fdopen(descriptor, "w+b") as file:
        yield file
        try:
            os.link(f"/proc/self/fd/{descriptor}", name, src_dir_fd=descriptor)
        except OSError:  # no /proc
            file.seek(0)
            with name.open("wb") as copy:
                shutil.copyfileobj(file, copy)
                _sync(copy)


def _patiently(action: Callable[[], Result]) -> Result:
    """On Windows a virus scanner or a backup tool may hold a file for a moment."""
    for _ in range(_HELD_FILE_TRIES):
        try:
            return action()
        except PermissionError:
            time.sleep(0.1)
    return action()


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


@contextlib.contextmanager
def atomic_output(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is complete and on disk."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is a folder or a device. Name a file to write.")
    make_folder(path.parent)
    partial = path.with_name(f".{path.name[:80]}.{os.urandom(4).hex()}{PARTIAL_SUFFIX}")
    try:
        with _scratch_file(partial) as file:
            yield file
            _sync(file)
        _patiently(lambda: partial.replace(path))
        _sync_folder(path.parent)
    except PermissionError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Close it in other programs, or choose another."
        ) from error
    except OSError as error:
        raise JobError(
            f"{path}: could not be written ({error.strerror or error}). Free some space, or choose another."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_atomically(path: Path, content: bytes | str) -> None:
    with atomic_output(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


def append_durably(path: Path, content: bytes) -> None:
    """Add to the end of a file, and return only once the disk has it."""
    with _patiently(lambda: path.open("ab")) as file:
        file.write(content)
        _sync(file)
