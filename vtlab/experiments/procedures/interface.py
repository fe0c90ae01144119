"""What a threshold session needs of a procedure. A procedure is pure state: it knows no screen and no file."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from vtlab.data.errors import InputError
from vtlab.inference.error_scales import OCTAVE, Condition, ErrorScale, error_scale
from vtlab.inference.priors import Prior, published_prior
from vtlab.inference.subband_evidence import Estimate, SubbandEvidence

_BACKGROUND_SPREAD = OCTAVE


class Question(NamedTuple):
    condition: int
    step: float


def require_planned(logged: Question, due: Question | None) -> None:
    if due is None or due.condition != logged.condition or not math.isclose(due.step, logged.step, rel_tol=1e-2):
        raise InputError("the log has a different trial here than the session planned. Restore the log from a copy.")


class Procedure(Protocol):
    @property
    def evidence(self) -> SubbandEvidence | None:
        """The posterior of the answers so far, if the procedure keeps one."""

    def ask(self) -> Question | None:
        """The next trial, or None at the end. Asking changes nothing."""

    def tell(self, question: Question, correct: bool) -> None: ...

    def trials_left(self) -> int:
        """At most."""

    def estimates(self) -> list[Estimate | None]:
        """For each condition, or None where it has none yet."""


@dataclass(frozen=True)
class Measured:
    """What a procedure measures: some conditions of one chain, at `ppd` pixels per degree."""

    conditions: Sequence[Condition]
    chain: str
    dead_zone: tuple[float, float]
    ppd: float
    has_background: bool = False  # other than the grey 128 on which the priors were measured

    @property
    def scales(self) -> list[ErrorScale]:
        return [error_scale(condition, self.chain, self.dead_zone) for condition in self.conditions]

    def fitted_prior(self, prior: Prior) -> Prior:
        """A background moves each threshold by an unknown amount. No model is assumed, so the prior only widens."""
        return prior._replace(spreads=np.hypot(prior.spreads, _BACKGROUND_SPREAD)) if self.has_background else prior

    def new_evidence(self, prior: Prior | None, cautious: bool = True) -> SubbandEvidence:
        return SubbandEvidence(self.scales, [condition.subbands[0] for condition in self.conditions], prior, cautious)


class ProcedureSettings(abc.ABC):
    """Each procedure has a dataclass of this kind. Its fields are named like the protocol's keys that it uses."""

    name: ClassVar[str]
    is_bayesian: ClassVar[bool]  # if so, its entries are a posterior's, and it spends trials on testing attention
    is_fitted: ClassVar[bool] = False  # if so, its entries come from a curve that is fitted to each condition
    keys_without_it: ClassVar[str]  # the refusal of a protocol that has its keys, for another procedure

    @abc.abstractmethod
    def start(self, measured: Measured) -> Procedure: ...

    @abc.abstractmethod
    def fewest_trials(self, condition_count: int) -> int: ...

    @abc.abstractmethod
    def methods(self, measured: Measured) -> str:
        """Its part of a paper's methods section."""

    def check(self, measured: Measured) -> None:  # noqa: B027 (most have nothing to check)
        """Refuse settings that cannot measure these conditions."""

    def prior_of(self, measured: Measured) -> Prior | None:
        """What a posterior of its trials starts from. None is flat."""
        return measured.fitted_prior(published_prior(measured.chain, measured.conditions, measured.ppd))
