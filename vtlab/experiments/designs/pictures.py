"""The validation experiment (Liu et al. 2020, section 5.2): patches of decoded images against the originals."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vtlab.chain.chains import to_bytes
from vtlab.chain.distortion import mse
from vtlab.data.images.write import write_pixels
from vtlab.experiments.designs.candidates import Candidate
from vtlab.experiments.designs.crops import Place, own_places, random_place
from vtlab.experiments.designs.predictions import judging_table, worst_place
from vtlab.experiments.sessions.picture_setups import OWN_CROPS, WORST_CROPS, PictureSetup
from vtlab.experiments.sessions.practice import PRACTICE_VARIANCE, STRONGEST, Grade
from vtlab.experiments.sessions.records import MAIN, ShownPatch, TrialRecord
from vtlab.experiments.sessions.trials import Content
from vtlab.stimuli.panels import GREY, patch_panel
from vtlab.stimuli.patterns import stimulus
from vtlab.vt_encoder.reading.photographs import read_photograph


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


class _Patch(NamedTuple):
    decoded: np.ndarray
    original: np.ndarray
    logged: ShownPatch


class ValidationDesign:
    """Every encoder gets the same images, which come round evenly, shuffled four images at a time.

    Every patch is cut before the first trial, one image at a time, so no trial waits for an encoder.
    """

    def __init__(
        self,
        setup: PictureSetup,
        paths: Sequence[Path],
        candidates: Sequence[Candidate],
        earlier: Sequence[TrialRecord[ShownPatch]] = (),
    ) -> None:
        """A worst crop stays where the `earlier` trials had it, whatever a later model says."""
        rng, rounds = np.random.default_rng([setup.seed, 0]), setup.protocol.trials_per_encoder
        images = np.concatenate([rng.permutation(len(paths)) for _ in range(-(-rounds // len(paths)))])[:rounds]
        plan = [(image, encoder) for image in images for encoder in range(len(candidates))]
        order = np.argsort(np.arange(len(plan)) // (4 * len(candidates)) + rng.random(len(plan)))
        draws = rng.random((len(plan), 2))
        shown = {(r.shown.encoder, r.shown.image): Place(r.shown.left, r.shown.top) for r in earlier if r.kind == MAIN}
        patches: dict[int, _Patch] = {}
        for image, path in enumerate(paths):
            original = read_photograph(path)
            for encoder, candidate in enumerate(candidates if image in images else []):
                name, decoded = candidate.identity.name, candidate.decode(path, original)
                indices = [index for index, pair in enumerate(plan) if pair == (image, encoder)]
                if setup.crops == WORST_CROPS:
                    table = judging_table(candidate.options, setup.display)
                    places = [shown.get((name, path.name)) or worst_place(original, decoded, table)]
                elif setup.crops == OWN_CROPS:
                    places = own_places(setup, path.name)
                else:
                    places = [random_place(original, draws[index]) for index in indices]
                cut = [
                    _Patch(
                        patch_panel(decoded, *place),
                        patch_panel(original, *place),
                        ShownPatch(name, path.name, colour_name(original.shape[2]), *place),
                    )
                    for place in places
                ]
                patches.update(zip(indices, itertools.cycle(cut)))
        self._setup, self._patches, self._done = setup, [patches[index] for index in order], 0

    def next(self, seed: int) -> Content | None:
        if not self.trials_left():
            return None
        decoded, original, logged = self._patches[self._done]
        return Content(lambda: (decoded, original), logged)

    def easy(self, seed: int, grade: Grade) -> Content:
        _, original, logged = self._patches[seed % len(self._patches)]
        return plain_content(original, logged, seed, grade)

    def catch(self, seed: int) -> Content:
        """Strong, because nothing tells how much a picture masks."""
        return self.easy(seed, STRONGEST)

    def store(self, folder: Path) -> None:
        by_error = sorted(self._patches, key=lambda patch: mse(patch.original, patch.decoded))
        for (encoder, image), patch in {(p.logged.encoder or "", p.logged.image): p for p in by_error}.items():
            for path, panel in zip(
                patch_paths(folder, self._setup, encoder, image), (patch.original, patch.decoded), strict=True
            ):
                if not path.exists():
                    write_pixels(panel, path)

    def tell(self, record: TrialRecord[ShownPatch]) -> None:
        self._done += 1

    def trials_left(self) -> int:
        return max(0, len(self._patches) - self._done)
