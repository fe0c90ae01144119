"""The search for tolerances: each image is encoded at a ladder of them, and shown where that tells the most."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vtlab.chain.distortion import mse
from vtlab.data.errors import InputError
from vtlab.data.files import write_atomically
from vtlab.data.images.image import image_from_array
from vtlab.data.images.write import png_bytes
from vtlab.data.table_files import save_table
from vtlab.experiments.designs.candidates import Candidate
from vtlab.experiments.designs.crops import Place, own_places, random_place
from vtlab.experiments.designs.ladder_file import (
    LADDERS_NAME,
    Ladder,
    Rung,
    RungFinder,
    read_ladders,
    table_path,
    write_ladders,
)
from vtlab.experiments.designs.pictures import colour_name, patch_path, plain_content
from vtlab.experiments.designs.predictions import Predictor
from vtlab.experiments.designs.spool import Spool
from vtlab.experiments.designs.viewing import Picture
from vtlab.experiments.procedures.tolerance_search import ToleranceSearch
from vtlab.experiments.sessions.picture_setups import RANDOM_CROPS, SearchSetup
from vtlab.experiments.sessions.practice import STRONGEST, Grade
from vtlab.experiments.sessions.records import ShownRung, TrialRecord
from vtlab.experiments.sessions.trials import Content
from vtlab.stimuli.panels import PANEL_PX, patch_panel
from vtlab.vt_encoder.collections.output_names import output_name, refuse_collisions
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.reading.photographs import read_photograph, unfaithful_ways

# Thirds of an octave, and wider where few results will lie.
LADDER = (0.0625, 0.125, 0.18, 0.25, 0.32, 0.4, 0.5, 0.63, 0.8, 1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8, 11, 16)
_SAME_ERROR = 0.02  # decoders of the 9/7 chain round a little differently


def _rounded(value: float) -> float:
    """To what a spreadsheet keeps, so that a stored ladder leads to the same trials."""
    return float(f"{value:.5g}")


class _Shown(NamedTuple):
    """A rung, and the spool's keys to its two panels, and to the decoded patch's PNG if the session lacks that."""

    rung: Rung
    decoded: bytes
    original: bytes
    png: bytes | None


def _patch(pixels: np.ndarray, place: Place) -> np.ndarray:
    return pixels[place.top : place.top + PANEL_PX, place.left : place.left + PANEL_PX]


class _Source:
    """One image, from which the panels of its ladders are cut."""

    def __init__(self, path: Path, as_viewed: bool, spool: Spool) -> None:
        self._picture = Picture(path, as_viewed)
        self._spool = spool
        self.path = path
        self.original = self._picture.original
        for way, remedy in unfaithful_ways(self._picture.page):
            raise InputError(f"{path}: {way}, which would hide error. {remedy}")

    def _encoded(self, options: Options, tolerance: float) -> tuple[np.ndarray, float]:
        return self._picture.encoded(dataclasses.replace(options, tolerance=tolerance))

    def _shown(self, rung: Rung, patch: np.ndarray, is_stored: bool = False) -> _Shown:
        panels = patch_panel(patch, 0, 0), patch_panel(self.original, *rung.place)
        odd, reference = (self._spool.add(panel.tobytes()) for panel in panels)
        return _Shown(rung, odd, reference, None if is_stored else self._spool.add(png_bytes(image_from_array(patch))))

    def _error(self, patch: np.ndarray, place: Place) -> float:
        original = _patch(self.original, place)
        return math.sqrt(mse(original, patch)) if patch.size and patch.shape == original.shape else math.inf

    def new_ladders(self, options: Options, predictor: Predictor, places: Sequence[Place]) -> list[Sequence[_Shown]]:
        """One for each of the `places`, or else one that follows the worst."""
        by_tolerance, before, shown = [], np.empty(0), list[_Shown]()
        for tolerance in map(float, LADDER):
            decoded, bits = self._encoded(options, tolerance)
            if not np.array_equal(decoded, before):
                shown, before = [], decoded
                for place in places or [predictor.worst_place(self.original, decoded)]:
                    patch = _patch(decoded, place)
                    seen = predictor.visibility(patch_panel(self.original, *place), patch_panel(decoded, *place))
                    figures = map(_rounded, (bits, self._error(patch, place), seen))
                    shown.append(self._shown(Rung(tolerance, place.left, place.top, *figures), patch))
            own: dict[str, Any] = {"tolerance": tolerance, "bits_per_pixel": _rounded(bits)}
            by_tolerance.append([step._replace(rung=step.rung._replace(**own)) for step in shown])
        return list(zip(*by_tolerance, strict=True))

    def rung_again(self, options: Options, rung: Rung, stored: Path) -> _Shown:
        """From the patch that the session has `stored`, which outlasts a change in the encoder. Or else anew."""
        is_stored = stored.exists()
        patch = read_photograph(stored) if is_stored else _patch(self._encoded(options, rung.tolerance)[0], rung.place)
        if math.isclose(self._error(patch, rung.place), rung.rms_error, rel_tol=_SAME_ERROR, abs_tol=_SAME_ERROR):
            return self._shown(rung, patch, is_stored)
        if is_stored:
            raise InputError(f"{stored}: it is not the patch that {LADDERS_NAME} lists. Restore both, or delete it.")
        raise InputError(
            f"{self.path}: at tolerance {rung.tolerance:g} it does not decode as {LADDERS_NAME} says. "
            f"Restore {stored}, or resume with the vtlab that began the session."
        )


class ToleranceDesign:
    """Every panel is made before the first trial, so no trial waits for the encoder.

    A session that `is_resumed` keeps its folder's crops, patches and predictions.
    """

    def __init__(
        self,
        setup: SearchSetup,
        paths: Sequence[Path],
        candidates: Sequence[Candidate],
        folder: Path,
        is_resumed: bool,
        on_wait: Callable[[str], None] | None = None,
    ) -> None:
        self._setup, self._folder, self._spool = setup, folder, Spool()
        self._options = {found.identity.name: found.options for found in candidates if found.options}
        for options in self._options.values():
            options.require_standard_file()
        outputs = {path: output_name(Path(path.name), ".jp2") for path in paths}
        refuse_collisions(outputs, numbers_pages=False, max_pixels=None)  # as the command that it ends with would
        self._stored = read_ladders(folder, setup) if is_resumed and (folder / LADDERS_NAME).exists() else []
        self._ladders, self._shown, self._channels = list[Ladder](), list[Sequence[_Shown]](), dict[str, int]()
        for number, path in enumerate(paths):
            if on_wait:
                on_wait(f"Preparing {path.name} at each tolerance ({number + 1} of {len(paths)})")
            self._prepare(_Source(path, setup.as_viewed, self._spool), number)
        scales = [ladder.scale for ladder in self._ladders]
        if not any(scale.has_error.any() for scale in scales):
            raise InputError(f"{paths[0]}: no tolerance leaves any error to see in these crops. Use other images.")
        self._rung_of = RungFinder(self._ladders)
        self._search = ToleranceSearch(scales, 1 / setup.alternatives, setup.main_trials)

    def warnings(self) -> Iterator[str]:
        for ladder in self._ladders:
            if not ladder.scale.has_error.any():
                place = ladder.rungs[0].place
                yield (
                    f"{ladder.image}: no tolerance leaves any error in the crop at {place.left},{place.top}, "
                    "so it is not shown and is no evidence"
                )

    def _patch_path(self, ladder: Ladder, rung: Rung) -> Path:
        ending = f"left-{rung.left}-top-{rung.top}-tolerance-{rung.tolerance:g}"
        return patch_path(self._folder, self._setup, ladder.encoder, ladder.image, ending)

    def _prepare(self, source: _Source, number: int) -> None:
        setup, name, (height, width, channels) = self._setup, source.path.name, source.original.shape
        places, self._channels[name] = own_places(setup, name), channels
        if setup.crops == RANDOM_CROPS:
            places = [random_place(source.original, np.random.default_rng([setup.seed, 0, number]).random(2))]
        for encoder, options in self._options.items():
            found: list[Sequence[_Shown]] = [
                [source.rung_again(options, rung, self._patch_path(ladder, rung)) for rung in ladder.rungs]
                for ladder in self._stored
                if (ladder.encoder, ladder.image) == (encoder, name)
            ]
            for shown in found or source.new_ladders(options, Predictor.on(setup.display, options), places):
                self._shown.append(shown)
                self._ladders.append(Ladder(encoder, name, source.path, width * height, tuple(s.rung for s in shown)))

    def _logged(self, picture: int, place: Place, tolerance: float | None = None) -> ShownRung:
        ladder = self._ladders[picture]
        return ShownRung(ladder.encoder, ladder.image, colour_name(self._channels[ladder.image]), *place, tolerance)

    def next(self, seed: int) -> Content | None:
        if (question := self._search.ask()) is None:
            return None
        picture, step = question
        rung, decoded, original, _ = self._shown[picture][step]
        logged = self._logged(picture, rung.place, rung.tolerance)
        return Content(lambda: (self._spool.panel(decoded), self._spool.panel(original)), logged)

    def easy(self, seed: int, grade: Grade) -> Content:
        picture = seed % len(self._shown)
        rung, _, original, _ = self._shown[picture][-1]
        return plain_content(self._spool.panel(original), self._logged(picture, rung.place), seed, grade)

    def catch(self, seed: int) -> Content:
        return self.easy(seed, STRONGEST)

    def store(self, folder: Path) -> None:
        for name, options in self._options.items():
            save_table(options.tables[0], table_path(folder, self._setup, name))
        for ladder, shown in zip(self._ladders, self._shown, strict=True):
            for step in shown:
                if step.png:
                    write_atomically(self._patch_path(ladder, step.rung), self._spool[step.png])
        # Last, so that it never lists a patch of an earlier attempt; and each time, since the images may have moved.
        write_ladders(self._ladders, folder)

    def tell(self, record: TrialRecord[ShownRung]) -> None:
        self._search.tell(*self._rung_of(record.shown), record.correct)

    def trials_left(self) -> int:
        return self._search.trials_left()
