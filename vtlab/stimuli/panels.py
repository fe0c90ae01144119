"""Where the panels of a trial lie on the screen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vtlab.data.errors import InputError

PANEL_PX = 512
GREY = 128


def flat_panel(level: int = GREY) -> np.ndarray:
    return np.full((PANEL_PX, PANEL_PX, 3), level, np.uint8)


def patch_panel(pixels: np.ndarray, left: int, top: int) -> np.ndarray:
    """Part of a grey or RGB image at 1:1. An image smaller than the panel is centred on grey."""
    patch, panel = pixels[top : top + PANEL_PX, left : left + PANEL_PX], flat_panel()
    y, x = ((PANEL_PX - side) // 2 for side in patch.shape[:2])
    panel[y : y + patch.shape[0], x : x + patch.shape[1]] = patch
    return panel


def row_width_px(count: int, gap_px: int) -> int:
    return count * PANEL_PX + (count - 1) * gap_px


@dataclass(frozen=True)
class PanelRow:
    """A centred row of panels. An odd pixel left over goes to the right and below."""

    screen_width_px: int
    screen_height_px: int
    count: int
    gap_px: int
    surround: int

    def __post_init__(self) -> None:
        if self.left_px < 0 or self.top_px < 0:
            raise InputError(
                f"a screen of {self.screen_width_px}×{self.screen_height_px} is too small for {self.count} panels, "
                f"which need {self.width_px}×{PANEL_PX}. Use a larger screen, or a smaller 'gap'."
            )

    @property
    def width_px(self) -> int:
        return row_width_px(self.count, self.gap_px)

    @property
    def left_px(self) -> int:
        return (self.screen_width_px - self.width_px) // 2

    @property
    def top_px(self) -> int:
        return (self.screen_height_px - PANEL_PX) // 2

    def strip(self, panels: Sequence[np.ndarray]) -> np.ndarray:
        """The panels and the gaps between them."""
        strip = np.full((PANEL_PX, self.width_px, 3), self.surround, np.uint8)
        for index, panel in enumerate(panels):
            left = index * (PANEL_PX + self.gap_px)
            strip[:, left : left + PANEL_PX] = panel
        return strip

    def frame(self, strip: np.ndarray) -> np.ndarray:
        """Every pixel of the screen."""
        frame = np.full((self.screen_height_px, self.screen_width_px, 3), self.surround, np.uint8)
        frame[self.top_px : self.top_px + PANEL_PX, self.left_px : self.left_px + self.width_px] = strip
        return frame

    def panel_at(self, x: float, y: float) -> int | None:
        """The panel, from 1, under a point measured from the screen's top left."""
        index, within = divmod(int(x) - self.left_px, PANEL_PX + self.gap_px)
        inside = 0 <= index < self.count and within < PANEL_PX and 0 <= y - self.top_px < PANEL_PX
        return index + 1 if inside else None
