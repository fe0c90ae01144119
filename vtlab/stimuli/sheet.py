"""A labelled sheet of stimuli with their contrast stretched, like Figure 5 of Liu et al. 2020."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from vtlab.chain.chains import to_bytes
from vtlab.data.subbands import Subband
from vtlab.stimuli.panels import GREY, PANEL_PX

_GAP_PX, _LABEL_PX = 8, 40


def contact_sheet(panels: Mapping[Subband, np.ndarray]) -> np.ndarray:
    """Each panel at 1:1, with its largest error stretched to black or white."""
    columns = 8 if len(panels) > 16 else min(4, len(panels))
    pitch_x, pitch_y = PANEL_PX + _GAP_PX, PANEL_PX + _LABEL_PX
    sheet = Image.new(
        "RGB", (columns * pitch_x + _GAP_PX, math.ceil(len(panels) / columns) * pitch_y + _GAP_PX), "white"
    )
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(size=26)
    for index, (subband, panel) in enumerate(panels.items()):
        error = panel.astype(float) - GREY
        gain = 127 / max(1, np.abs(error).max())
        left, top = index % columns * pitch_x + _GAP_PX, index // columns * pitch_y
        sheet.paste(Image.fromarray(to_bytes(GREY + gain * error)), (left, top + _LABEL_PX))
        label = f"{subband}   contrast x {gain:.3g}" if error.any() else f"{subband}   no error"
        pen.text((left, top + 6), label, fill="black", font=font)
    return np.array(sheet)
