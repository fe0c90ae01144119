"""The three wavelets, and pyramids of any size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vtlab.chain.lifting import analyse_level, row_room, synthesise_level
from vtlab.data.subbands import DETAIL_ORIENTATIONS

Pyramid = dict[tuple[str, int], np.ndarray]  # by orientation and level
Point = tuple[int, int]  # x, y

# Bits by which the standard's nominal range grows in each orientation (Table E.1).
GAIN_BITS = {"LL": 0, "HL": 1, "LH": 1, "HH": 2}


@dataclass(frozen=True, eq=False)
class Wavelet:
    """Lifting weights, and the gains of the low-pass and high-pass halves."""

    weights: np.ndarray
    gains: np.ndarray
    rounded: bool = False

    @property
    def reach(self) -> int:
        """How many samples to each side one level reads."""
        return len(self.weights)

    def split(self, plane: np.ndarray, origin: Point = (0, 0)) -> dict[str, np.ndarray]:
        """One level of analysis in place, on contiguous float32. Returns a view of each subband."""
        analyse_level(plane, origin[0] % 2, origin[1] % 2, self.weights, self.gains, self.rounded, row_room(plane))
        return _views(plane, origin)

    def analyse(self, plane: np.ndarray, levels: int, origin: Point = (0, 0)) -> Pyramid:
        """The subbands of a 2-D plane whose first sample lies at `origin` on the standard's grid."""
        pyramid: Pyramid = {}
        low = np.array(plane, np.float32, order="C")
        for level in range(1, levels + 1):
            bands = self.split(low, _origin_at(origin, level))
            pyramid.update({(o, level): bands[o].copy() for o in DETAIL_ORIENTATIONS})
            low = bands["LL"].copy()
        pyramid["LL", levels] = low
        return pyramid

    def synthesise(self, pyramid: Pyramid, origin: Point = (0, 0)) -> np.ndarray:
        levels = max(level for _, level in pyramid)
        plane = np.array(pyramid["LL", levels], np.float32)
        for level in range(levels, 0, -1):
            low, corner = plane, pyramid["HH", level]
            plane = np.empty(np.add(low.shape, corner.shape), np.float32)
            x, y = _origin_at(origin, level)
            for orientation, view in _views(plane, (x, y)).items():
                view[...] = low if orientation == "LL" else pyramid[orientation, level]
            if plane.size:
                synthesise_level(plane, x % 2, y % 2, self.weights, self.gains, self.rounded, row_room(plane))
        return plane


def _origin_at(origin: Point, level: int) -> Point:
    """Where the plane that `level` splits begins."""
    return -(-origin[0] >> level - 1), -(-origin[1] >> level - 1)


def _views(plane: np.ndarray, origin: Point) -> dict[str, np.ndarray]:
    low_width = (plane.shape[1] + 1 - origin[0] % 2) // 2
    low, high = plane[origin[1] % 2 :: 2], plane[1 - origin[1] % 2 :: 2]
    return {"LL": low[:, :low_width], "HL": low[:, low_width:], "LH": high[:, :low_width], "HH": high[:, low_width:]}


def band_names(levels: int) -> list[tuple[str, int]]:
    """A pyramid's keys, in the codestream's order."""
    return [("LL", levels), *((o, level) for level in range(levels, 0, -1) for o in DETAIL_ORIENTATIONS)]


def empty_pyramid(side: int, levels: int) -> Pyramid:
    """All zeros, for a square whose side 2^levels divides."""
    return {(o, level): np.zeros((side >> level, side >> level), np.float32) for o, level in band_names(levels)}


def _floats(*values: float) -> np.ndarray:
    return np.array(values, np.float32)


_K = 1.230174104914001  # Table F.4, like the weights below

REVERSIBLE_53 = Wavelet(_floats(-1 / 2, 1 / 4), _floats(1, 1), rounded=True)
# Both linear wavelets have unit gain in both filters; the standard's high-pass gain is 2.
LINEAR_53 = Wavelet(_floats(-1 / 2, 1 / 4), _floats(1, 1 / 2))
LINEAR_97 = Wavelet(
    _floats(-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971), _floats(1 / _K, _K / 2)
)
