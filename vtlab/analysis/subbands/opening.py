"""The finding that opens the report on threshold sessions."""

from __future__ import annotations

import math
from collections.abc import Iterator

from vtlab.analysis.reports.document import cell_text
from vtlab.analysis.reports.phrases import flag_warning, observers_of
from vtlab.analysis.subbands.findings import Findings
from vtlab.data.subbands import ALL_SUBBANDS, Subband
from vtlab.data.text import counted
from vtlab.inference.psychometric import CRITERION


def table_criterion(findings: Findings) -> float:
    """The share of right answers that the table's thresholds are for."""
    return findings.conditions[0].fit.criterion if findings.use_fit else CRITERION


def _at(step: float, steps: dict[str, float]) -> str:
    names = [name for name, own in steps.items() if own == step]
    where = " and ".join(names) if len(names) <= 2 else counted(len(names), "subband")
    return f"{cell_text(step)} (in {where})"


def _span(steps: dict[str, float]) -> str:
    """`steps` has the threshold of each subband that was measured well."""
    finite = [step for step in steps.values() if math.isfinite(step)]
    if not steps:
        return "no threshold is well known."
    if not finite:
        span = f"the threshold is infinite in {counted(len(steps), 'subband')}."
    elif min(finite) == max(finite):
        span = f"the threshold is a step of {_at(finite[0], steps)}."
    else:
        span = f"the thresholds run from a step of {_at(min(finite), steps)} to a step of {_at(max(finite), steps)}."
    if finite and (infinite := len(steps) - len(finite)):
        span += f" In {counted(infinite, 'other subband')}, the threshold is infinite."
    return span


def _is_uncertain(findings: Findings, subband: Subband) -> bool:
    """Its entry is a limit or a stand-in."""
    lacks_fit = table_criterion(findings) != CRITERION and any(not one.fitted for one in findings.of(subband))
    return lacks_fit or any(result.doubt for result in findings.of(subband))


def _conditions(findings: Findings) -> Iterator[str]:
    """What the thresholds are for, where that is not the usual."""
    protocol = findings.sessions[0].setup.protocol
    if len(findings.observers) > 1:
        yield f"The observers were pooled by {findings.pool}, and each one's own thresholds are listed below."
    if (criterion := table_criterion(findings)) != CRITERION:
        yield f"These thresholds are for {criterion:.0%} correct."
    if protocol.jnd != 1:
        yield f"These thresholds are for {protocol.jnd} JND."
    if any(entry.slope for subband, entry in findings.table.thresholds.items() if findings.observed(subband)):
        yield "They rise with the pattern's variance, and these values are for a variance of 0."


def _coverage(measured: int, in_table: int) -> str:
    if measured == len(ALL_SUBBANDS):
        return f"All {measured} subbands were measured."
    sentence = f"The sessions measured {measured} of the {len(ALL_SUBBANDS)} subbands"
    if in_table > measured:
        sentence += f", and the table takes {in_table - measured} more from elsewhere"
    return sentence + "."


def finding(findings: Findings) -> str:
    thresholds = findings.table.thresholds
    measured = [subband for subband in thresholds if findings.observed(subband)]
    steps = {str(subband): thresholds[subband].step for subband in measured if not _is_uncertain(findings, subband)}
    sentences = [f"For {observers_of(findings.sessions)}, {_span(steps)}"]
    if math.inf in steps.values() and len(findings.observers) == 1:
        sentences.append("That means that even the largest step was too hard to see.")
    if uncertain := len(measured) - len(steps):
        sentences.append(f"The trials left {counted(uncertain, 'subband')} uncertain, as explained below.")
    sentences += [*_conditions(findings), _coverage(len(measured), len(thresholds))]
    return " ".join(sentences) + flag_warning(findings.flags)
