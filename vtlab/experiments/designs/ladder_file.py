"""`ladders.csv`: each picture of a search at each tolerance, with its crop, its size and its predicted visibility.

The analysis reads it in place of the images, and a resumed session in place of the model.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vtlab.data import limits
from vtlab.data.csv_output import csv_text
from vtlab.data.errors import InputError
from vtlab.data.files import naming, write_atomically
from vtlab.data.settings import check_range
from vtlab.data.sheets import Row, read_sheet
from vtlab.data.versions import check_format_version
from vtlab.experiments.designs.crops import Place, own_places
from vtlab.experiments.sessions.picture_setups import PictureSetup
from vtlab.experiments.sessions.records import ShownRung
from vtlab.experiments.sessions.trial_log import as_read
from vtlab.inference.tolerance_scales import ToleranceScale
from vtlab.vt_encoder.collections.discovery import located, real_path
from vtlab.vt_encoder.planning.options import TOLERANCE_RANGE

LADDERS_NAME, LADDERS_VERSION = "ladders.csv", 1
_FAINTEST = 0.01  # only the pixels may say that there is no error, never the model


class Rung(NamedTuple):
    """`bits_per_pixel` is of the whole image. The error and the prediction, where 1 is 75% correct, are of the crop."""

    tolerance: float
    left: int
    top: int
    bits_per_pixel: float
    rms_error: float
    predicted: float

    @property
    def place(self) -> Place:
        return Place(self.left, self.top)


@dataclass(frozen=True)
class Ladder:
    """One crop of one image, through one encoder. A worst crop moves from rung to rung."""

    encoder: str
    image: str
    path: Path = field(compare=False)
    pixels: int
    rungs: tuple[Rung, ...]

    @property
    def scale(self) -> ToleranceScale:
        with np.errstate(divide="ignore"):
            levels = np.log([rung.predicted or _FAINTEST * bool(rung.rms_error) for rung in self.rungs])
        return ToleranceScale(np.array([rung.tolerance for rung in self.rungs]), levels)

    def bits_per_pixel(self, tolerance: float) -> float:
        """As measured at a rung, and interpolated between two."""
        tolerances, sizes = np.log([(rung.tolerance, rung.bits_per_pixel) for rung in self.rungs]).T
        return float(np.exp(np.interp(np.log(tolerance), tolerances, sizes)))


_COLUMNS = ("encoder", "image", "path", "pixels", *Rung._fields, "version")


class RungFinder:
    """Which ladder and rung a trial showed."""

    def __init__(self, ladders: Iterable[Ladder]) -> None:
        self._found = {
            (as_read(ladder.encoder), as_read(ladder.image), rung.tolerance, *rung.place): (number, step)
            for number, ladder in enumerate(ladders)
            for step, rung in enumerate(ladder.rungs)
        }

    def __call__(self, shown: ShownRung) -> tuple[int, int]:
        key = as_read(shown.encoder), as_read(shown.image), shown.tolerance or 0, shown.left, shown.top
        if key not in self._found:
            raise InputError(f"the picture or tolerance is not one in {LADDERS_NAME}. Restore both files from a copy.")
        return self._found[key]


def path_from(folder: Path, image: Path) -> Path:
    """The way from a folder to an image. A linked image keeps its own name."""
    try:
        return Path(os.path.relpath(located(image), real_path(folder)))
    except ValueError:  # it is on another Windows drive
        return located(image)


def write_ladders(ladders: Iterable[Ladder], folder: Path) -> None:
    rows: list[Sequence[object]] = [_COLUMNS]
    for ladder in ladders:
        first = ladder.encoder, ladder.image, path_from(folder, ladder.path).as_posix(), ladder.pixels
        rows += [(*first, *rung, LADDERS_VERSION) for rung in ladder.rungs]
    write_atomically(folder / LADDERS_NAME, csv_text(rows).encode(errors="replace"))


def _rung(row: Row) -> Rung:
    rung = Rung(*(row.integer(key) if key in Place._fields else row.number(key) for key in Rung._fields))  # type: ignore[arg-type]
    with naming(row.place):
        check_format_version(row.number("version"), LADDERS_VERSION, "ladder")
        check_range("tolerance", rung.tolerance, *TOLERANCE_RANGE)
        check_range("pixels", row.integer("pixels"), 1)
        check_range("bits_per_pixel", rung.bits_per_pixel, 1e-9)
        for key in ("left", "top", "rms_error", "predicted"):
            check_range(key, getattr(rung, key), 0, limits.MAX_PIXELS)
    return rung


def _ladders_of(rows: Sequence[Row], folder: Path, encoder: str, image: str, places: Sequence[Place]) -> list[Ladder]:
    rungs = sorted(map(_rung, rows))
    crops = [[rung for rung in rungs if rung.place == place] for place in places] or [rungs]
    path, pixels = folder / rows[0].text("path"), rows[0].integer("pixels")
    return [Ladder(encoder, image, path, pixels, tuple(crop)) for crop in crops]


def read_ladders(folder: Path, setup: PictureSetup) -> list[Ladder]:
    """By image, then encoder, then crop."""
    path = folder / LADDERS_NAME
    if not path.exists():
        raise InputError(f"{path}: it is missing. Run the session's 'vtlab validate' command again to remake it.")
    expected = f"the columns {', '.join(_COLUMNS)}"
    rows: dict[tuple[str, str], list[Row]] = {}
    for row in read_sheet(path, lambda keys: set(_COLUMNS) <= set(keys), expected).rows:
        rows.setdefault((row.text("encoder"), row.text("image")), []).append(row)
    damaged = InputError(f"{path}: rows are missing or repeated. Restore it from a copy.")
    ladders = []
    for image, encoder in itertools.product(setup.images, setup.encoders):
        if not (own := rows.get((as_read(encoder.name), as_read(image.name)))):
            raise damaged
        ladders += _ladders_of(own, folder, encoder.name, image.name, own_places(setup, image.name))
    tolerances = sorted({rung.tolerance for ladder in ladders for rung in ladder.rungs})
    if 1 not in tolerances or any([rung.tolerance for rung in ladder.rungs] != tolerances for ladder in ladders):
        raise damaged
    return ladders


def table_path(folder: Path, setup: PictureSetup, encoder: str) -> Path:
    """Where a search keeps a copy of an encoder's table, so that its result names the very table that was shown."""
    return folder / "tables" / f"encoder-{[found.name for found in setup.encoders].index(encoder) + 1}.csv"
