"""What the patterns of a threshold session are shown on, where that is not grey 128."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vtlab.data.errors import InputError
from vtlab.data.settings import check_range
from vtlab.data.tables import background_name
from vtlab.experiments.sessions.setup import Named
from vtlab.stimuli.panels import flat_panel
from vtlab.vt_encoder.reading.photographs import read_photograph

BACKGROUND_NAME = "background.png"  # a session's own copy of its panel


@dataclass(frozen=True)
class Background(Named):
    """`grey` is the level of a flat background, and the mean level of a picture."""

    grey: int
    is_picture: bool

    def __post_init__(self) -> None:
        check_range("background", self.grey, 0, 255)

    @classmethod
    def flat(cls, level: int) -> Background:
        return cls(background_name(level), str(level), level, is_picture=False)

    @classmethod
    def of_picture(cls, name: str, panel: np.ndarray) -> Background:
        return cls(name, hashlib.sha256(panel.tobytes()).hexdigest()[:12], round(panel.mean()), is_picture=True)

    @property
    def in_table(self) -> int | str:
        return self.name if self.is_picture else self.grey

    def stored_panel(self, folder: Path) -> np.ndarray:
        if not self.is_picture:
            return flat_panel(self.grey)
        path = folder / BACKGROUND_NAME
        if not path.exists() or self.of_picture(self.name, panel := read_photograph(path)) != self:
            raise InputError(
                f"{path}: the session's background is missing or has been changed. "
                "To restore it, run the session's 'vtlab run' command again, with its protocol."
            )
        return panel
