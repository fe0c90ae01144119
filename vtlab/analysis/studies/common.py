"""What every study does: read images, show progress, keep decoded images, and write its results."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import PIL.Image
from numpy.typing import ArrayLike

from vtlab.analysis.reports.document import Report
from vtlab.data.csv_output import write_csv
from vtlab.data.errors import InputError
from vtlab.data.files import make_folder
from vtlab.data.images.write import write_pixels
from vtlab.data.protected import refuse_overwriting
from vtlab.data.subbands import IRREVERSIBLE
from vtlab.data.text import counted
from vtlab.visibility.viewing_conditions import basis_function
from vtlab.vt_encoder.reading.photographs import read_photograph

Row = dict[str, Any]
RESULTS_VERSION = 1
_SMALLEST_SIDE, _CROP_PX = 32, 200
_BANNER = "Quality here is a metric's prediction. No person has judged these images."


def luma(pixels: np.ndarray) -> np.ndarray:
    """(height, width) BT.601 luma of (height, width, 1 or 3)."""
    return pixels[:, :, 0] if pixels.shape[2] == 1 else np.array(PIL.Image.fromarray(pixels).convert("L"))


def basis_norm(orientation: str, level: int) -> float:
    """Times this, a 9/7 coefficient's error costs the same squared error in every subband."""
    return float(np.linalg.norm(basis_function(IRREVERSIBLE, orientation, level)))


def openjpeg(pixels: np.ndarray, bits_per_pixel: float | None) -> tuple[float, np.ndarray]:
    """The rate and pixels of OpenJPEG's 9/7 at a rate, or of its lossless 5/3, for a grey image."""
    out = io.BytesIO()
    lossy = {"irreversible": True, "quality_layers": [8 / bits_per_pixel]} if bits_per_pixel else {}
    PIL.Image.fromarray(pixels).save(out, "JPEG2000", no_jp2=True, **lossy)
    return 8 * out.getbuffer().nbytes / pixels.size, np.array(PIL.Image.open(out))


def _busiest_window(pixels: np.ndarray) -> tuple[slice, slice]:
    """Where differences between methods show best."""
    tops, lefts = (range(0, max(1, side - _CROP_PX + 1), max(_CROP_PX // 2, side // 16)) for side in pixels.shape[:2])
    windows = [np.s_[top : top + _CROP_PX, left : left + _CROP_PX] for top in tops for left in lefts]
    return max(windows, key=lambda window: np.abs(np.diff(pixels[window].astype(int), axis=1)).mean())


@dataclass
class Study:
    paths: Sequence[Path]
    folder: Path
    figures: str | None = None
    on_progress: Callable[[int, int], None] = lambda done, total: None
    _blank: list[str] = field(default_factory=list)
    _crops: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Every image is read once first, so that a bad one is found before the hours of work."""
        stems = [path.stem for path in self.paths]
        for path in self.paths:
            pixels = read_photograph(path)
            if (pixels == pixels[0, 0]).all():
                self._blank.append(path.name)
            if min(pixels.shape[:2]) < _SMALLEST_SIDE:
                raise InputError(f"{path}: a study needs at least {_SMALLEST_SIDE} pixels a side. Use a larger image.")
            if stems.count(path.stem) > 1:
                raise InputError(f"{path}: another image has the same name, and their results would mix. Rename one.")
        make_folder(self.folder)

    def images(self, rounds: int = 1, round_number: int = 0) -> Iterator[tuple[str, np.ndarray]]:
        """Each image's name and pixels. A study that goes through them again says which round this is."""
        count = len(self.paths)
        for index, path in enumerate(self.paths):
            self.on_progress(round_number * count + index, rounds * count)
            yield path.stem, read_photograph(path)

    def keep(self, name: str, images: Mapping[str, np.ndarray]) -> None:
        """Save each method's image, the original first, where `vtlab validate --decoded` can use it."""
        for method, pixels in images.items():
            path = self.folder / "images" / method / f"{name}.png"
            refuse_overwriting(path, self.paths)
            write_pixels(pixels, path)
        if not self._crops:
            window = _busiest_window(next(iter(images.values())))
            self._crops = {method: pixels[window].copy() for method, pixels in images.items()}

    def write(self, rows: Sequence[Row], name: str = "results.csv") -> pd.DataFrame:
        write_csv(self.folder / name, [{**row, "version": RESULTS_VERSION} for row in rows])
        return pd.DataFrame(rows)

    def report(self, title: str, finding: str, method: str) -> Report:
        report = Report(title, _BANNER)
        report.finding(finding)
        report.text(f"The study used {counted(len(self.paths), 'image')}. {method}")
        if self._blank:
            report.text(
                f"These images are of one colour, so they can be stored exactly: {', '.join(self._blank)}. "
                "That makes a mean PSNR infinite, and the finding may leave them out. Run the study again without them."
            )
        return report

    def finish(self, report: Report, crop_note: str) -> None:
        report.heading("Crops at full size")
        report.crops(self._crops, f"This is the most detailed part of {self.paths[0].name}. {crop_note}")
        report.save(self.folder, self.figures)


def psnr_difference_db(ours: ArrayLike, theirs: ArrayLike) -> float:
    """The mean over the pairs in which both have some error, or NaN if there is none."""
    pairs = np.array([ours, theirs], float)
    lossy = pairs[:, np.isfinite(pairs).all(axis=0)]
    return float(np.mean(lossy[0] - lossy[1])) if lossy.size else math.nan


def percent_over(value: float, base: float) -> float:
    return 100 * (value / base - 1) if base else math.nan
