"""Panels that wait on disk for their trial."""

from __future__ import annotations

import functools
import hashlib
import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vtlab.data.files import writing
from vtlab.experiments.ladders.crops import Place
from vtlab.stimuli.panels import PANEL_PX, patch_panel

Panel = Callable[[], np.ndarray]  # reads it from disk


class _Stored(NamedTuple):
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]


class Spool:
    """Each distinct array once, in a temporary file, so that many images need no more memory than one."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed below)
        weakref.finalize(self, self._file.close)
        self._offsets: dict[bytes, int] = {}
        self._lock = threading.Lock()

    def add(self, array: np.ndarray) -> _Stored:
        key = hashlib.sha256(content := array.tobytes()).digest()
        with self._lock, writing(Path(tempfile.gettempdir())):
            if key not in self._offsets:
                offset = self._file.seek(0, io.SEEK_END)
                self._file.write(content)
                self._file.flush()
                self._offsets[key] = offset
            return _Stored(self._offsets[key], array.dtype, array.shape)

    def rows(self, stored: _Stored, top: int = 0, most: int | None = None) -> np.ndarray:
        height, *rest = stored.shape
        rows = np.empty((min(height - top, most or height), *rest), stored.dtype)
        with self._lock:
            self._file.seek(stored.offset + top * rows[0:1].nbytes)
            self._file.readinto(rows.data)
        return rows

    def panel(self, stored: _Stored, place: Place) -> np.ndarray:
        return patch_panel(self.rows(stored, place.top, PANEL_PX), place.left, 0)


class StudyCache:
    """Arrays that every observer of a study needs. Each is made once and waits on disk, while there is room."""

    def __init__(self, most_bytes: int = 2**32) -> None:
        self._spool, self._lock, self._room_bytes = Spool(), threading.Lock(), most_bytes
        self._kept: dict[Hashable, _Stored] = {}

    def get(self, name: Hashable, make: Callable[[], np.ndarray]) -> np.ndarray:
        with self._lock:
            if name in self._kept:
                return self._spool.rows(self._kept[name])
            array = make()
            if array.nbytes <= self._room_bytes:
                self._kept[name] = self._spool.add(array)
                self._room_bytes -= array.nbytes
            return array

    def panel(self, name: Hashable, pixels: np.ndarray, place: Place) -> Panel:
        """It is cut later from the picture of that name, if that is kept whole. Then crops take no room."""
        if name in self._kept:
            return functools.partial(self._spool.panel, self._kept[name], place)
        return functools.partial(self._spool.panel, self._spool.add(place.cut(pixels)), Place(0, 0))
