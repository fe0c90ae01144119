"""Where a search keeps the crops that it shows."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from vtlab.experiments.ladders.ladder_file import Ladder, Rung
from vtlab.experiments.sessions.picture_setups import SearchSetup
from vtlab.vt_encoder.reading.photographs import read_photograph


class Patches:
    """The files under one session's `patches`."""

    def __init__(self, folder: Path, setup: SearchSetup) -> None:
        self.folder, self._setup = folder / "patches", setup
        self._images = {image.name: (number, image) for number, image in enumerate(setup.images, start=1)}

    def decoded_path(self, ladder: Ladder, rung: Rung) -> Path:
        encoder = [one.name for one in self._setup.encoders].index(ladder.encoder) + 1
        setting = f"setting-{rung.setting:.7g}" if ladder.setting_name else f"tolerance-{rung.tolerance:g}"
        name = f"encoder-{encoder}-image-{self._images[ladder.image][0]}-left-{rung.left}-top-{rung.top}-{setting}.png"
        return self.folder / name

    def original_path(self, ladder: Ladder, rung: Rung) -> Path:
        return self.folder / f"original-{self._images[ladder.image][1].checksum}-left-{rung.left}-top-{rung.top}.png"

    def pixels(self, ladder: Ladder, rung: Rung) -> tuple[np.ndarray, np.ndarray]:
        """The decoded patch and the original one."""
        return read_photograph(self.decoded_path(ladder, rung)), read_photograph(self.original_path(ladder, rung))
