"""The patterns of practice and warm-up trials, from strong to faint."""

from __future__ import annotations

from typing import NamedTuple

PRACTICE_VARIANCE = 600.0


class Grade(NamedTuple):
    """A pattern's step on grey for each kind of chain, and on a picture, which masks it.

    A search shows a codec's own error instead. `visibility` is its strength, in multiples of the predicted threshold.
    """

    subband: str
    reversible_step: float
    linear_step: float
    picture_step: float
    visibility: float


# Grey and colour, coarse and fine. On grey their RMS error falls from 60 times the published threshold to twice it.
GRADES = (
    Grade("Y:HL3", 64.0, 64.0, 64.0, 12),
    Grade("Cr:LH4", 64.0, 16.0, 64.0, 8),
    Grade("Y:LH2", 24.0, 16.0, 48.0, 5.5),
    Grade("Cb:HL4", 24.0, 6.0, 48.0, 4),
    Grade("Y:HH3", 4.0, 4.0, 24.0, 3),
    Grade("Y:HL4", 2.0, 1.5, 8.0, 2.2),
)
STRONGEST = GRADES[0]


def graded(count: int) -> list[Grade]:
    return [GRADES[round(index * (len(GRADES) - 1) / max(1, count - 1))] for index in range(count)]
