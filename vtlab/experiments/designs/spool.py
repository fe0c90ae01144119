"""Panels that wait on disk for their trial."""

from __future__ import annotations

import hashlib
import io
import tempfile
import weakref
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
