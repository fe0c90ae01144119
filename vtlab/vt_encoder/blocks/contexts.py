"""The context tables of Annex D, as symbols: `context << 1`, to which the coded bit is added."""

from __future__ import annotations

import numpy as np

from vtlab.data.subbands import ORIENTATIONS

SIGN_CONTEXT, REFINEMENT_CONTEXT, RUN_CONTEXT, UNIFORM_CONTEXT, CONTEXT_COUNT = 9, 14, 17, 18, 19

# A pattern has a bit for each neighbour, from the lowest: N, W, S, E, NW, SW, NE, SE.
_PATTERN_BITS = np.arange(256)[:, None] >> np.arange(8) & 1


def _zero_contexts(orientation: str) -> np.ndarray:
    """Table D.1, for each pattern of significant neighbours."""
    north, west, south, east = _PATTERN_BITS.T[:4]
    across, down, diagonal = west + east, north + south, _PATTERN_BITS[:, 4:].sum(axis=1)
    if orientation == "HH":
        straight = across + down
        return np.select(
            [diagonal >= 3, diagonal == 2], [8, 6 + np.minimum(straight, 1)], 3 * diagonal + np.minimum(straight, 2)
        )
    if orientation == "HL":
        across, down = down, across
    return np.select(
        [across == 2, (across == 1) & (down >= 1), across == 1, down >= 1],
        [8, 7, 5 + np.minimum(diagonal, 1), 2 + down],
        np.minimum(diagonal, 2),
    )


def _sign_symbols() -> np.ndarray:
    """Tables D.2 and D.3, indexed by the significance of N, W, S and E, over that their signs, and over
    that the sample's own sign."""
    north, west, south, east = (_PATTERN_BITS[:, :4] * (1 - 2 * _PATTERN_BITS[:, 4:])).T
    lean = 3 * np.sign(west + east) + np.sign(north + south)
    positive = (SIGN_CONTEXT + np.abs(lean)) << 1 | (lean < 0)
    return np.concatenate([positive, positive ^ 1])


ZERO_SYMBOLS = np.array([_zero_contexts(orientation) << 1 for orientation in ORIENTATIONS], np.uint8)
SIGN_SYMBOLS = _sign_symbols().astype(np.uint8)
