"""What threshold sessions showed, as the table and the report draw on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from vtlab.analysis.stored_sessions import ConditionResult, StoredSession
from vtlab.data.errors import InputError
from vtlab.data.subbands import Subband, parse_subband
from vtlab.data.tables import Table

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class Findings:
    """All that the report draws on."""

    table: Table
    sessions: Sequence[StoredSession]
    session_tables: Sequence[Table]
    conditions: Sequence[ConditionResult]
    warnings: Sequence[str]
    pool: str
    use_fit: bool
    filler: Table | None

    def observed(self, subband: Subband) -> list[float]:
        return [table[subband].step for table in self.session_tables if subband in table.thresholds]

    def origin_of(self, subband: Subband) -> str | None:
        """Where a row that was not measured came from."""
        if self.observed(subband):
            return None
        if any(str(subband) in session.setup.never_seen for session in self.sessions):
            return "the previous JND"
        return self.filler.name if self.filler else None

    def of(self, subband: str | Subband) -> list[ConditionResult]:
        found = [result for result in self.conditions if parse_subband(subband) in result.condition.subbands]
        if not found:
            raise InputError(f"{subband} was not measured in these sessions. Choose another subband.")
        return found
