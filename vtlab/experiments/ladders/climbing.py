"""Encoding a picture at each of a codec's settings, and cutting and judging its crops."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vtlab.chain.distortion import mse
from vtlab.experiments.ladders.codecs import Codec, Coded
from vtlab.experiments.ladders.crops import Place
from vtlab.experiments.ladders.ladder_file import Rung
from vtlab.experiments.ladders.predictions import Predictor, Worst
from vtlab.experiments.ladders.viewing import Picture
from vtlab.stimuli.panels import PANEL_PX, patch_panel

_MAPPED_PIXELS = 2_400_000  # for one ladder: six maps of a 768×512 image, and one of any large one
_LEAST_RISE = 1.02  # of another codec's tolerance, from one rung to the next
_LEAST_TOLERANCE = 1 / 16


class Step(NamedTuple):
    """A rung, and its decoded pixels."""

    rung: Rung
    patch: np.ndarray


def rounded(value: float) -> float:
    """To what a spreadsheet keeps, so that a stored ladder leads to the same trials."""
    return float(f"{value:.5g}")


def rms_error(original: np.ndarray, patch: np.ndarray) -> float:
    return math.sqrt(mse(original, patch)) if patch.size and patch.shape == original.shape else math.inf


def _probed_rungs(rung_count: int, pixel_count: int) -> list[int]:
    """Those that are mapped. They are spread evenly, since a threshold may lie anywhere."""
    probes = min(rung_count, max(1, _MAPPED_PIXELS // pixel_count))
    return [int((probe + 0.5) * rung_count / probes) for probe in range(probes)]


def with_rising_tolerances(steps: Sequence[Step]) -> list[Step]:
    risen, tolerance = [], _LEAST_TOLERANCE / _LEAST_RISE
    for rung, patch in steps:
        tolerance = rounded(max(rung.rms_error, _LEAST_RISE * tolerance))
        risen.append(Step(rung._replace(tolerance=tolerance), patch))
    return risen


class Climber:
    """One picture through one codec. `on_rung(done, total)` is called before each encode."""

    def __init__(
        self, picture: Picture, codec: Codec, predictor: Predictor, on_rung: Callable[[int, int], None]
    ) -> None:
        self._picture, self._codec, self._predictor, self._on_rung = picture, codec, predictor, on_rung
        self._settings = codec.settings(picture.path.name)
        self._probes: dict[int, Coded] = {}  # by rung
        self._encodes = 0

    def _code(self, rung: int) -> Coded:
        self._on_rung(self._encodes, len(self._settings))
        self._encodes += 1
        return self._codec.code(self._picture, self._settings[rung])

    def _worst_places(self, may_move: bool) -> list[Place]:
        """For each rung, that of the nearest one that was mapped. Or else the one place that is worst at threshold."""
        original, count = self._picture.original, len(self._settings)
        if max(original.shape[:2]) <= PANEL_PX:
            return [Place(0, 0)] * count
        worst: dict[int, Worst] = {}
        for rung in _probed_rungs(count, self._picture.pixel_count):
            coded = self._probes[rung] = self._code(rung)
            if (found := self._predictor.worst(original, coded.whole())).peak:
                worst[rung] = found
        if not worst:  # the error begins further on
            coarsest = self._codec.code(self._picture, self._settings[-1])
            return [self._predictor.worst(original, coarsest.whole()).place] * count
        if may_move:
            return [worst[min(worst, key=lambda probed: abs(probed - rung))].place for rung in range(count)]
        return [min(worst.values(), key=lambda found: abs(math.log(found.peak))).place] * count

    def _step(self, rung: int, size_bytes: float, place: Place, patch: np.ndarray, before: Step | None) -> Step:
        original, setting = place.cut(self._picture.original), self._settings[rung]
        if before and before.rung.place == place and np.array_equal(before.patch, patch):
            predicted = before.rung.predicted
        else:
            predicted = self._predictor.visibility(patch_panel(original, 0, 0), patch_panel(patch, 0, 0))
        figures = 8 * size_bytes / self._picture.pixel_count, rms_error(original, patch), predicted
        bits, error, predicted = map(rounded, figures)
        return Step(Rung(setting, place.left, place.top, bits, error, predicted, setting), patch)

    def ladders(self, places: Sequence[Place], may_move: bool) -> list[list[Step]]:
        """One for each of the `places`, or else one at the worst."""
        routes = [[place] * len(self._settings) for place in places] or [self._worst_places(may_move)]
        ladders: list[list[Step]] = [[] for _ in routes]
        for rung in range(len(self._settings)):
            coded = self._probes.pop(rung, None) or self._code(rung)
            for steps, route in zip(ladders, routes, strict=True):
                patch = coded.patch(route[rung])
                steps.append(self._step(rung, coded.size_bytes, route[rung], patch, steps[-1] if steps else None))
        return list(map(with_rising_tolerances, ladders)) if self._codec.identity.setting_name else ladders
