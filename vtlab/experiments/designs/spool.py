"""Panels that wait on disk for their trial."""

from __future__ import annotations

import hashlib
import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np

from vtlab.data.files import writing
from vtlab.stimuli.panels import PANEL_PX


class Spool:
    """Each distinct piece once, in a temporary file, so that many images need no more memory than one."""

    def __init__(self) -> None:
        self._file, self._spans = tempfile.TemporaryFile(), dict[bytes, tuple[int, int]]()  # noqa: SIM115 (closed below)
        weakref.finalize(self, self._file.close)

    def add(self, content: bytes) -> bytes:
        """Gives its key."""
        if (key := hashlib.sha256(content).digest()) not in self._spans:
            with writing(Path(tempfile.gettempdir())):
                self._spans[key] = self._file.seek(0, io.SEEK_END), len(content)
                self._file.write(content)
                self._file.flush()
        return key

    def __getitem__(self, key: bytes) -> bytes:
        offset, size = self._spans[key]
        self._file.seek(offset)
        return self._file.read(size)

    def panel(self, key: bytes) -> np.ndarray:
        return np.frombuffer(bytearray(self[key]), np.uint8).reshape(PANEL_PX, PANEL_PX, 3)


class StudyCache:
    """Arrays that every observer of a study needs. Each is made once and waits on disk, while there is room."""

    def __init__(self, most_bytes: int = 2**32) -> None:
        self._spool, self._lock, self._room_bytes = Spool(), threading.Lock(), most_bytes
        self._kept: dict[Hashable, tuple[bytes, np.dtype, tuple[int, ...]]] = {}

    def get(self, name: Hashable, make: Callable[[], np.ndarray]) -> np.ndarray:
        with self._lock:
            if name in self._kept:
                key, dtype, shape = self._kept[name]
                return np.frombuffer(self._spool[key], dtype).reshape(shape)
            array = make()
            if array.nbytes <= self._room_bytes:
                self._kept[name] = self._spool.add(array.tobytes()), array.dtype, array.shape
                self._room_bytes -= array.nbytes
            return array
