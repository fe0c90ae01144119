"""The finding that opens the report on threshold sessions."""

from __future__ import annotations

import math

from vtlab.analysis.reports.document import cell_text
from vtlab.analysis.reports.phrases import flag_warning, observers_of
from vtlab.analysis.subbands.findings import Findings
from vtlab.data.subbands import ALL_SUBBANDS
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
    """`steps` has the threshold of each subband that was measured."""
    finite = [step for step in steps.values() if math.isfinite(step)]
    if not finite:
        return "no step reached the threshold in any subband that was measured."
    lowest, highest = min(finite), max(finite)
    if lowest == highest:
        span = f"the threshold is a step of {_at(lowest, steps)}."
    else:
        span = f"the thresholds run from a step of {_at(lowest, steps)} to a step of {_at(highest, steps)}."
    if infinite := len(steps) - len(finite):
        span += (
            f" In {counted(infinite, 'other subband')}, even the largest step was too hard to see, so the threshold "
            "is infinite."
        )
    return span


def _coverage(measured: int, in_table: int) -> str:
    if measured == len(ALL_SUBBANDS):
        return f"All {measured} subbands were measured."
    sentence = f"The sessions measured {measured} of the {len(ALL_SUBBANDS)} subbands"
    if in_table > measured:
        sentence += f", and the table takes {in_table - measured} more from elsewhere"
    return sentence + "."


def finding(findings: Findings) -> str:
    thresholds = findings.table.thresholds
    steps = {str(subband): entry.step for subband, entry in thresholds.items() if findings.observed(subband)}
    sentences = [f"For {observers_of(findings.sessions)}, {_span(steps)}", _coverage(len(steps), len(thresholds))]
    if (jnd := findings.sessions[0].setup.protocol.jnd) != 1:
        sentences.append(f"These thresholds are for {jnd} JND.")
    if not findings.flags and (doubtful := {r.condition.subband for r in findings.conditions if r.doubt}):
        sentences.append(f"The trials left {counted(len(doubtful), 'subband')} uncertain, as explained below.")
    return " ".join(sentences) + flag_warning(findings.flags)
