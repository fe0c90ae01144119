"""The validation experiment (Liu et al. 2020, section 5.2): patches of decoded images against the originals."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vtlab.chain.chains import to_bytes
from vtlab.data.images.write import write_pixels
from vtlab.experiments.designs.candidates import Candidate
from vtlab.experiments.designs.patch_file import patch_key, write_patch_errors
from vtlab.experiments.designs.spool import Panel, StudyCache
from vtlab.experiments.ladders.climbing import rms_error
from vtlab.experiments.ladders.crops import Place, own_places, random_place
from vtlab.experiments.ladders.predictions import Predictor
from vtlab.experiments.ladders.viewing import Picture
from vtlab.experiments.sessions.picture_setups import OWN_CROPS, WORST_CROPS, PictureSetup
from vtlab.experiments.sessions.practice import PRACTICE_VARIANCE, STRONGEST, Grade
from vtlab.experiments.sessions.records import MAIN, ShownPatch, TrialRecord
from vtlab.experiments.sessions.setup import Named
from vtlab.experiments.sessions.trials import Content
from vtlab.stimuli.panels import GREY
from vtlab.stimuli.patterns import stimulus

_SHUFFLED_IMAGES = 4


def patch_path(folder: Path, setup: PictureSetup, encoder: str, image: str, ending: str) -> Path:
    numbers = [
        [item.name for item in items].index(name) + 1
        for items, name in ((setup.encoders, encoder), (setup.images, image))
    ]
    return folder / "patches" / "encoder-{}-image-{}-{}.png".format(*numbers, ending)


def patch_paths(folder: Path, setup: PictureSetup, encoder: str, image: str) -> list[Path]:
    """Where a session keeps the original and the decoded panel of an image's most damaged patch."""
    return [patch_path(folder, setup, encoder, image, ending) for ending in ("original", "decoded")]


def colour_name(channels: int) -> str:
    return "colour" if channels == 3 else "grey"


def plain_content(original: np.ndarray, logged: ShownPatch, seed: int, grade: Grade) -> Content:
    """A practice or catch trial on a panel."""

    def render() -> tuple[np.ndarray, np.ndarray]:
        pattern = stimulus(grade.subband, grade.picture_step, variance=PRACTICE_VARIANCE, seed=seed).astype(int)
        return to_bytes(original + pattern - GREY), original

    return Content(render, dataclasses.replace(logged, encoder=None))


def identical_warning(encoder: str, identical: int, total: int) -> str:
    warning = (
        f"'{encoder}' is identical to the original in {identical} of its {total} trials, so those trials say nothing "
        "about whether an error is visible"
    )
    if identical == total:
        warning += ". If its files end in a lossless layer, start a new session with --layers threshold"
    return warning


class _Patch(NamedTuple):
    decoded: Panel
    original: Panel
    logged: ShownPatch
    rms_error: float


class _Image:
    """It is read only if the study's cache lacks something of it."""

    def __init__(self, path: Path, identity: Named, as_viewed: bool, cache: StudyCache) -> None:
        self._path, self._as_viewed = path, as_viewed
        self.cache_name = identity, as_viewed
        self.original = cache.get(self.cache_name, lambda: self._picture.original)

    @functools.cached_property
    def _picture(self) -> Picture:
        picture = Picture(self._path, self._as_viewed)
        if not self._as_viewed:
            picture.encode_at_8_bits()
        return picture

    def decoded(self, candidate: Candidate) -> np.ndarray:
        return candidate.decode(self._picture)


def _worst_corner(original: np.ndarray, decoded: np.ndarray, predictor: Predictor) -> np.ndarray:
    return np.array(predictor.worst_place(original, decoded))


def _plan(setup: PictureSetup, rng: np.random.Generator) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Each trial's image and encoder, and the order in which the trials are shown."""
    rounds = setup.protocol.trials_per_encoder
    passes = [rng.permutation(len(setup.images)) for _ in range(math.ceil(rounds / len(setup.images)))]
    plan = [(image, encoder) for image in np.concatenate(passes)[:rounds] for encoder in range(len(setup.encoders))]
    shuffled_together = np.arange(len(plan)) // (_SHUFFLED_IMAGES * len(setup.encoders))
    return plan, np.argsort(shuffled_together + rng.random(len(plan)))


class ValidationDesign:
    """Every encoder gets the same images, which come round evenly, shuffled a few images at a time.

    Every image is encoded before the first trial, one at a time, so no trial waits for an encoder.
    """

    def __init__(
        self,
        setup: PictureSetup,
        paths: Sequence[Path],
        candidates: Sequence[Candidate],
        earlier: Sequence[TrialRecord[ShownPatch]] = (),
        cache: StudyCache | None = None,
    ) -> None:
        """A worst crop stays where the `earlier` trials had it, whatever a later model says."""
        rng = np.random.default_rng([setup.seed, 0])
        plan, order = _plan(setup, rng)
        draws = rng.random((len(plan), 2))
        shown = {(r.shown.encoder, r.shown.image): Place(r.shown.left, r.shown.top) for r in earlier if r.kind == MAIN}
        cache = cache or StudyCache(most_bytes=0)
        patches: dict[int, _Patch] = {}
        for number in sorted({number for number, _ in plan}):
            image, image_name = _Image(paths[number], setup.images[number], setup.as_viewed, cache), paths[number].name
            for encoder, candidate in enumerate(candidates):
                name, pair_name = candidate.identity.name, (image.cache_name, candidate.identity)
                original, decoded = image.original, cache.get(pair_name, functools.partial(image.decoded, candidate))
                indices = [index for index, pair in enumerate(plan) if pair == (number, encoder)]
                if setup.crops == WORST_CROPS:
                    predictor = Predictor.on(setup.display, candidate.options)
                    find = functools.partial(_worst_corner, original, decoded, predictor)
                    places = [shown.get((name, image_name)) or Place(*cache.get((pair_name, "worst"), find).tolist())]
                elif setup.crops == OWN_CROPS:
                    places = own_places(setup, image_name)
                else:
                    places = [random_place(original.shape, draws[index]) for index in indices]
                cut = [
                    _Patch(
                        cache.panel(pair_name, decoded, place),
                        cache.panel(image.cache_name, original, place),
                        ShownPatch(name, image_name, colour_name(decoded.shape[2]), *place),
                        rms_error(place.cut(original), place.cut(decoded)),
                    )
                    for place in places
                ]
                patches.update(zip(indices, itertools.cycle(cut)))
        self._setup = setup
        self._patches = [patches[index] for index in order]
        self._done = 0

    def warnings(self) -> Iterator[str]:
        for encoder in self._setup.encoders:
            errors = [patch.rms_error for patch in self._patches if patch.logged.encoder == encoder.name]
            if identical := errors.count(0):
                yield identical_warning(encoder.name, identical, len(errors))

    def next(self, seed: int) -> Content | None:
        if not self.trials_left():
            return None
        decoded, original, logged, _ = self._patches[self._done]
        return Content(lambda: (decoded(), original()), logged)

    def easy(self, seed: int, grade: Grade) -> Content:
        _, original, logged, _ = self._patches[seed % len(self._patches)]
        return plain_content(original(), logged, seed, grade)

    def catch(self, seed: int) -> Content:
        """Strong, because nothing tells how much a picture masks."""
        return self.easy(seed, STRONGEST)

    def store(self, folder: Path) -> None:
        by_error = sorted(self._patches, key=lambda patch: patch.rms_error)
        for (encoder, image), patch in {(p.logged.encoder or "", p.logged.image): p for p in by_error}.items():
            for path, panel in zip(
                patch_paths(folder, self._setup, encoder, image), (patch.original, patch.decoded), strict=True
            ):
                if not path.exists():
                    write_pixels(panel(), path)
        write_patch_errors({patch_key(patch.logged): patch.rms_error for patch in self._patches}, folder)

    def tell(self, record: TrialRecord[ShownPatch]) -> None:
        self._done += 1

    def trials_left(self) -> int:
        return max(0, len(self._patches) - self._done)
