"""What threshold sessions showed, as the table and the report draw on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from vtlab.analysis.sessions.stored import SubbandSession
from vtlab.analysis.subbands.conditions import ConditionResult
from vtlab.analysis.subbands.observers import ObserverResults
from vtlab.data.errors import InputError
from vtlab.data.subbands import Subband, parse_subband
from vtlab.data.tables import Table


@dataclass(frozen=True)
class Findings:
    """`flags` are reasons to distrust the table. `notes` are what else a reader should know."""

    table: Table
    observers: Sequence[ObserverResults]
    flags: Sequence[str]
    notes: Sequence[str]
    pool: str
    use_fit: bool
    filler: Table | None
    options: Sequence[str]  # of the command that would pool, fit and fill in the same way

    @property
    def sessions(self) -> list[SubbandSession]:
        return [session for observer in self.observers for session in observer.sessions]

    @property
    def conditions(self) -> list[ConditionResult]:
        return [result for observer in self.observers for result in observer.conditions]

    def observed(self, subband: Subband) -> list[float]:
        return [observer.table[subband].step for observer in self.observers if subband in observer.table.thresholds]

    def origin_of(self, subband: Subband) -> str | None:
        """Where a row that was not measured came from."""
        if self.observed(subband):
            return None
        if any(str(subband) in session.setup.unshown for session in self.sessions):
            return "the previous JND"
        return self.filler.name if self.filler else None

    def of(self, subband: str | Subband) -> list[ConditionResult]:
        results = [result for result in self.conditions if parse_subband(subband) in result.condition.subbands]
        if not results:
            raise InputError(f"{subband} was not measured in these sessions. Choose another subband.")
        return results
