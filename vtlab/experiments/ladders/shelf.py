"""A session's ladders on disk: making them, taking them from a session beside it, and checking them.

Encoding is the slow part of a search. It is done once for all the sessions in one folder, such as a study's.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import hashlib
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import imagecodecs
import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import make_folder, read_bytes, write_atomically
from vtlab.data.sheets import Row
from vtlab.experiments.ladders.climbing import Climber, Step, rms_error
from vtlab.experiments.ladders.codecs import Codec
from vtlab.experiments.ladders.crops import Original, Place, own_places, random_place
from vtlab.experiments.ladders.ladder_file import (
    LADDERS_NAME,
    Ladder,
    Rung,
    StoredPatch,
    ladder_from,
    read_ladders,
    read_rows,
    write_ladders,
)
from vtlab.experiments.ladders.patches import Patches
from vtlab.experiments.ladders.predictions import Predictor
from vtlab.experiments.ladders.viewing import Picture
from vtlab.experiments.sessions.picture_setups import RANDOM_CROPS, SearchSetup
from vtlab.version import __version__
from vtlab.vt_encoder.reading.photographs import read_photograph, unfaithful_ways

_SAME_ERROR = 0.02  # decoders of the 9/7 chain round a little differently
_LARGEST_PATCH_BYTES = 2**22
_QUIET_SECONDS = 5  # between reports on one slow ladder


def _png(pixels: np.ndarray) -> bytes:
    """Quickly, since there are hundreds."""
    return bytes(
        imagecodecs.png_encode(np.ascontiguousarray(pixels[:, :, 0] if pixels.shape[2] == 1 else pixels), level=1)
    )


def _checksum(rung: Rung, decoded_png: bytes, original_png: bytes) -> str:
    return "c" + hashlib.sha256(repr(tuple(rung)).encode() + decoded_png + original_png).hexdigest()[:12]


class Shelf:
    """`on_wait(message)` is told of any work that takes time. A `crop_seed` places the random crops."""

    def __init__(self, folder: Path, setup: SearchSetup, crop_seed: int, on_wait: Callable[[str], None] | None) -> None:
        self.patches, self._setup = Patches(folder, setup), setup
        self._session, self._crop_seed = folder, crop_seed
        self._on_wait = on_wait or (lambda message: None)
        self._content = functools.lru_cache(maxsize=4)(lambda path: read_bytes(path, _LARGEST_PATCH_BYTES))
        self._picture = functools.lru_cache(maxsize=1)(self._read_picture)
        self._listed = functools.cache(self._rows_by_recipe)

    def _read_picture(self, path: Path) -> Picture:
        picture = Picture(path, self._setup.as_viewed)
        for way, remedy in unfaithful_ways(picture.page):
            raise InputError(f"{path}: {way}, which would hide error. {remedy}")
        return picture

    def _is_sound(self, rung: Rung, patch: StoredPatch, decoded: Path, original: Path) -> bool:
        with contextlib.suppress(InputError):
            return patch.checksum == _checksum(rung, self._content(decoded), self._content(original))
        return False

    def _stored(self, ladder: Ladder, steps: Sequence[Step], picture: Picture) -> Ladder:
        patches, originals = [], dict[Place, bytes]()
        for rung, pixels in steps:
            if rung.place not in originals:
                originals[rung.place] = _png(rung.place.cut(picture.original))
                write_atomically(self.patches.original_path(ladder, rung), originals[rung.place])
            write_atomically(path := self.patches.decoded_path(ladder, rung), decoded := _png(pixels))
            patches.append(StoredPatch(path.name, _checksum(rung, decoded, originals[rung.place])))
        self._content.cache_clear()
        return dataclasses.replace(ladder, rungs=tuple(rung for rung, _ in steps), patches=tuple(patches))

    def _step_again(self, ladder: Ladder, rung: Rung, codec: Codec, picture: Picture) -> Step:
        """From the patch that the session has stored, which outlasts a change in the encoder. Or else anew."""
        path = self.patches.decoded_path(ladder, rung)
        if path.exists():
            patch = read_photograph(path)
        elif not ladder.setting_name or rung.setting in codec.settings(ladder.image):
            patch = codec.code(picture, rung.setting).patch(rung.place)
        else:
            raise InputError(f"{self._session / LADDERS_NAME}: a setting has been changed. Restore it from a copy.")
        error = rms_error(rung.place.cut(picture.original), patch)
        if math.isclose(error, rung.rms_error, rel_tol=_SAME_ERROR, abs_tol=_SAME_ERROR):
            return Step(rung, patch)
        if path.exists():
            raise InputError(f"{path}: it is not the patch that {LADDERS_NAME} lists. Restore both, or delete it.")
        raise InputError(
            f"{picture.path}: at {ladder.name_of(ladder.rungs.index(rung))} it does not decode as {LADDERS_NAME} says. "
            f"Restore {path}, or resume with the vtlab that began the session."
        )

    def _resumed(self, ladder: Ladder, codec: Codec) -> Ladder:
        if all(
            self._is_sound(
                rung, patch, self.patches.decoded_path(ladder, rung), self.patches.original_path(ladder, rung)
            )
            for rung, patch in zip(ladder.rungs, ladder.patches, strict=True)
        ):
            return ladder
        picture = self._picture(ladder.path)
        return self._stored(ladder, [self._step_again(ladder, rung, codec, picture) for rung in ladder.rungs], picture)

    def _rows_by_recipe(self, folder: Path) -> dict[str, list[Row]]:
        rows: dict[str, list[Row]] = {}
        with contextlib.suppress(InputError):
            for row in read_rows(folder):
                rows.setdefault(row.text("recipe"), []).append(row)
        return rows

    def _take(self, source: Path, target: Path) -> None:
        """As a second name for the same file where the disk allows it, so that a study stores each patch once."""
        if target.exists() and source.samefile(target):
            return
        make_folder(self.patches.folder)
        try:
            os.link(source, target)
        except OSError:
            write_atomically(target, self._content(source))

    def _borrowed_from(self, folder: Path, wanted: Ladder, codec: Codec) -> Ladder | None:
        if len(rows := self._listed(folder).get(wanted.recipe, [])) != len(codec.settings(wanted.image)):
            return None
        theirs, patches = ladder_from(rows, folder, codec.identity, wanted.image), []
        for rung, patch in zip(theirs.rungs, theirs.patches, strict=True):
            targets = self.patches.decoded_path(wanted, rung), self.patches.original_path(wanted, rung)
            sources = [folder / self.patches.folder.name / name for name in (Path(patch.name).name, targets[1].name)]
            if not self._is_sound(rung, patch, *sources):
                return None
            for source, target in zip(sources, targets, strict=True):
                self._take(source, target)
            patches.append(patch._replace(name=targets[0].name))
        return dataclasses.replace(theirs, path=wanted.path, patches=tuple(patches))

    def _borrowed(self, wanted: Ladder, codec: Codec) -> Ladder | None:
        """From an earlier attempt in this folder, or from any session beside it."""
        own = self._session.resolve()
        for path in (own / LADDERS_NAME, *own.parent.glob(f"*/{LADDERS_NAME}")):
            with contextlib.suppress(InputError, OSError):
                if path.stat().st_size < limits.MAX_TABLE_BYTES and (
                    ladder := self._borrowed_from(path.parent, wanted, codec)
                ):
                    return ladder
        return None

    def _places(self, original: Original, number: int) -> list[Place]:
        if self._setup.crops != RANDOM_CROPS:
            return own_places(self._setup, original.path.name)
        draws = np.random.default_rng([self._crop_seed, 0, number]).random(2)
        return [random_place((original.height, original.width), draws)]

    def _wanted(self, original: Original, codec: Codec, predictor: Predictor, place: Place | None) -> Ladder:
        """A ladder that has all but its rungs."""
        setup, identity, settings = self._setup, codec.identity, codec.settings(original.path.name)
        made_of = original.checksum, identity.checksum, identity.rule, identity.made_with, settings, __version__
        judged_by = place or setup.has_other_codecs, setup.as_viewed, predictor.viewing
        recipe = f"{hashlib.sha256(repr((made_of, judged_by)).encode()).hexdigest()[:16]}-{len(settings)}-rungs"
        pixels = original.width * original.height
        return Ladder(identity.name, original.path.name, original.path, pixels, (), identity.setting_name, recipe)

    def _reporter(self, what: str) -> Callable[[int, int], None]:
        last = -math.inf

        def report(done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() > last + _QUIET_SECONDS:
                self._on_wait(f"{what}: {done} of {total} settings done" if done else what)
                last = time.monotonic()

        return report

    def _new(self, original: Original, number: int, codec: Codec, what: str) -> Iterator[Ladder]:
        predictor, places = Predictor.on(self._setup.display, codec.options), self._places(original, number)
        wanted = [self._wanted(original, codec, predictor, place) for place in places or (None,)]
        if all(borrowed := [self._borrowed(ladder, codec) for ladder in wanted]):
            yield from filter(None, borrowed)
            return
        picture = self._picture(original.path)
        # Codecs are compared fairly only if each is shown at one place.
        made = Climber(picture, codec, predictor, self._reporter(what)).ladders(
            places, not self._setup.has_other_codecs
        )
        yield from (self._stored(ladder, steps, picture) for ladder, steps in zip(wanted, made, strict=True))

    def ladders(self, originals: Sequence[Original], codecs: Sequence[Codec], has_begun: bool) -> list[Ladder]:
        """By image, then codec, then crop. A session that `has_begun` keeps its crops, patches and predictions."""
        is_resumed = has_begun and (self._session / LADDERS_NAME).exists()
        stored = read_ladders(self._session, self._setup) if is_resumed else []
        ladders: list[Ladder] = []
        pairs = [(number, original, codec) for number, original in enumerate(originals) for codec in codecs]
        try:
            for count, (number, original, codec) in enumerate(pairs, start=1):
                names = codec.identity.name, original.path.name
                own = [
                    dataclasses.replace(one, path=original.path) for one in stored if (one.encoder, one.image) == names
                ]
                what = f"Preparing {original.path.name} with {codec.identity.name} ({count} of {len(pairs)})"
                ladders += [self._resumed(one, codec) for one in own] or self._new(original, number, codec, what)
        except BaseException:
            if ladders and not has_begun:  # the next attempt takes what is done
                write_ladders(ladders, self._session)
            raise
        write_ladders(ladders, self._session)  # each time, since the images may have moved
        return ladders
