"""Reasons to distrust a table: its own flags, and entries that no sighted observer would give."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from vtlab.data.displays import PAPER_DISPLAY
from vtlab.data.subbands import COMPONENTS, REVERSIBLE, Subband
from vtlab.data.tables import Table, flagged, is_on_picture

# Every published observer saw luminance steps of 7 (reversible) and 1 (linear) up to the first frequency,
# saw luminance stripes at all up to the second, and saw colour stripes and LL up to the third.
_COARSE_LUMINANCE_CPD, _LUMINANCE_STRIPES_CPD, _COLOUR_STRIPES_CPD = 8.0, 16.0, 4.0
_PLAIN_REVERSIBLE_STEP, _PLAIN_LINEAR_STEP = 32, 12
_MOST_LISTED = 3


def _coarse(table: Table, component: str, most_cpd: float) -> list[Subband]:
    ppd = table.ppd or PAPER_DISPLAY.ppd
    own = (subband for subband in table.thresholds if subband.component == component)
    return [subband for subband in own if subband.orientation == "LL" or subband.cycles_per_degree(ppd) <= most_cpd]


def implausible(table: Table) -> Iterator[tuple[list[Subband], str]]:
    """Each set of entries that is hard to believe, and why. A picture can hide anything."""
    if is_on_picture(table):
        return
    plain_step = _PLAIN_REVERSIBLE_STEP if table.chain == REVERSIBLE else _PLAIN_LINEAR_STEP
    for component in COMPONENTS:
        most_cpd = _LUMINANCE_STRIPES_CPD if component == "Y" else _COLOUR_STRIPES_CPD
        missed = [s for s in _coarse(table, component, most_cpd) if s.orientation != "HH" and math.isinf(table[s].step)]
        if component == "Y":
            missed += [s for s in _coarse(table, "Y", _COARSE_LUMINANCE_CPD) if table[s].step >= plain_step]
        if missed and component == "Y":
            yield missed, "coarse luminance error was missed, although any sighted person can see it"
        elif missed:
            yield missed, f"coarse {component} error was missed, which suggests inattention or a colour deficit"


def _is_given(reason: str, flags: Iterable[str]) -> bool:
    """Only the reason's subject is compared, since older tables word the rest differently."""
    subject = reason.partition(" was missed")[0]
    return any(subject in flag for flag in flags)


def with_doubts(table: Table) -> Table:
    """Flag what is implausible now, since pooling or conversion may hide the signs."""
    for subbands, reason in implausible(table):
        table = flagged(table, [s for s in subbands if not _is_given(reason, table[s].flags)], reason)
    return table


def table_warnings(table: Table) -> list[str]:
    """For whoever is about to rely on it."""
    flags = list(dict.fromkeys(flag for entry in table.thresholds.values() for flag in entry.flags))
    reasons = [reason for _, reason in implausible(table) if not _is_given(reason, flags)]
    warnings = [f"the table {table.name} is implausible: {reason}" for reason in reasons]
    if flags:
        rows = sum(bool(entry.flags) for entry in table.thresholds.values())
        more = [f"and {len(flags) - _MOST_LISTED} more"] if len(flags) > _MOST_LISTED else []
        listed = "; ".join(flags[:_MOST_LISTED] + more)
        warnings.append(f"the table {table.name} is flagged in {rows} of {len(table.thresholds)} rows ({listed})")
    warnings = [f"{warning}; it may allow error that people see" for warning in warnings]
    if is_on_picture(table):
        warnings.append(
            f"the table {table.name} was measured on a picture ({table.background}), which hides error. "
            "It does not hold for smooth areas, such as a sky. Use a table that was measured on flat grey"
        )
    return warnings
