"""The settings of a threshold session, which shows the error of single subbands on grey."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, ClassVar

from vtlab.chain.chains import CHAINS
from vtlab.data.errors import InputError, choose
from vtlab.data.subbands import CHAIN_NAMES, REVERSIBLE
from vtlab.data.tables import STANDARD_DEAD_ZONE
from vtlab.experiments.procedures.bayes import BayesSettings
from vtlab.experiments.procedures.bisection import BisectionSettings
from vtlab.experiments.procedures.constant import ConstantSettings
from vtlab.experiments.procedures.interface import Measured, ProcedureSettings, Question
from vtlab.experiments.sessions.backgrounds import Background
from vtlab.experiments.sessions.records import ShownPattern
from vtlab.experiments.sessions.setup import NOTHING_TO_SHOW, Setup
from vtlab.inference.error_scales import TOP_STEP, Condition
from vtlab.inference.priors import EarlierObserver, Prior

PROCEDURES: dict[str, Any] = {
    settings.name: settings for settings in (BisectionSettings, BayesSettings, ConstantSettings)
}


def procedure_keys(name: str) -> list[str]:
    return [field.name for field in dataclasses.fields(PROCEDURES[name])]


@dataclass(frozen=True, kw_only=True)
class SubbandSetup(Setup):
    description: ClassVar[str] = "threshold session"
    command: ClassVar[str] = "vtlab run"
    shown_things: ClassVar[str] = "panels"

    chain: str = REVERSIBLE
    procedure_name: str = BisectionSettings.name
    xi: float = STANDARD_DEAD_ZONE[0]
    delta: float = STANDARD_DEAD_ZONE[1]
    conditions: tuple[Condition, ...] = ()
    unshown: tuple[str, ...] = ()  # subbands that were asked for, but whose previous JND is already infinite
    unshown_flags: tuple[str, ...] = ()  # reasons to distrust that
    earlier_observers: tuple[EarlierObserver, ...] = ()
    background: Background | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "chain", choose(self.chain, CHAIN_NAMES, "chain"))
        object.__setattr__(self, "procedure_name", choose(self.procedure_name, PROCEDURES, "procedure"))
        super().__post_init__()
        if not self.conditions:
            raise InputError(NOTHING_TO_SHOW)
        if any(len(earlier.levels) != len(self.conditions) for earlier in self.earlier_observers):
            raise InputError("a prior does not match the session's conditions. Restore the file from a copy.")

    @property
    def shown_type(self) -> type[ShownPattern]:
        return ShownPattern

    @property
    def dead_zone(self) -> tuple[float, float]:
        return self.xi, self.delta

    @property
    def measured(self) -> Measured:
        return Measured(self.conditions, self.chain, self.dead_zone, self.display.ppd, self.background is not None)

    @property
    def blank_grey(self) -> int:
        return self.background.grey if self.background else super().blank_grey

    @property
    def is_on_picture(self) -> bool:
        return bool(self.background and self.background.is_picture)

    @functools.cached_property
    def procedure(self) -> ProcedureSettings:
        values = {**vars(self.protocol), "earlier_observers": self.earlier_observers, "seed": self.seed}
        return PROCEDURES[self.procedure_name](**{key: values[key] for key in procedure_keys(self.procedure_name)})

    def used_keys(self) -> set[str]:
        stimuli = {"variances", "variance_table", "pool_hl_lh", "jnd", "previous_table", "background"}
        return super().used_keys() | stimuli | set(procedure_keys(self.procedure_name))

    def prior(self) -> Prior | None:
        return self.procedure.prior_of(self.measured)

    def question(self, shown: ShownPattern) -> Question:
        """What a logged main trial asked."""
        index = (shown.condition or 0) - 1
        subbands = self.conditions[index].subbands if 0 <= index < len(self.conditions) else ()
        if (
            shown.subband.lower() not in (str(subband).lower() for subband in subbands)
            or not 0 < shown.step <= TOP_STEP
        ):
            raise InputError(
                "the condition, subband or step is not one of this session's. Restore the log from a copy."
            )
        return Question(index, shown.step)

    def _variance_words(self) -> str:
        if self.protocol.variances:
            return f"variances of {', '.join(f'{value:g}' for value in self.protocol.variances)}"
        return "the variances in the protocol's table" if self.protocol.variance_table else "the published variances"

    def methods(self) -> str:
        protocol = self.protocol
        quantizer = "" if self.dead_zone == STANDARD_DEAD_ZONE else f" (ξ = {self.xi:g}, δ = {self.delta:g})"
        grey = " in which the panels stayed grey" if protocol.grey_blank else ""
        references = "held no error" if self.background else "were flat grey"
        if protocol.jnd > 1:
            references = f"carried the error of {protocol.jnd - 1} JND"
        sentences = [
            f"Each three-alternative forced-choice trial had three 512×512 panels, {protocol.gap} pixels apart on a "
            f"surround of code value {protocol.surround}, for up to {protocol.view_seconds:g} s, after a blank of "
            f"{protocol.blank_seconds:g} s{grey}.",
            f"One held the dead-zone quantization error{quantizer} of a random code-block with "
            f"{self._variance_words()}, synthesised through the {CHAINS[self.chain].description}; "
            f"the others {references}.",
        ]
        if self.background:
            part = "the centre of " if self.is_on_picture else ""
            sentences.append(f"All three showed {part}{self.background.name} as their background.")
        if protocol.pool_hl_lh:
            sentences.append("HL and LH were pooled.")
        return " ".join([*sentences, self.procedure.methods(self.measured)])
