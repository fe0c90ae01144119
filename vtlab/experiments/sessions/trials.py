"""A trial, and what a session needs of the design that makes its trials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from vtlab.data.subbands import Subband
from vtlab.experiments.sessions.practice import Grade
from vtlab.experiments.sessions.records import ShownPatch, ShownPattern, TrialRecord
from vtlab.inference.error_scales import Condition


class Pattern(NamedTuple):
    condition: Condition
    subband: Subband
    step: float


@dataclass(frozen=True)
class Content:
    """What a trial shows. `render` gives the odd panel and the reference; `logged` goes into its row."""

    render: Callable[[], tuple[np.ndarray, np.ndarray]]
    logged: ShownPattern | ShownPatch
    pattern: Pattern | None = None
    checksum: str | None = None  # of its panels, where that is known without making them


@dataclass(frozen=True)
class Trial:
    kind: str
    seed: int
    target: int  # the odd panel, from 1 at the left
    content: Content


class Design(Protocol):
    """An experiment's choice of trials."""

    def next(self, seed: int) -> Content | None:
        """The next main trial, or None at the end. Asking changes nothing."""

    def easy(self, seed: int, grade: Grade) -> Content:
        """A practice trial."""

    def catch(self, seed: int) -> Content:
        """A trial that an attentive observer gets right."""

    def store(self, folder: Path) -> None:
        """Put beside the log whatever the analysis needs and could not make again."""

    def tell(self, record: TrialRecord[Any]) -> None:
        """The result of a main trial."""

    def trials_left(self) -> int: ...
