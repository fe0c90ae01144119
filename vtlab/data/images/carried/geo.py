"""Georeferencing as GeoJP2 holds it: the GeoTIFF tags, in a TIFF of one pixel."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from vtlab.data.images.carried.directories import DOUBLE, SHORT, Damaged, Field, Source, field_of, tiff_structure

_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, _CAMERA_MODEL = 33550, 33922, 34264, 34735, 50844
TAGS = (_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, 34736, 34737, _CAMERA_MODEL)
_ONE_PIXEL = {256: 1, 257: 1, 258: 8, 259: 1, 262: 1, 273: 8, 277: 1, 278: 1, 279: 1, 284: 1}
_RASTER_TYPE, _PIXEL_IS_AREA, _PIXEL_IS_POINT = 1025, 1, 2


def packed(fields: Mapping[int, Field]) -> bytes | None:
    """`fields` are little-endian."""
    picture = {code: field_of(SHORT, value) for code, value in _ONE_PIXEL.items()}
    return tiff_structure(picture | dict(fields), leading=bytes(2)) if fields else None


def unpacked(geo: bytes) -> dict[int, Field]:
    """As a GeoTIFF must state them. Without a scale, GDAL counts a GeoJP2's places from corners, whatever it says."""
    source = Source.of(geo)
    entries = [entry for entry in source.entries() if entry.code in TAGS]
    fields = {entry.code: source.field(entry).reordered(source.order, "<") for entry in entries}
    keys = None if _has_scale(fields) else _keys_by_corners(fields)
    return fields | {_KEYS: keys} if keys else fields


def _numbers(fields: Mapping[int, Field], code: int) -> np.ndarray:
    return fields[code].numbers("<").astype(float) if code in fields else np.zeros(0)


def _has_scale(fields: Mapping[int, Field]) -> bool:
    return _TIE_POINTS in fields and np.count_nonzero(_numbers(fields, _SCALE)[:2]) == 2


def _keys_by_corners(fields: Mapping[int, Field]) -> Field | None:
    """Where places count from the first pixel's centre, the keys that say that they count from its corner."""
    keys = _numbers(fields, _KEYS)
    for at in range(4, len(keys) - 3, 4):
        if keys[at : at + 4].tolist() == [_RASTER_TYPE, 0, 1, _PIXEL_IS_POINT]:
            keys[at + 3] = _PIXEL_IS_AREA
            return field_of(SHORT, keys)
    return None


def _moved(fields: Mapping[int, Field], to_stored: np.ndarray) -> dict[int, Field]:
    scale, ties, matrix = (_numbers(fields, code) for code in (_SCALE, _TIE_POINTS, _TRANSFORMATION))
    rest = {code: field for code, field in fields.items() if code not in (_SCALE, _TIE_POINTS, _TRANSFORMATION)}
    change = np.eye(4)
    change[:2, [0, 1, 3]] = to_stored
    if keys := _keys_by_corners(fields):
        rest[_KEYS] = keys
        change[:2, 3] -= 0.5
    if len(ties) % 6 or len(matrix) not in (0, 16):
        raise Damaged
    if len(ties) and _has_scale(fields):
        steps = np.array([scale[0], -scale[1], scale[2] if len(scale) > 2 else 0])
        matrix = np.diag([*steps, 1])
        matrix[:3, 3] = ties[3:6] - steps * ties[:3]
    if len(matrix):
        return rest | {_TRANSFORMATION: field_of(DOUBLE, matrix.reshape(4, 4) @ change)}
    points = ties.reshape(-1, 6)
    points[:, :2] = (points[:, :2] - change[:2, 3]) @ change[:2, :2]  # the inverse of a turn is its transpose
    return rest | ({_TIE_POINTS: field_of(DOUBLE, points)} if len(points) else {})


def from_geotiff(fields: Mapping[int, Field]) -> bytes | None:
    """In GeoJP2, GDAL allows for counting from a pixel's centre only beside a scale. So any other form is restated."""
    if _keys_by_corners(fields) and not _has_scale(fields):
        with contextlib.suppress(Damaged):
            fields = _moved(fields, np.eye(2, 3))
    return packed(fields)


def turned(geo: bytes, to_stored: np.ndarray) -> tuple[bytes | None, list[str]]:
    """Each pixel keeps its place on the ground. `to_stored` is the 2×3 matrix from a point (x, y, 1) of the turned
    image to the stored one, counted from the corner. Also gives the names of what is lost."""
    try:
        fields = unpacked(geo)
        lost = ["the camera model (RPC), which cannot be turned"] * bool(fields.pop(_CAMERA_MODEL, None))
        return packed(_moved(fields, to_stored)), lost
    except Damaged:
        return None, ["the georeferencing, which is damaged"]


def files_beside(image: Path) -> list[str]:
    """The endings of the files next to an image in which GDAL would find its place on the map."""
    ending = image.suffix.lower()
    endings = [ending[:2] + ending[-1:] + "w", ending + "w", ".wld", ".tab", ".prj", ".rpb", "_rpc.txt"]
    found = [end for end in endings if any(os.path.isfile(f"{image.with_suffix('')}{e}") for e in (end, end.upper()))]  # noqa: PTH113 (it never raises)
    with contextlib.suppress(OSError):
        if (notes := Path(f"{image}.aux.xml")).is_file():  # it often holds only statistics
            with notes.open("rb") as file:
                found += [".aux.xml"] * bool(re.search(rb"<(GeoTransform|SRS|GCPList)", file.read(2**20)))
    return found
