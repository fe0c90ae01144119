"""What a session needs of a procedure. A procedure is pure state: it knows no screen and no file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

BISECTION, BAYES = "bisection", "bayes"
PROCEDURES = (BISECTION, BAYES)


class Question(NamedTuple):
    condition: int
    step: float


@dataclass(frozen=True)
class Estimate:
    """A table entry. A Bayesian one also has the step before rounding, and a 95% interval."""

    threshold: float
    real_step: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None


class Procedure(Protocol):
    def ask(self) -> Question | None:
        """The next trial, or None at the end. Asking changes nothing."""

    def tell(self, question: Question, correct: bool) -> None: ...

    def trials_left(self) -> int:
        """At most."""

    def estimates(self) -> list[Estimate | None]:
        """For each condition, or None where it has none yet."""
