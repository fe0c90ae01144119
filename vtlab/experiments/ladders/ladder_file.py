"""`ladders.csv`: each picture of a search at each setting, with its crop, its size and its predicted visibility.

The analysis reads it in place of the images, and a resumed session in place of the model.
"""

from __future__ import annotations

import functools
import itertools
import math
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
from vtlab.experiments.ladders.crops import Place, own_places
from vtlab.experiments.sessions.picture_setups import Encoder, PictureSetup
from vtlab.experiments.sessions.records import ShownRung
from vtlab.experiments.sessions.trial_log import as_read
from vtlab.inference.psychometric import Values
from vtlab.inference.tolerance_scales import ToleranceScale
from vtlab.vt_encoder.collections.discovery import located, real_path

LADDERS_NAME, LADDERS_VERSION = "ladders.csv", 2
_FAINTEST = 0.01  # only the pixels may say that there is no error, never the model


class Rung(NamedTuple):
    """`bits_per_pixel` is of the whole image. The error and the prediction, where 1 is 75% correct, are of the crop.

    The `tolerance` rises along a ladder. For vtlab's own rules it is the `setting`. For another codec it is the
    largest RMS error so far, raised a little where that does not rise.
    """

    tolerance: float
    left: int
    top: int
    bits_per_pixel: float
    rms_error: float
    predicted: float
    setting: float

    @property
    def place(self) -> Place:
        return Place(self.left, self.top)


class StoredPatch(NamedTuple):
    """A file under `patches`. Its checksum also covers the original's patch, and the rung's figures."""

    name: str
    checksum: str


@dataclass(frozen=True)
class Ladder:
    """One crop of one image, through one encoder. A worst crop may move from rung to rung.

    Ladders with the same `recipe` were made in the same way, so one session can take another's.
    """

    encoder: str
    image: str
    path: Path = field(compare=False)
    pixels: int
    rungs: tuple[Rung, ...]
    setting_name: str | None = None  # of another codec than vtlab's own
    recipe: str = field(default="", compare=False)
    patches: tuple[StoredPatch, ...] = field(default=(), compare=False)

    @functools.cached_property
    def scale(self) -> ToleranceScale:
        with np.errstate(divide="ignore"):
            levels = np.log([rung.predicted or _FAINTEST * bool(rung.rms_error) for rung in self.rungs])
            rms_levels = np.log([rung.rms_error for rung in self.rungs]) if self.setting_name else None
        return ToleranceScale(np.array([rung.tolerance for rung in self.rungs]), levels, rms_levels, self.encoder)

    def _at(self, tolerance: Values, values: Sequence[float]) -> np.ndarray:
        """As measured at a rung, interpolated between two, and the last one beyond them."""
        with np.errstate(divide="ignore"):
            return np.interp(np.log(tolerance), np.log(self.scale.tolerances), values)

    def log_bits(self, tolerance: Values) -> np.ndarray:
        return self._at(tolerance, [math.log(rung.bits_per_pixel) for rung in self.rungs])

    def bits_per_pixel(self, tolerance: float) -> float:
        return float(np.exp(self.log_bits(tolerance)))

    def setting(self, tolerance: float) -> float | None:
        """Another codec has none beyond its ladder."""
        if not self.setting_name:
            return tolerance
        return float(self._at(tolerance, [rung.setting for rung in self.rungs])) if 0 < tolerance < math.inf else None

    def setting_for(self, bits_per_pixel: float) -> float:
        """The first that gives so small a file."""
        sizes = np.minimum.accumulate(np.log([rung.bits_per_pixel for rung in self.rungs]))
        tolerance = np.exp(np.interp(-math.log(bits_per_pixel), -sizes, np.log(self.scale.tolerances)))
        return float(self.setting(float(tolerance)) or 0)

    def name_of(self, rung: int) -> str:
        """Like "quality 90"."""
        return f"{self.setting_name or 'a tolerance of'} {self.rungs[rung].setting:g}"


_COLUMNS = ("encoder", "image", "path", "pixels", *Rung._fields, "recipe", "patch", "checksum", "version")
_VERSION_1_COLUMNS = set(_COLUMNS) - {"setting", "recipe", "patch", "checksum"}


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
        for rung, patch in zip(ladder.rungs, ladder.patches, strict=True):
            rows.append((*first, *rung, ladder.recipe, *patch, LADDERS_VERSION))
    write_atomically(folder / LADDERS_NAME, csv_text(rows).encode(errors="replace"))


def _rung(row: Row) -> Rung:
    figures = [row.integer(key) if key in Place._fields else row.number(key) for key in Rung._fields[:-1]]
    rung = Rung(*figures, setting=row.number("setting" if row.text("setting") else "tolerance"))  # type: ignore[arg-type, misc]
    with naming(row.place):
        check_format_version(row.number("version"), LADDERS_VERSION, "ladder")
        check_range("tolerance", rung.tolerance, 1e-3, 1e4)
        check_range("pixels", row.integer("pixels"), 1)
        check_range("bits_per_pixel", rung.bits_per_pixel, 1e-9)
        for key in ("left", "top", "rms_error", "predicted"):
            check_range(key, getattr(rung, key), 0, limits.MAX_PIXELS)
    return rung


def ladder_from(rows: Sequence[Row], folder: Path, encoder: Encoder, image: str) -> Ladder:
    listed = sorted((_rung(row), StoredPatch(row.text("patch"), row.text("checksum"))) for row in rows)
    rungs, patches = zip(*listed, strict=True)
    path, pixels = folder / rows[0].text("path"), rows[0].integer("pixels")
    return Ladder(encoder.name, image, path, pixels, rungs, encoder.setting_name, rows[0].text("recipe"), patches)


def read_rows(folder: Path) -> list[Row]:
    expected = f"the columns {', '.join(column for column in _COLUMNS if column in _VERSION_1_COLUMNS)}"
    return read_sheet(folder / LADDERS_NAME, lambda keys: set(keys) >= _VERSION_1_COLUMNS, expected).rows


def _is_whole(ladder: Ladder, longest: Ladder) -> bool:
    """A recipe ends with the number of its rungs. In version 1, all ladders had the same ones."""
    tolerances = [rung.tolerance for rung in ladder.rungs]
    if ladder.recipe:
        return ladder.recipe.endswith(f"-{len(tolerances)}-rungs") and len(set(tolerances)) == len(tolerances)
    return 1 in tolerances and tolerances == sorted({rung.tolerance for rung in (*longest.rungs, *ladder.rungs)})


def read_ladders(folder: Path, setup: PictureSetup) -> list[Ladder]:
    """By image, then encoder, then crop."""
    path = folder / LADDERS_NAME
    if not path.exists():
        raise InputError(f"{path}: it is missing. Run the session's 'vtlab validate' command again to remake it.")
    rows: dict[tuple[str, str], list[Row]] = {}
    for row in read_rows(folder):
        rows.setdefault((row.text("encoder"), row.text("image")), []).append(row)
    damaged = InputError(f"{path}: rows are missing or repeated. Restore it from a copy.")
    ladders = []
    for image, encoder in itertools.product(setup.images, setup.encoders):
        own = rows.get((as_read(encoder.name), as_read(image.name)), [])
        places = own_places(setup, image.name)
        for crop in [[row for row in own if _rung(row).place == place] for place in places] or [own]:
            if not crop:
                raise damaged
            ladders.append(ladder_from(crop, folder, encoder, image.name))
    longest = max(ladders, key=lambda ladder: len(ladder.rungs))
    if not all(_is_whole(ladder, longest) for ladder in ladders):
        raise damaged
    return ladders


def table_path(folder: Path, setup: PictureSetup, encoder: str) -> Path:
    """Where a search keeps a copy of an encoder's table, so that its result names the very table that was shown."""
    return folder / "tables" / f"encoder-{[found.name for found in setup.encoders].index(encoder) + 1}.csv"
