"""Uncompressed samples that stay on disk until their rows are wanted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vtlab.data.errors import InputError


@dataclass(frozen=True)
class RawRows:
    path: Path
    offset: int
    shape: tuple[int, int, int]
    stored_type: np.dtype
    planar: bool = False

    def __post_init__(self) -> None:
        if self.path.stat().st_size < self.offset + self.size_bytes:
            raise InputError("the file is cut off before its last pixel. Copy or export it again.")

    @property
    def size_bytes(self) -> int:
        return math.prod(self.shape) * self.stored_type.itemsize

    def __getitem__(self, rows: slice) -> np.ndarray:
        height, width, channels = self.shape
        top, bottom, _ = rows.indices(height)
        if not self.planar:
            return self._read(top * width * channels, (bottom - top, width, channels))
        planes = [self._read((c * height + top) * width, (bottom - top, width)) for c in range(channels)]
        return np.stack(planes, axis=-1)

    def _read(self, first_sample: int, shape: tuple[int, ...]) -> np.ndarray:
        count = int(np.prod(shape))
        offset = self.offset + first_sample * self.stored_type.itemsize
        try:
            samples = np.fromfile(self.path, self.stored_type, count, offset=offset).reshape(shape)
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path}: changed while it was being read. Try again.") from error
        return samples.astype(self.stored_type.newbyteorder("="), copy=False)
