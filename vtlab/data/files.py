"""Opening users' files with clear errors, and writing them whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import os
import shutil
import stat
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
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
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its path and permissions.") from error


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    with open_input(path) as file:
        if path.stat().st_size > limit_bytes:
            raise InputError(
                f"{path}: the file is past the limit of {limit_bytes // 2**20} MB for its kind. "
                "Check that it is the right file."
            )
        return file.read()


def sha256_of_open(file: BinaryIO) -> str:
    digest = hashlib.sha256()
    file.seek(0)
    while chunk := file.read(2**18):
        digest.update(chunk)
    return digest.hexdigest()


def sha256_of(path: Path) -> str:
    with open_input(path) as file:
        return sha256_of_open(file)


def has_checksum(path: Path, sha256: str) -> bool:
    """False also for a file that is missing or cannot be read."""
    try:
        return sha256_of(path) == sha256
    except (InputError, OSError):
        return False


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder ({error.strerror}). Choose another.") from error


def sync_folder(folder: Path) -> None:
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
def writing(path: Path) -> Iterator[None]:
    """Word the system's errors as a failure to write `path`."""
    try:
        yield
    except PermissionError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Close it in other programs, or choose another."
        ) from error
    except OSError as error:
        raise JobError(
            f"{path}: could not be written ({error.strerror or error}). Free some space, or choose another."
        ) from error


def _partial_prefix(path: Path) -> str:
    """Of one length for any name, which may already be as long as the disk allows."""
    return f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]}."


def partial_name(path: Path) -> Path:
    """A new hidden name beside `path`, for its content until that is complete."""
    return path.with_name(f"{_partial_prefix(path)}{os.urandom(6).hex()}{PARTIAL_SUFFIX}")


def partials_of(path: Path) -> list[Path]:
    """Every partial name of `path` that is in use, or that a killed process left."""
    return list(path.parent.glob(f"{_partial_prefix(path)}*{PARTIAL_SUFFIX}"))


def discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


def _require_file_name(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is a folder or a device. Name a file to write.")


@contextlib.contextmanager
def staged_output(path: Path, partial: Path) -> Iterator[BinaryIO]:
    """A file that is meant for `path`, and waits at `partial`, complete and on disk, for `publish`."""
    try:
        with writing(path):
            _require_file_name(path)
            with _scratch_file(partial) as file:
                yield file
                _sync(file)
    except BaseException:
        discard([partial])
        raise


def _move(partial: Path, path: Path) -> None:
    try:
        _patiently(lambda: partial.replace(path))
    except OSError as error:
        if error.errno != errno.EXDEV or partial.parent == path.parent:
            raise
        with partial.open("rb") as original, atomic_output(path) as copy:  # on another disk
            shutil.copyfileobj(original, copy)
        partial.unlink()


def _spare_copy(path: Path, partial: Path) -> Path:
    spare = partial.with_suffix(f".old{PARTIAL_SUFFIX}")
    try:
        os.link(path, spare)
    except OSError:  # not every disk has links
        shutil.copyfile(path, spare)
    return spare


def publish(partials: Mapping[Path, Path]) -> None:
    """Give staged files their names, which are the keys. If one fails, every name holds what it held before."""
    spares: dict[Path, Path] = {}
    begun: list[Path] = []
    try:
        for path, partial in partials.items():
            make_folder(path.parent)
            with writing(path):
                if len(partials) > 1:  # one file needs no undoing
                    if path.exists():
                        spares[path] = _spare_copy(path, partial)
                    begun.append(path)
                _move(partial, path)
    except BaseException:
        for path in (path for path in begun if not partials[path].exists()):
            if path in spares:
                _move(spares.pop(path), path)
            else:
                discard([path])
        raise
    finally:
        discard(spares.values())


@contextlib.contextmanager
def atomic_output(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the name `path` only once it is complete and on disk."""
    make_folder(path.parent)
    partial = partial_name(path)
    try:
        with staged_output(path, partial) as file:
            yield file
        publish({path: partial})
        sync_folder(path.parent)
    finally:
        discard([partial])


def write_atomically(path: Path, content: bytes | str) -> None:
    with atomic_output(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


def append_to(path: Path, content: bytes) -> None:
    """Add to the end of a file. That outlasts a kill, but perhaps not a power cut."""
    with _patiently(lambda: path.open("ab")) as file:
        file.write(content)


def append_durably(path: Path, content: bytes) -> None:
    """Add to the end of a file, and return only once the disk has it."""
    with _patiently(lambda: path.open("ab")) as file:
        file.write(content)
        _sync(file)
