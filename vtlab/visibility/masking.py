"""How far the model expects a background to raise a subband's threshold above that on flat grey."""

from __future__ import annotations

import functools

import numpy as np

from vtlab.chain.block_error import block_error
from vtlab.chain.chains import CHAINS
from vtlab.data.displays import Display
from vtlab.data.subbands import REVERSIBLE, Subband
from vtlab.data.table_files import DEFAULT_TABLE, load_table
from vtlab.visibility.model import predict_visibility
from vtlab.visibility.sensitivity import MID_GREY
from vtlab.visibility.viewer import around_threshold, viewing_on


class Masking:
    """`ground` is the panel that patterns are added to."""

    def __init__(self, ground: np.ndarray, display: Display) -> None:
        self._ground = ground.astype(np.float32)
        self._table = load_table(DEFAULT_TABLE)
        self._viewing = viewing_on(display, self._table)
        self.elevation = functools.cache(self._elevation)

    def _elevation(self, subband: Subband) -> float:
        """The ratio of the RMS errors at threshold. The pattern is the published one at its own threshold."""
        _, step, _, variance, dead_zone, _ = around_threshold(self._table, subband)[1]
        error = block_error(subband, step, CHAINS[REVERSIBLE], variance, 0, dead_zone)
        on_grey, on_ground = (
            predict_visibility(ground, (ground + error).clip(0, 255), self._table, viewing=self._viewing).peak
            for ground in (np.full_like(self._ground, MID_GREY), self._ground)
        )
        return on_grey / on_ground
