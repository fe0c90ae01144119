"""Where a validation cuts its patches, and the file in which a lab lists its own."""

from __future__ import annotations

import functools
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vtlab.data.errors import InputError, InputWarning
from vtlab.data.files import sha256_of
from vtlab.data.images.image import GREY
from vtlab.data.sheets import Row, read_sheet
from vtlab.experiments.ladders.viewing import adjustments
from vtlab.experiments.sessions.picture_setups import OWN_CROPS, RANDOM_CROPS, WORST_CROPS, Crop, PictureSetup
from vtlab.stimuli.panels import PANEL_PX
from vtlab.vt_encoder.changes.turning import upright
from vtlab.vt_encoder.collections.output_names import folded
from vtlab.vt_encoder.reading.inputs import open_pages


class Original(NamedTuple):
    """What a session needs to know of an image before it cuts any patch."""

    path: Path
    width: int
    height: int
    channels: int  # as it is shown: 1 or 3
    page_count: int
    adjustments: list[str]
    checksum: str

    @classmethod
    def read(cls, path: Path, as_viewed: bool = True) -> Original:
        return _original(path, as_viewed, sha256_of(path))


@functools.lru_cache(maxsize=1024)  # every observer of a study has the same images
def _original(path: Path, as_viewed: bool, checksum: str) -> Original:
    page = next(open_pages(path))
    shown = upright(page) if as_viewed else page
    return Original(
        path,
        shown.width,
        shown.height,
        1 if page.colour == GREY else 3,
        page.page_count,
        list(adjustments(page)),
        checksum[:12],
    )


class Place(NamedTuple):
    left: int
    top: int

    def cut(self, pixels: np.ndarray) -> np.ndarray:
        return pixels[self.top : self.top + PANEL_PX, self.left : self.left + PANEL_PX]


def random_place(shape: Sequence[int], draws: np.ndarray) -> Place:
    """`draws` are two numbers from 0 up to 1."""
    top, left = (draws * (np.maximum(0, np.array(shape[:2]) - PANEL_PX) + 1)).astype(int).tolist()
    return Place(left, top)


def own_places(setup: PictureSetup, image: str) -> list[Place]:
    return [Place(crop.left, crop.top) for crop in setup.own_crops if crop.name == image]


def _named_image(row: Row, paths: Sequence[Path]) -> Path | None:
    """By its name, with or without its folder and ending, and in any letter case where that is clear."""
    if not (name := re.split(r"[/\\]", row.text("image"))[-1]):
        raise row.error("'image' is empty. Fill it in, or remove the row.")
    found = [path for path in paths if path.name == name] or [
        path for path in paths if folded(name) in (folded(path.name), folded(path.stem))
    ]
    if len(found) > 1:
        raise row.error(f"'{name}' could be {found[0].name} or {found[1].name}. Write the whole name.")
    return found[0] if found else None


def rows_by_image(listed: Sequence[Row], images: Sequence[Path], path: Path, what: str) -> dict[Path | None, list[Row]]:
    """Every image must have some. Rows of other images are passed over."""
    rows: dict[Path | None, list[Row]] = {}
    for row in listed:
        rows.setdefault(_named_image(row, images), []).append(row)
    if missing := [image.name for image in images if image not in rows]:
        raise InputError(f"{path}: it has no {what} of {', '.join(missing)}. Add a row for each image.")
    if others := rows.get(None):
        message = f"{others[0].place}: {others[0].text('image')} is not among the images"
        warnings.warn(f"{message}; {len(others)} such rows are passed over", InputWarning, stacklevel=3)
    return rows


def _place(row: Row, width: int, height: int) -> Place:
    for corner, size, side in (("left", "width", width), ("top", "height", height)):
        most = max(0, side - PANEL_PX)
        if not 0 <= row.integer(corner) <= most:
            raise row.error(
                f"'{corner}' is {row.integer(corner)}, so a patch of {PANEL_PX} pixels leaves the {width}×{height} "
                f"image. Write from 0 to {most}."
            )
        if row.optional_number(size) not in (None, PANEL_PX, min(side, PANEL_PX)):
            raise row.error(f"'{size}' is {row.text(size)}, but every patch has {PANEL_PX} pixels. Remove the column.")
    return Place(row.integer("left"), row.integer("top"))


def read_crops(path: Path, originals: Sequence[Original]) -> tuple[Crop, ...]:
    """In the images' order. An image may have several, and the file may list other images too."""
    sheet = read_sheet(path, lambda keys: {"image", "left", "top"} <= set(keys), "the columns image, left and top")
    rows = rows_by_image(sheet.rows, [original.path for original in originals], path, "crop")
    crops = []
    for original in originals:
        places = {_place(row, original.width, original.height) for row in rows[original.path]}
        crops += [Crop(original.path.name, *place) for place in sorted(places)]
    return tuple(crops)


def chosen_crops(given: str | Path, originals: Sequence[Original]) -> tuple[str, tuple[Crop, ...]]:
    """The kind of crop that a user asked for, and the lab's own."""
    if isinstance(given, str) and given.lower() in (RANDOM_CROPS, WORST_CROPS):
        return given.lower(), ()
    if not Path(given).exists():
        raise InputError(f"{given}: no such file of crops. Name one, or use {RANDOM_CROPS} or {WORST_CROPS}.")
    return OWN_CROPS, read_crops(Path(given), originals)
