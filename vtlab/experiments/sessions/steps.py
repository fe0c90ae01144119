"""What a session asks a screen to show, and what the screen replies."""

from __future__ import annotations

from dataclasses import dataclass

from vtlab.experiments.sessions.records import Answer
from vtlab.experiments.sessions.sittings import ScreenChecks
from vtlab.experiments.sessions.trials import Trial


@dataclass(frozen=True)
class PixelPattern:
    """The one-pixel pattern was judged uneven last time, so the operator must judge it again."""


@dataclass(frozen=True)
class Instructions:
    """The reply to this step starts the sitting."""


@dataclass(frozen=True)
class Notice:
    """A text to read before going on. `name` is one of the protocol's `Texts`."""

    name: str


@dataclass(frozen=True)
class Feedback:
    correct: bool


@dataclass(frozen=True)
class Farewell:
    """The session is complete."""


@dataclass(frozen=True)
class Interruption:
    """The trial may not have been in view, so it has no answer."""


Page = PixelPattern | Instructions | Notice | Trial | Feedback | Farewell
# A trial takes an answer or an interruption. The pattern and the instructions take the screen's checks, if it has any.
Reply = Answer | Interruption | ScreenChecks | None


@dataclass(frozen=True)
class Progress:
    done: int
    total: int
    seconds_left: float


@dataclass(frozen=True)
class Step:
    """No other step has the same `key`, even after a restart, and even if it shows the same trial again."""

    key: str
    page: Page
    progress: Progress
