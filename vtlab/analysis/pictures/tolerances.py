"""From a search's trials to each image's tolerance for each observer, and the reasons to distrust it."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vtlab.analysis.sessions.attention import Judged, attention_flags
from vtlab.analysis.sessions.flags import Flag, FlagKind, doubts_answers, flag_lines
from vtlab.analysis.sessions.quality import unfinished_flags
from vtlab.analysis.sessions.stored import SearchSession, by_person
from vtlab.experiments.designs.ladder_file import Ladder, RungFinder, read_ladders
from vtlab.experiments.sessions.records import ShownRung, TrialRecord
from vtlab.experiments.sessions.session import replay
from vtlab.inference.attention import Beliefs
from vtlab.inference.tolerance_evidence import ToleranceEstimate, ToleranceEvidence
from vtlab.stimuli.panels import PANEL_PX

# Predicted visibility. An observer who misses most pictures at the first, or at a top rung past the second, is doubted.
_PLAIN = math.log(4)
_LIKELY_SEEN = math.log(1.5)


class NoteKind(enum.Enum):
    """What an image's `note` says."""

    NONE = ""
    FLAGGED = "flagged answers vouch for nothing"
    NO_ERROR = "no tolerance leaves any error in its crop"
    NOT_SHOWN = "not shown"
    INFINITE = "never seen, up to a tolerance of {top:g}"
    SEEN_THROUGHOUT = "seen even at the lowest tolerance, {lowest:g}"
    UNSUPPORTED_INFINITY = "too few wrong answers at the top to call it never seen"
    UNSUPPORTED = "its own wrong answers vouch for no tolerance"
    UNTESTED_CROP = "it is first seen in the crop at {left},{top}, which was not the one shown at {tolerance:g}"


class _Note:
    def __init__(self, kind: NoteKind, **figures: float) -> None:
        self.kind = kind
        self.text = kind.value.format(**figures)


@dataclass(frozen=True)
class ImageTolerance:
    """The `tolerance` at which an observer picks out an image 75% of the time, with its 95% interval.

    It is infinite if the image was never seen, 0 if no tolerance is shown to go unseen, and None if the image was
    not shown or the observer's answers are flagged. `ci_low` is then 0 too. `estimate` is the posterior's median,
    which nothing need vouch for. `bits_per_pixel` is the image's size at `tolerance`, without a lossless layer.

    >>> ImageTolerance("liu2020 guarded", "scan.png", "anna", 1.5, 1.1, 2.0, 1.2, source="measured").ci_low
    1.1
    """

    encoder: str
    image: str
    observer: str
    tolerance: float | None
    ci_low: float
    ci_high: float
    bits_per_pixel: float | None
    source: str
    estimate: float | None = None
    n_correct: int = 0
    n_total: int = 0
    note: str = ""
    flags: tuple[str, ...] = ()
    group: int = 1


@dataclass(frozen=True)
class Search:
    """Searches that showed the same thing in the same way."""

    sessions: Sequence[SearchSession]
    ladders: Sequence[Ladder]
    tolerances: Sequence[ImageTolerance]
    flags: Sequence[str]
    note_kinds: Mapping[ImageTolerance, NoteKind]

    def ladder(self, encoder: str, image: str) -> Ladder:
        """Of its first crop. All have the same sizes."""
        return next(ladder for ladder in self.ladders if (ladder.encoder, ladder.image) == (encoder, image))


class _Answers:
    """The evidence of some of one observer's sessions. Equal ladders are one picture."""

    def __init__(self, ladders: Mapping[SearchSession, Sequence[Ladder]]) -> None:
        self.pictures = list(dict.fromkeys(ladder for own in ladders.values() for ladder in own))
        guess = 1 / next(iter(ladders)).setup.alternatives
        self.evidence = ToleranceEvidence([ladder.scale for ladder in self.pictures], guess)
        self._shown: dict[int, tuple[int, int]] = {}
        for session, own in ladders.items():
            self._add(session, own)

    def _add(self, session: SearchSession, ladders: Sequence[Ladder]) -> None:
        rung_of = RungFinder(ladders)
        pictures = [self.pictures.index(ladder) for ladder in ladders]

        def tell(trial: TrialRecord[ShownRung]) -> None:
            ladder, rung = rung_of(trial.shown)
            self._shown[trial.number] = pictures[ladder], rung
            self.evidence.tell(pictures[ladder], rung, trial.correct)

        replay(session.main_trials, tell, session.folder)

    def judged(self, only_session: SearchSession) -> Judged:
        return Judged(only_session, self.evidence.for_attention(), self.pictures, self._shown)


def _implausible(evidence: ToleranceEvidence, beliefs: Beliefs) -> Iterator[Flag]:
    """Catch trials are plain enough to be told from the rest, so they cannot expose someone who gave up."""
    missed = []
    for p, scale in enumerate(evidence.scales):
        if scale.levels.max() > _LIKELY_SEEN and evidence.shown[p].any():
            plain_from = float(scale.tolerance(min(_PLAIN, scale.levels.max())))
            missed.append(evidence.chance_above(p, beliefs.joint[p], plain_from) > 0.5)
    if sum(missed) > len(missed) / 2:
        yield Flag(FlagKind.MISSED_PLAIN_PICTURES, missed=sum(missed), shown=len(missed))


def _flags(apart: Mapping[SearchSession, _Answers]) -> dict[SearchSession, list[Flag]]:
    """Of each of one observer's sessions."""
    judged = {session: answers.judged(session) for session, answers in apart.items()}
    return {
        session: [
            *attention_flags(judged[session], list(judged.values())),
            *_implausible(answers.evidence, judged[session].beliefs),
            *unfinished_flags(session),
        ]
        for session, answers in apart.items()
    }


def _note(estimate: ToleranceEstimate, ladder: Ladder, trials: int) -> _Note:
    if not ladder.scale.has_error.any():
        return _Note(NoteKind.NO_ERROR)
    if not trials:
        return _Note(NoteKind.NOT_SHOWN)
    if estimate.tolerance == math.inf:
        return _Note(NoteKind.INFINITE, top=ladder.rungs[-1].tolerance)
    if estimate.ci_high <= ladder.rungs[0].tolerance:
        return _Note(NoteKind.SEEN_THROUGHOUT, lowest=ladder.rungs[0].tolerance)
    if estimate.median == math.inf:
        return _Note(NoteKind.UNSUPPORTED_INFINITY)
    if estimate.ci_low == 0:
        return _Note(NoteKind.UNSUPPORTED)
    return _untested_crop(estimate, ladder)


def _untested_crop(estimate: ToleranceEstimate, ladder: Ladder) -> _Note:
    """The worst crop can move just where the error begins to be seen. The new place may have shown it all along."""
    below = [rung for rung in ladder.rungs if rung.tolerance <= estimate.ci_low]
    seen = next((rung for rung in ladder.rungs if rung.tolerance >= estimate.tolerance), None)
    if below and seen and np.abs(np.subtract(seen.place, below[-1].place)).max() > PANEL_PX / 2:
        return _Note(NoteKind.UNTESTED_CROP, left=seen.left, top=seen.top, tolerance=below[-1].tolerance)
    return _Note(NoteKind.NONE)


def _image_tolerances(
    answers: _Answers, flags: Mapping[SearchSession, Sequence[Flag]], group: int
) -> Iterator[tuple[ImageTolerance, NoteKind]]:
    """An image with several crops has the tolerance of the one that is seen first."""
    setup = next(iter(flags)).setup
    is_doubted = any(map(doubts_answers, flags.values()))
    evidence = answers.evidence
    estimates = evidence.estimates()
    crops_of: dict[tuple[str, str], list[int]] = {}
    for p, ladder in enumerate(answers.pictures):
        crops_of.setdefault((ladder.encoder, ladder.image), []).append(p)
    for (encoder, image), crops in crops_of.items():
        estimate = ToleranceEstimate(*np.min([estimates[p] for p in crops], axis=0).tolist())
        first_seen = min(crops, key=lambda p: (estimates[p], not evidence.scales[p].has_error.any()))
        ladder = answers.pictures[first_seen]
        total = int(evidence.shown[crops].sum())
        is_unshown = not total and ladder.scale.has_error.any()
        tolerance = None if is_doubted or is_unshown else estimate.tolerance
        note = _Note(NoteKind.FLAGGED) if is_doubted else _note(estimate, ladder, total)
        result = ImageTolerance(
            encoder,
            image,
            setup.observer,
            tolerance,
            ci_low=0.0 if tolerance is None else estimate.ci_low,
            ci_high=math.inf if is_unshown else estimate.ci_high,
            bits_per_pixel=ladder.bits_per_pixel(tolerance) if tolerance else None,
            source=setup.source,
            estimate=None if is_unshown else estimate.median,
            n_correct=total - int(evidence.wrong[crops].sum()),
            n_total=total,
            note=note.text,
            flags=tuple(flag_lines(flags)),
            group=group,
        )
        yield result, note.kind


def analyse_search(sessions: Sequence[SearchSession], group: int) -> Search:
    """One observer's sessions are joined."""
    ladders = {session: read_ladders(session.folder, session.setup) for session in sessions}
    note_kinds: dict[ImageTolerance, NoteKind] = {}
    all_flags: list[str] = []
    for own in by_person(sessions):
        apart = {session: _Answers({session: ladders[session]}) for session in own}
        together = apart[own[0]] if len(own) == 1 else _Answers({session: ladders[session] for session in own})
        flags = _flags(apart)
        note_kinds.update(_image_tolerances(together, flags, group))
        all_flags += flag_lines(flags)
    all_ladders = [ladder for own_ladders in ladders.values() for ladder in own_ladders]
    return Search(sessions, all_ladders, list(note_kinds), all_flags, note_kinds)
