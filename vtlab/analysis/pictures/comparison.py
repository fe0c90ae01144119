"""From validation sessions that showed the same thing to their flags, and a verdict for each image and observer."""

from __future__ import annotations

import contextlib
import functools
import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vtlab.analysis.pictures.verdicts import ABOVE, IDENTICAL, MIXED, Judge
from vtlab.analysis.sessions.flags import Flag, FlagKind, flag_lines, note_lines, review
from vtlab.analysis.sessions.quality import quality_flags, unfinished_flags, unsure_catches
from vtlab.analysis.sessions.stored import PictureSession
from vtlab.chain.distortion import mse
from vtlab.data.errors import InputError
from vtlab.experiments.designs.patch_file import patch_key, read_patch_errors
from vtlab.experiments.designs.pictures import identical_warning, patch_paths
from vtlab.experiments.ladders.predictions import Predictor
from vtlab.experiments.sessions.picture_setups import PictureSetup
from vtlab.experiments.sessions.records import ShownPatch
from vtlab.inference.psychometric import CRITERION
from vtlab.vt_encoder.reading.photographs import read_photograph

EVERYONE = "all observers"

_PLAIN = 3  # a predicted visibility that nobody who looks would miss
_JUDGED_IMAGES = 9  # enough for a majority, and each takes a run of the model
_SHRINKING_TRIALS = 4  # draw an image's few trials towards its encoder's rate, or no answer could be unexpected


@dataclass(frozen=True)
class Comparison:
    """Sessions that showed the same thing in the same way. Each frame's rows are as `rate_of` gives them."""

    sessions: Sequence[PictureSession]
    rates: pd.DataFrame  # by colour, encoder and observer, and for all observers
    images: pd.DataFrame  # by encoder and image
    cells: pd.DataFrame  # by encoder, image and observer
    observers: pd.DataFrame  # by encoder and observer
    flags: list[str]
    notes: list[str]

    @property
    def setup(self) -> PictureSetup:
        return self.sessions[0].setup


def _by(trials: pd.DataFrame, keys: list[str], judge: Judge) -> pd.DataFrame:
    parts = sorted(trials.groupby(keys).indices.items())
    return pd.DataFrame({**dict(zip(keys, names, strict=True)), **judge(places)} for names, places in parts)


def _rates(trials: pd.DataFrame, judge: Judge) -> pd.DataFrame:
    rows = []
    for (colour, encoder), everyones in trials.groupby(["colour", "encoder"]):
        names = {"colour": colour, "encoder": encoder}
        each = [
            {**names, "observer": observer, **judge(own.index.to_numpy()), "sd_between_observers": None}
            for observer, own in everyones.groupby("observer")
        ]
        rows += each
        if len(each) > 1:
            spread = statistics.stdev(row["rate"] for row in each)
            rows.append(
                {**names, "observer": EVERYONE, **judge(everyones.index.to_numpy()), "sd_between_observers": spread}
            )
    return pd.DataFrame(rows)


def _implausible(trials: pd.DataFrame, is_plain: Callable[[str, str], bool]) -> Iterator[Flag]:
    """Catch trials are plain enough to be told from the rest, so they cannot expose someone who gave up."""
    for encoder, own in trials[trials.has_error].groupby("encoder"):
        if own.correct.mean() < CRITERION:
            images = sorted(own.image.unique())[:_JUDGED_IMAGES]
            if sum(is_plain(encoder, image) for image in images) > len(images) / 2:
                yield Flag(FlagKind.MISSED_PLAIN_ENCODER, encoder=encoder)


def _flags(session: PictureSession, trials: pd.DataFrame, is_plain: Callable[[str, str], bool]) -> list[Flag]:
    encoder_rates = trials.groupby("encoder").correct.transform("mean")
    own = trials.groupby(["encoder", "image"]).correct
    expected = (own.transform("sum") + _SHRINKING_TRIALS * encoder_rates) / (own.transform("size") + _SHRINKING_TRIALS)
    expected[~trials.has_error] = 1 / session.setup.alternatives
    flags = quality_flags(session, dict(zip(trials.trial, expected, strict=True)))
    return [*flags, *unsure_catches(session), *_implausible(trials, is_plain), *unfinished_flags(session)]


def stored_patches(sessions: Sequence[PictureSession], encoder: str, image: str) -> list[np.ndarray] | None:
    """The original and the decoded panel, from the first session that kept them."""
    for session in sessions:
        with contextlib.suppress(InputError):
            panels = [read_photograph(path) for path in patch_paths(session.folder, session.setup, encoder, image)]
            if panels[0].shape == panels[1].shape:
                return panels
    return None


def _patch_error(sessions: Sequence[PictureSession], encoder: str, image: str) -> float:
    """The RMS error of the most damaged patch, or NaN if none is stored."""
    panels = stored_patches(sessions, encoder, image)
    return math.sqrt(mse(*panels)) if panels else math.nan


def _trials_of(session: PictureSession) -> pd.DataFrame:
    """An older session has no list of its patches. Its trials had no error if the most damaged patch has none."""
    errors = read_patch_errors(session.folder)
    worst_error = functools.cache(functools.partial(_patch_error, [session]))

    def has_error(shown: ShownPatch) -> bool:
        key = patch_key(shown)
        return (errors[key] if key in errors else worst_error(shown.encoder, shown.image)) != 0

    return pd.DataFrame({**trial.cells(), "has_error": has_error(trial.shown)} for trial in session.main_trials)


def _coverage_notes(setup: PictureSetup, trials: pd.DataFrame) -> Iterator[str]:
    if unshown := [image.name for image in setup.images if image.name not in set(trials.image)]:
        yield f"these images were never shown, so the verdicts leave them out: {', '.join(unshown)}"
    if setup.own_crops and (count := len(setup.own_crops) - trials.groupby("encoder").crop.nunique().min()):
        yield f"{count} of {len(setup.own_crops)} crops were never shown, so the verdicts leave them out"
    for encoder, own in trials.groupby("encoder"):
        if identical := int((~own.has_error).sum()):
            yield identical_warning(encoder, identical, len(own))


def compare(sessions: Sequence[PictureSession], groups: int, study_sessions: int) -> Comparison:
    """The sessions are one of a study's `groups`."""
    setup = sessions[0].setup

    @functools.cache
    def is_plain(encoder: str, image: str) -> bool:
        panels = stored_patches(sessions, encoder, image)
        return panels is not None and Predictor.on(setup.display).visibility(panels[0], panels[1]) > _PLAIN

    names = {session.person: session.setup.observer for session in reversed(sessions)}
    reviews, frames = {}, []
    for session in sessions:
        own = _trials_of(session)
        reviews[session] = said = review(_flags(session, own, is_plain), study_sessions)
        is_flagged = own.colour.eq("colour") & said.doubts_colours | said.doubts_answers
        frames.append(own.assign(observer=names[session.person], flagged=is_flagged, suspected=bool(said.suspicions)))
    trials = pd.concat(frames, ignore_index=True)
    if setup.own_crops:
        trials["crop"] = [f"{row.image} at {row.left},{row.top}" for row in trials.itertuples()]
    judge = Judge(trials, 1 / setup.alternatives, groups)
    images = _by(trials, ["encoder", "image"], judge)
    images["patch_rms_error"] = [_patch_error(sessions, row.encoder, row.image) for row in images.itertuples()]
    return Comparison(
        sessions,
        rates=_rates(trials, judge),
        images=images,
        cells=_by(trials, ["encoder", "image", "observer"], judge),
        observers=_by(trials, ["encoder", "observer"], judge),
        flags=flag_lines(reviews),
        notes=[*setup.viewing_warnings(), *_coverage_notes(setup, trials), *note_lines(reviews)],
    )


def highest(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that were picked out most surely, first. Of equals, the most damaged. Those with no error are last."""
    order = [key for key in ("ci_low", "rate", "patch_rms_error") if key in rows]
    by_rate = rows.sort_values(order, ascending=False, kind="stable")
    ranks = {ABOVE: -2, MIXED: -1, IDENTICAL: 1}
    return by_rate.sort_values("verdict", key=lambda verdicts: verdicts.map(ranks).fillna(0), kind="stable")
