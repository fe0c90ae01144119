"""What the model of visibility says of a validation's pictures."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vtlab.data.displays import Display
from vtlab.data.subbands import IRREVERSIBLE_53
from vtlab.data.table_files import load_table
from vtlab.data.tables import Table
from vtlab.experiments.ladders.crops import Place
from vtlab.stimuli.panels import GREY, PANEL_PX
from vtlab.visibility.eye import Viewing
from vtlab.visibility.model import predict_visibility
from vtlab.visibility.viewer import viewing_on
from vtlab.vt_encoder.planning.options import Options


class Worst(NamedTuple):
    """The crop around a map's peak, and that peak."""

    place: Place
    peak: float


class Predictor(NamedTuple):
    """The viewer that a table describes. Without a `viewing`, they see as they did when it was measured."""

    table: Table
    viewing: Viewing | None = None

    @classmethod
    def on(cls, display: Display, options: Options | None = None) -> Predictor:
        """With the encoder's own table, or else the default."""
        table = options.tables[0] if options and options.chain != IRREVERSIBLE_53 else load_table()
        return cls(table, viewing_on(display, table))

    def worst(self, original: np.ndarray, decoded: np.ndarray, side_px: int = PANEL_PX) -> Worst:
        found = predict_visibility(original, decoded, self.table, viewing=self.viewing)
        return Worst(Place(*found.worst_crop(side_px, side_px)), found.peak)

    def worst_place(self, original: np.ndarray, decoded: np.ndarray) -> Place:
        return Place(0, 0) if max(original.shape[:2]) <= PANEL_PX else self.worst(original, decoded).place

    def visibility(self, original: np.ndarray, shown: np.ndarray) -> float:
        """Of one panel against another, where 1 is 75% correct. The grey around a small image is left out."""
        if np.array_equal(original, shown):
            return 0.0
        used = ((original != GREY) | (shown != GREY)).any(axis=2)
        rows, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
        pair = np.stack([original, shown])[:, rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        before, after = pair[..., :1] if (pair[..., 1:] == pair[..., :1]).all() else pair
        return predict_visibility(before, after, self.table, viewing=self.viewing).peak
