"""From a search's trials to each image's tolerance for each observer, and the reasons to distrust it."""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vtlab.analysis.pictures.readings import Reading, read_size
from vtlab.analysis.sessions.attention import Judged, attention_flags
from vtlab.analysis.sessions.flags import Flag, FlagKind, Review, flag_lines, note_lines, review
from vtlab.analysis.sessions.quality import unfinished_flags
from vtlab.analysis.sessions.stored import SearchSession, by_person
from vtlab.experiments.ladders.ladder_file import Ladder, RungFinder, read_ladders
from vtlab.experiments.sessions.records import ShownRung, TrialRecord
from vtlab.experiments.sessions.session import replay
from vtlab.inference.attention import Beliefs
from vtlab.inference.support import is_above_chance
from vtlab.inference.tolerance_evidence import ToleranceEstimate, ToleranceEvidence
from vtlab.inference.tolerance_scales import ToleranceScale
from vtlab.stimuli.panels import PANEL_PX

# Predicted visibility. An observer who misses most pictures at the first, or at a top rung past the second, is doubted.
_PLAIN = math.log(4)
_LIKELY_SEEN = math.log(1.5)


class NoteKind(enum.Enum):
    """What an image's `note` says."""

    NONE = ""
    FLAGGED = "the observer's answers are flagged, so they support no threshold"
    NO_ERROR = "identical: no setting leaves any error in its crop, so it is no evidence"
    NOT_SHOWN = "not shown"
    INFINITE = "did not reach 75%, up to {top}"
    INFINITE_ABOVE_CHANCE = "did not reach 75%, up to {top}, but was seen above chance there ({right} of {shown} right)"
    SEEN_THROUGHOUT = "seen even at {lowest}, the first setting that leaves any error"
    UNSUPPORTED_INFINITY = "it may never reach 75%, but too few answers at the last setting were wrong to show that"
    UNSUPPORTED = "the answers do not prove that the error of any setting goes unseen, so it needs more trials"
    UNTESTED_CROP = "it is first seen in the crop at {left},{top}, which was not the one shown at {tolerance:g}"


class _Note:
    def __init__(self, kind: NoteKind, **figures: object) -> None:
        self.kind = kind
        self.text = kind.value.format(**figures)


@dataclass(frozen=True)
class ImageTolerance:
    """The `tolerance` at which an observer picks out an image 75% of the time, with its 95% interval.

    It is infinite if the image did not reach 75%, 0 if no error is shown to go unseen, and None if the image was not
    shown, had no error, or the observer's answers are flagged. `ci_low` is then 0 too. `estimate` is the posterior's
    median, which needs no wrong answers.

    `bits_per_pixel` is the image's size at `tolerance`, without a lossless layer, and `bits_low` and `bits_high` are
    its interval. `setting` is the codec's own value there, such as a JPEG quality. An end of its interval is None
    where it lies beyond the settings that were tried. For another codec than vtlab's, `tolerance` is the crop's RMS
    error in code values.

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
    setting: float | None = None
    setting_low: float | None = None
    setting_high: float | None = None
    bits_low: float = 0.0
    bits_high: float = math.inf


class Grounds(NamedTuple):
    """What the choice of a safe tolerance needs to know of one image and observer.

    The image's crops allow any tolerance up to `limit`: that is `ci_low`, or more where they are still without error.
    """

    note_kind: NoteKind
    limit: float
    is_finished: bool
    ladder: Ladder  # of the crop that is seen first
    reading: Reading | None  # None if its answers are no evidence


@dataclass(frozen=True)
class Search:
    """Searches that showed the same thing in the same way."""

    sessions: Sequence[SearchSession]
    ladders: Sequence[Ladder]
    tolerances: Sequence[ImageTolerance]
    flags: Sequence[str]
    notes: Sequence[str]
    grounds: Mapping[ImageTolerance, Grounds]

    @property
    def readings(self) -> list[Reading]:
        return [own.reading for own in self.grounds.values() if own.reading]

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


def _reviews(apart: Mapping[SearchSession, _Answers], study_sessions: int) -> dict[SearchSession, Review]:
    """Of each of one observer's sessions."""
    judged = {session: answers.judged(session) for session, answers in apart.items()}
    return {
        session: review(
            [
                *attention_flags(judged[session], list(judged.values())),
                *_implausible(answers.evidence, judged[session].beliefs),
                *unfinished_flags(session),
            ],
            study_sessions,
        )
        for session, answers in apart.items()
    }


def _note_on_infinity(ladder: Ladder, evidence: ToleranceEvidence, p: int) -> _Note:
    scale = evidence.scales[p]
    shown = evidence.shown[p, scale.strongest]
    right = shown - evidence.wrong[p, scale.strongest]
    kind = NoteKind.INFINITE_ABOVE_CHANCE if is_above_chance(right, shown, evidence.guess) else NoteKind.INFINITE
    return _Note(kind, top=ladder.name_of(-1), right=right, shown=shown)


def _note(estimate: ToleranceEstimate, ladder: Ladder, evidence: ToleranceEvidence, p: int) -> _Note:
    lowest_with_error = ladder.scale.tolerances[ladder.scale.has_error][0]
    if estimate.tolerance == math.inf:
        return _note_on_infinity(ladder, evidence, p)
    if estimate.ci_high <= lowest_with_error:
        return _Note(NoteKind.SEEN_THROUGHOUT, lowest=ladder.name_of(int(ladder.scale.has_error.argmax())))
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


def _by_error_alone(estimate: ToleranceEstimate, scale: ToleranceScale) -> ToleranceEstimate:
    """Rungs without any error are no evidence that an error goes unseen."""
    lowest_with_error = scale.tolerances[scale.has_error][0]
    return estimate._replace(
        tolerance=estimate.tolerance if estimate.tolerance >= lowest_with_error else 0.0,
        ci_low=estimate.ci_low if estimate.ci_low >= lowest_with_error else 0.0,
    )


def _with_settings(cell: ImageTolerance, ladder: Ladder) -> ImageTolerance:
    """The same result in the codec's own setting, and in bits."""
    ends = [ladder.setting(cell.ci_low), ladder.setting(cell.ci_high)]
    low, high = ends if ladder.rungs[0].setting < ladder.rungs[-1].setting else ends[::-1]
    # Sizes need not fall steadily, so the interval takes in all that lie between its ends.
    within = [cell.ci_low, cell.ci_high, *(t for t in ladder.scale.tolerances if cell.ci_low < t < cell.ci_high)]
    bits = np.exp(ladder.log_bits(np.array(within)))
    return dataclasses.replace(
        cell,
        setting=None if cell.tolerance is None else ladder.setting(cell.tolerance),
        setting_low=low,
        setting_high=high,
        bits_low=float(bits.min()) if cell.ci_high < math.inf else 0.0,
        bits_high=float(bits.max()) if cell.ci_low else math.inf,
    )


def _image_tolerances(
    answers: _Answers, reviews: Mapping[SearchSession, Review], group: int
) -> Iterator[tuple[ImageTolerance, Grounds]]:
    """An image with several crops has the tolerance of the one that is seen first."""
    setup = next(iter(reviews)).setup
    is_doubted = any(own.doubts_answers or own.doubts_colours for own in reviews.values())
    is_finished = any(not list(unfinished_flags(session)) for session in reviews)
    evidence = answers.evidence
    estimates, (joint, own_beliefs) = evidence.estimates(), evidence.beliefs()
    crops_of: dict[tuple[str, str], list[int]] = {}
    for p, ladder in enumerate(answers.pictures):
        crops_of.setdefault((ladder.encoder, ladder.image), []).append(p)
    for (encoder, image), crops in crops_of.items():
        with_error = [p for p in crops if evidence.scales[p].has_error.any()]
        total = int(evidence.shown[crops].sum())
        tolerance, ci_low, ci_high, median = None, 0.0, math.inf, None
        note = _Note(NoteKind.NOT_SHOWN if with_error else NoteKind.NO_ERROR)
        first_seen = min(with_error or crops, key=estimates.__getitem__)
        ladder, reading = answers.pictures[first_seen], None
        if total and with_error:
            own = [_by_error_alone(estimates[p], evidence.scales[p]) for p in with_error]
            estimate = ToleranceEstimate(*np.min(own, axis=0).tolist())
            tolerance, ci_low, ci_high, median = estimate
            note = _note(estimate, ladder, evidence, first_seen)
            if is_finished and not is_doubted:
                beliefs = joint[first_seen], own_beliefs[first_seen]
                reading = read_size(setup.observer, ladder, evidence, first_seen, *beliefs)
        limit = min(estimates[p].ci_low for p in crops)
        if is_doubted:
            tolerance, ci_low, limit = None, 0.0, 0.0
            note = _Note(NoteKind.FLAGGED)
        result = ImageTolerance(
            encoder,
            image,
            setup.observer,
            tolerance,
            ci_low,
            ci_high,
            bits_per_pixel=ladder.bits_per_pixel(tolerance) if tolerance else None,
            source=setup.source,
            estimate=median,
            n_correct=total - int(evidence.wrong[crops].sum()),
            n_total=total,
            note=note.text,
            flags=tuple(flag_lines(reviews)),
            group=group,
        )
        yield _with_settings(result, ladder), Grounds(note.kind, limit, is_finished, ladder, reading)


def analyse_search(sessions: Sequence[SearchSession], group: int, study_sessions: int) -> Search:
    """One observer's sessions are joined."""
    ladders = {session: read_ladders(session.folder, session.setup) for session in sessions}
    grounds: dict[ImageTolerance, Grounds] = {}
    reviews: dict[SearchSession, Review] = {}
    for own in by_person(sessions):
        apart = {session: _Answers({session: ladders[session]}) for session in own}
        together = apart[own[0]] if len(own) == 1 else _Answers({session: ladders[session] for session in own})
        own_reviews = _reviews(apart, study_sessions)
        grounds.update(_image_tolerances(together, own_reviews, group))
        reviews |= own_reviews
    all_ladders = [ladder for own_ladders in ladders.values() for ladder in own_ladders]
    return Search(sessions, all_ladders, list(grounds), flag_lines(reviews), note_lines(reviews), grounds)
