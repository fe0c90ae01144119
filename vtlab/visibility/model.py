"""Where the error in a picture is predicted to show, in multiples of the threshold."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from vtlab.data.images.image import Rows
from vtlab.data.tables import Table, require_components
from vtlab.visibility.bands import CELL_PX
from vtlab.visibility.contrast import Coding
from vtlab.visibility.eye import Viewing
from vtlab.visibility.responses import squared_responses
from vtlab.visibility.viewer import band_gains, measured_viewing, summed

_PART_PX, _MARGIN_PX = 1600, 192  # the margin covers the coarsest filters and the widest window
_THREADS = 2  # each takes about 400 MB for a part


@dataclass(frozen=True, eq=False)
class VisibilityMap:
    """A prediction, in multiples of the threshold: at 1, an observer is right in 75% of 3AFC trials.

    `values` has one for each square of `cell_px` pixels, in a picture of `width` × `height`.
    `peak` is the largest, and `x` and `y` are its place in pixels.

    >>> import numpy as np, vtlab
    >>> original = np.full((200, 300), 128, np.uint8)
    >>> spotted = original.copy()
    >>> spotted[96:104, 200:208] = 160
    >>> found = vtlab.map_visibility(spotted, original)
    >>> found.peak > 1, abs(found.x - 204) < 16, abs(found.y - 100) < 16
    (True, True, True)
    """

    values: np.ndarray
    width: int
    height: int
    cell_px: int = CELL_PX

    @property
    def peak(self) -> float:
        return float(self.values.max())

    def _place(self, axis: int, side: int) -> int:
        cell = int(np.unravel_index(self.values.argmax(), self.values.shape)[axis])
        return min(cell * self.cell_px + self.cell_px // 2, side - 1)

    @property
    def x(self) -> int:
        return self._place(1, self.width)

    @property
    def y(self) -> int:
        return self._place(0, self.height)

    def worst_crop(self, width: int, height: int) -> tuple[int, int]:
        """The left and top of the crop that has the peak as near its centre as the picture allows."""
        return (
            max(0, min(self.x - width // 2, self.width - width)),
            max(0, min(self.y - height // 2, self.height - height)),
        )


def _parts(side: int) -> list[tuple[slice, slice, slice]]:
    """Along one axis: the pixels to read, the cells to keep of those, and their place in the map.

    All are equally long, so that one set of filters serves them.
    """
    cells, margin = -(-side // CELL_PX), _MARGIN_PX // CELL_PX
    count = max(1, -(-(side - 2 * _MARGIN_PX) // _PART_PX))
    length = -(-(cells + 2 * margin * (count - 1)) // count)
    firsts = [round(first) for first in np.linspace(0, cells - length, count)]
    edges = [0, *(first + margin for first in firsts[1:]), cells]
    return [
        (slice(first * CELL_PX, (first + length) * CELL_PX), slice(start - first, stop - first), slice(start, stop))
        for first, start, stop in zip(firsts, edges, edges[1:], strict=False)
    ]


def predict_visibility(
    original: Rows,
    shown: Rows,
    table: Table,
    scale: float = 1.0,
    black: float | None = 0.0,
    viewing: Viewing | None = None,
) -> VisibilityMap:
    """Both are (height, width, 1 or 3), in stored values of which `scale` make one 8-bit code value. Where the
    value shown as `black` is unknown, the whole picture counts as mid-grey. The `viewing` is by default the table's."""
    if len(original.shape) == 2:
        original, shown = (np.asarray(pixels)[:, :, None] for pixels in (original, shown))
    height, width, channels = original.shape
    require_components(table, channels)
    viewing = viewing or measured_viewing(table)
    gains = band_gains(table, viewing)[:channels]
    values = np.zeros((-(-height // CELL_PX), -(-width // CELL_PX)), np.float32)

    def map_part(before: np.ndarray, after: np.ndarray, kept: tuple[slice, slice]) -> np.ndarray | float:
        if np.array_equal(before, after):
            return 0.0
        squares = squared_responses(before, after, viewing, Coding(scale, black))
        return summed(squares[:, :, kept[0], kept[1]], gains)

    with ThreadPoolExecutor(_THREADS) as pool:
        for rows, kept_rows, map_rows in _parts(height):
            before, after = original[rows], shown[rows]
            running = [
                (map_columns, pool.submit(map_part, before[:, columns], after[:, columns], (kept_rows, kept_columns)))
                for columns, kept_columns, map_columns in _parts(width)
            ]
            for map_columns, part in running:
                values[map_rows, map_columns] = part.result()
    return VisibilityMap(values, width, height)
