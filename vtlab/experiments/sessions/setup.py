"""What every session has, fixed before its first trial. Each experiment extends it with its own settings."""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import ClassVar

from vtlab.data.displays import Display
from vtlab.data.errors import InputError
from vtlab.data.settings import check_range
from vtlab.data.tables import SELF_MEASURED
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.records import ShownPatch, ShownPattern
from vtlab.stimuli.panels import GREY

SEED_LIMIT = 10**9  # a spreadsheet keeps nine digits as they are
NOTHING_TO_SHOW = "the session has nothing to show. Name some subbands, or images and encoders."
_LONGEST_NAME = 200
# These keys of a protocol serve every session. A rehearsal takes the screen's too, since it stands in for a real one.
_COMMON_KEYS = {
    *("view_seconds", "blank_seconds", "grey_blank", "surround", "gap", "screen", "allow_gamma_ramp"),
    *("practice_trials", "warm_up_trials", "catch_every", "break_every"),
    *("answer_keys", "continue_key", "font", "texts", "consent", "completion_url"),
}


@dataclass(frozen=True)
class Presentation:
    """How a trial is laid out. `view_seconds` is the default limit on a picture's time."""

    name: str
    panels: int
    flickers: bool
    view_seconds: float | None


THREE_PANELS = Presentation("3afc", panels=3, flickers=False, view_seconds=None)
FLICKER = Presentation("flicker", panels=2, flickers=True, view_seconds=4.0)
PRESENTATIONS = {presentation.name: presentation for presentation in (THREE_PANELS, FLICKER)}


@dataclass(frozen=True)
class Named:
    """An input that the session depends on."""

    name: str
    checksum: str


@dataclass(frozen=True, kw_only=True)
class Setup(abc.ABC):
    description: ClassVar[str]  # as in "it holds a ..."
    command: ClassVar[str]
    shown_things: ClassVar[str]  # as in "you will see three ..."

    observer: str
    display: Display
    protocol: Protocol
    seed: int
    simulated_from: Named | None = None
    is_varied: bool = False  # the simulated observer is one of many, who differ from the table
    presentation: Presentation = THREE_PANELS

    def __post_init__(self) -> None:
        object.__setattr__(self, "observer", self.observer.strip())
        check_range("seed", self.seed, 0, 2**53)
        if not 0 < len(self.observer) <= _LONGEST_NAME or any(character < " " for character in self.observer):
            raise InputError("the observer's name is empty, very long or has a line break. Give a short ID.")

    @property
    @abc.abstractmethod
    def shown_type(self) -> type[ShownPattern | ShownPatch]:
        """What its log says of each trial."""

    @property
    def source(self) -> str:
        if self.simulated_from:
            return "simulated"
        return SELF_MEASURED if self.display.is_self_measured else "measured"

    @property
    def alternatives(self) -> int:
        return self.presentation.panels

    @property
    def blank_grey(self) -> int:
        """Of the panels between trials, if the protocol keeps them grey."""
        return GREY

    def used_keys(self) -> set[str]:
        """The keys of its protocol that have any effect."""
        return _COMMON_KEYS | ({"simulated_slope", "simulated_lapse"} if self.simulated_from else set())

    @abc.abstractmethod
    def methods(self) -> str:
        """What was shown and how it was chosen, for a paper's methods section."""
