"""Rates of correct choice in validation sessions (Tables 6 and 7 of Liu et al. 2020), and what may be said of them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from vtlab.analysis.sessions.flags import Flag, FlagKind, doubts_answers, flag_lines
from vtlab.analysis.sessions.quality import quality_flags, unfinished_flags
from vtlab.analysis.sessions.stored import PictureSession
from vtlab.chain.distortion import mse
from vtlab.data.errors import InputError
from vtlab.experiments.designs.crops import Place
from vtlab.experiments.designs.pictures import patch_paths
from vtlab.experiments.designs.predictions import judging_table, panel_visibility
from vtlab.experiments.sessions.picture_setups import OWN_CROPS, PictureSetup
from vtlab.inference.psychometric import CRITERION
from vtlab.vt_encoder.reading.photographs import read_photograph

EVERYONE = "all observers"
BELOW, ABOVE, UNDECIDED, MIXED = "below 75%", "above 75%", "undecided", "mixed"

_SIGNIFICANCE = 0.05
_ENOUGH_TRIALS, _ENOUGH_IF_ALL_RIGHT = 15, 7  # a part with this many contradicts the whole by its rate alone
_PARTS = (["image"], ["observer"], ["image", "observer"], ["crop"], ["crop", "observer"])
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


def rate_of(n_correct: int, n_total: int, chance: float = 1 / 3) -> dict[str, Any]:
    """With its exact (Clopper-Pearson) 95% interval, and where that lies against 75% and against chance."""
    low, high = stats.binomtest(n_correct, n_total).proportion_ci(method="exact")
    return {
        "n_correct": n_correct,
        "n_total": n_total,
        "rate": n_correct / n_total,
        "ci_low": low,
        "ci_high": high,
        "verdict": BELOW if high < CRITERION else ABOVE if low > CRITERION else UNDECIDED,
        "above_chance": "yes" if low > chance else "not shown",
    }


def _contradictions(trials: pd.DataFrame) -> Iterator[str]:
    """Images, own crops and observers that reached 75%, on many trials or by more than the luck of so many parts."""
    right, total, named = trials.correct.sum(), len(trials), set[str]()
    for keys in (keys for keys in _PARTS if set(keys) <= set(trials)):
        parts = trials.groupby(keys, as_index=False).correct.agg(["sum", "size"])
        for *names, own_right, own_total in parts.itertuples(index=False):
            if own_right < CRITERION * own_total or own_total == total or named & set(names):
                continue
            by_luck = special.bdtrc(own_right - 1, own_total, (right - own_right) / (total - own_total))
            enough = _ENOUGH_IF_ALL_RIGHT if own_right == own_total else _ENOUGH_TRIALS
            if own_total >= enough or by_luck * len(parts) < _SIGNIFICANCE:
                named |= set(names) if len(names) == 1 else set()
                yield f"{' seen by '.join(names)} ({own_right} of {own_total})"


def _judged(trials: pd.DataFrame, chance: float) -> dict[str, Any]:
    """ "Below 75%" needs attentive observers, and no image or observer that says otherwise."""
    row, reason = rate_of(int(trials.correct.sum()), len(trials), chance), None
    if row["rate"] < CRITERION and (against := list(_contradictions(trials))):
        row["verdict"], reason = MIXED, f"at or above 75%: {', '.join(against)}"
    elif row["verdict"] == BELOW and trials.doubtful.any():
        row["verdict"], reason = UNDECIDED, f"flagged: {', '.join(trials.observer[trials.doubtful].unique())}"
    return {**row, "reason": reason}


def _by(trials: pd.DataFrame, keys: list[str], chance: float) -> pd.DataFrame:
    return pd.DataFrame(
        {**dict(zip(keys, names, strict=True)), **_judged(own, chance)} for names, own in trials.groupby(keys)
    )


def _rates(trials: pd.DataFrame, chance: float) -> pd.DataFrame:
    rows = []
    for (colour, encoder), everyones in trials.groupby(["colour", "encoder"]):
        names = {"colour": colour, "encoder": encoder}
        by_observer = everyones.groupby("observer")
        for observer, own in by_observer:
            rows.append({**names, "observer": observer, **_judged(own, chance), "sd_between_observers": None})
        if len(by_observer) > 1:
            spread = by_observer.correct.mean().std()
            rows.append({**names, "observer": EVERYONE, **_judged(everyones, chance), "sd_between_observers": spread})
    return pd.DataFrame(rows)


def _implausible(session: PictureSession, trials: pd.DataFrame) -> Iterator[Flag]:
    """Catch trials are plain enough to be told from the rest, so they cannot expose someone who gave up."""
    table = judging_table(None, session.setup.display)
    for encoder, own in trials.groupby("encoder"):
        if own.correct.mean() < CRITERION:
            pairs = [stored_patches([session], encoder, image) for image in own.image.unique()[:_JUDGED_IMAGES]]
            plain = sum(panel_visibility(pair[0], pair[1], table, Place(0, 0)) > _PLAIN for pair in pairs if pair)
            if 2 * plain > len(pairs):
                yield Flag(FlagKind.MISSED_PLAIN_ENCODER, encoder=encoder)


def _flags(session: PictureSession) -> list[Flag]:
    trials = pd.DataFrame(trial.cells() for trial in session.main_trials)
    encoder_rates = trials.groupby("encoder").correct.transform("mean")
    own = trials.groupby(["encoder", "image"]).correct
    expected = (own.transform("sum") + _SHRINKING_TRIALS * encoder_rates) / (own.transform("size") + _SHRINKING_TRIALS)
    flags = quality_flags(session, dict(zip(trials.trial, expected, strict=True)))
    return [*flags, *_implausible(session, trials), *unfinished_flags(session)]


def stored_patches(sessions: Sequence[PictureSession], encoder: str, image: str) -> list[np.ndarray] | None:
    """The original and the decoded panel, from the first session that kept them."""
    for session in sessions:
        with contextlib.suppress(InputError):
            panels = [read_photograph(path) for path in patch_paths(session.folder, session.setup, encoder, image)]
            if panels[0].shape == panels[1].shape:
                return panels
    return None


def compare(sessions: Sequence[PictureSession]) -> Comparison:
    setup = sessions[0].setup
    flags = {session: _flags(session) for session in sessions}
    names = {session.person: session.setup.observer for session in reversed(sessions)}
    trials = pd.DataFrame(
        {**trial.cells(), "observer": names[session.person], "doubtful": doubts_answers(flags[session])}
        for session in sessions
        for trial in session.main_trials
    )
    chance = 1 / setup.alternatives
    notes = setup.viewing_warnings()
    if unshown := [image.name for image in setup.images if image.name not in set(trials.image)]:
        notes.append(f"no verdict covers the images that were not shown: {', '.join(unshown)}")
    if setup.crops == OWN_CROPS:
        trials["crop"] = [f"{row.image} at {row.left},{row.top}" for row in trials.itertuples()]
        if unseen := len(setup.own_crops) - trials.groupby("encoder").crop.nunique().min():
            notes.append(f"no verdict covers the {unseen} of {len(setup.own_crops)} crops that were not shown")
    images = _by(trials, ["encoder", "image"], chance)
    panels = (stored_patches(sessions, row.encoder, row.image) for row in images.itertuples())
    images["patch_rms_error"] = [math.sqrt(mse(*pair)) if pair else math.nan for pair in panels]
    return Comparison(
        sessions,
        _rates(trials, chance),
        images,
        _by(trials, ["encoder", "image", "observer"], chance),
        _by(trials, ["encoder", "observer"], chance),
        flag_lines(flags),
        notes,
    )


def highest(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that were picked out most surely, first. Of equals, the most damaged."""
    return rows.sort_values(
        [key for key in ("ci_low", "rate", "patch_rms_error") if key in rows], ascending=False, kind="stable"
    )
