"""A ladder of files that some other encoder has made, which a user lists in a sheet."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vtlab.data.errors import InputError
from vtlab.data.files import naming, sha256_of
from vtlab.data.settings import check_range
from vtlab.data.sheets import Row, read_sheet
from vtlab.experiments.ladders.codecs import Codec, Coded
from vtlab.experiments.ladders.crops import rows_by_image
from vtlab.experiments.ladders.viewing import Picture
from vtlab.experiments.sessions.picture_setups import FEWEST_SETTINGS, MOST_SETTINGS, Encoder
from vtlab.vt_encoder.reading.inputs import format_name

_COMPRESSED = ("JPEG", "JPEG 2000", "JPEG XL", "AVIF", "WebP")  # any other file's size is not an encoder's


class _Listed(NamedTuple):
    path: Path
    size_bytes: float


def _listed(row: Row, folder: Path) -> _Listed:
    written = row.text("file")
    found = (folder / name for name in (written, written.replace("\\", "/")))
    if not written or not (path := next((path for path in (*found, Path(written)) if path.is_file()), None)):
        raise row.error(f"there is no file '{written}'. Give its path from the folder that this list is in.")
    if (size_bytes := row.optional_number("bytes")) is not None:
        with naming(row.place):
            check_range("bytes", size_bytes, 1, 2**40)
        return _Listed(path, size_bytes)
    if format_name(path) not in _COMPRESSED:
        raise row.error(
            f"{path.name} is not in a compressed format that vtlab reads, so its size says nothing of the encoder. "
            "List a decoded image, and put the size of the encoded file in a column 'bytes'."
        )
    return _Listed(path, path.stat().st_size)


def _ladder_of(rows: Sequence[Row], folder: Path, image: str) -> dict[float, _Listed]:
    ladder = {}
    for row in rows:
        if (setting := float(f"{row.number('setting'):.7g}")) in ladder:
            raise row.error(f"{image} has the setting {setting:g} twice. Give each encoder a list of its own.")
        ladder[setting] = _listed(row, folder)
    if not FEWEST_SETTINGS <= len(ladder) <= MOST_SETTINGS:
        raise rows[0].error(
            f"{image} has {len(ladder)} settings. List from {FEWEST_SETTINGS} to {MOST_SETTINGS}; about 12 is good."
        )
    return dict(sorted(ladder.items()))


def _sizes_rise(ladders: Mapping[str, Mapping[float, _Listed]], path: Path) -> bool:
    """Whether a higher setting gives a larger file, as a quality does. A single file may go against the trend."""
    trends = []
    for ladder in ladders.values():
        log_sizes = np.log([listed.size_bytes for listed in ladder.values()])
        trends.append(round((np.arange(len(ladder)) - (len(ladder) - 1) / 2) @ log_sizes, 9))
    if len(set(np.sign(trends))) > 1 or not any(trends):
        raise InputError(
            f"{path}: the files must grow, or else shrink, as the setting rises, and the same way for every image. "
            "Check the columns 'setting' and 'bytes'."
        )
    return bool(trends[0] > 0)


class ListedFiles(Codec):
    def __init__(self, path: Path, name: str, images: Sequence[Path]) -> None:
        columns = "the columns image, setting and file"
        sheet = read_sheet(path, lambda keys: {"image", "setting", "file"} <= set(keys), columns)
        rows = rows_by_image(sheet.rows, images, path, "file")
        self._ladders = {image.name: _ladder_of(rows[image], path.parent, image.name) for image in images}
        self._sizes_rise = _sizes_rise(self._ladders, path)
        contents = sorted(
            (image, setting, size_bytes, sha256_of(file))
            for image, ladder in self._ladders.items()
            for setting, (file, size_bytes) in ladder.items()
        )
        checksum = hashlib.sha256(repr(contents).encode()).hexdigest()[:12]
        self.identity = Encoder(name, checksum, setting_name="setting", made_with=f"the files listed in {path.name}")

    def settings(self, image: str) -> Sequence[float]:
        return sorted(self._ladders[image], reverse=self._sizes_rise)

    def code(self, picture: Picture, setting: float) -> Coded:
        path, size_bytes = self._ladders[picture.path.name][setting]
        return Coded(size_bytes, lambda: picture.decoded_elsewhere(path, None))
