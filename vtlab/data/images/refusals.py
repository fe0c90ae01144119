"""The two reasons to refuse an image, and hearing what a decoder has to say of it."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Iterator
from pathlib import Path

from vtlab.data.errors import InputError
from vtlab.data.files import naming


def unsupported(what: str, remedy: str = "Convert the image to a plain grey or RGB TIFF or PNG.") -> InputError:
    """For a file that may well be valid."""
    return InputError(f"{what} is unsupported. {remedy}")


def corrupt(kind: str, cause: str) -> InputError:
    return InputError(f"the {kind} is corrupt or cut off: {cause}. Restore it from a copy, or export it again.")


@contextlib.contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Turn a library's failure into a message that names the file."""
    with naming(path):
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each library has its own ways to fail on a damaged file
            cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            if isinstance(error, NotImplementedError):
                raise unsupported(f"this way of storing pixels ({cause})") from error
            raise corrupt("image", cause) from error


class _Listener(logging.Handler):
    """One for the whole process, because a logger's handlers cannot change safely while other threads log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.open_lists: dict[object, tuple[int | None, list[str]]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        for thread, heard in list(self.open_lists.values()):
            if thread in (None, threading.get_ident()):
                heard.append(record.getMessage().strip().rstrip("."))


_listener = _Listener()


@contextlib.contextmanager
def decoder_warnings(library: str, any_thread: bool = False) -> Iterator[list[str]]:
    """What a library logs meanwhile. Decoders fill in damaged parts, and mention it only there."""
    logger, key, heard = logging.getLogger(library), object(), list[str]()
    logger.addHandler(_listener)
    if not logger.isEnabledFor(logging.WARNING):  # a program that has silenced it must not hide damage
        logger.disabled = logger.propagate = False
        logger.setLevel(logging.WARNING)
    _listener.open_lists[key] = (None if any_thread else threading.get_ident(), heard)
    try:
        yield heard
    finally:
        del _listener.open_lists[key]


def refuse_damage(kind: str, heard: list[str], harmless: tuple[str, ...] = ()) -> None:
    for warning in heard:
        if not any(phrase in warning for phrase in harmless):
            raise corrupt(kind, f"its decoder says '{warning}'")
