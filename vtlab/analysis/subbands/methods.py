"""The methods section of a threshold report."""

from __future__ import annotations

from collections.abc import Iterator

from vtlab.analysis.reports.methods import sessions_paragraph
from vtlab.analysis.sessions.stored import SubbandSession
from vtlab.analysis.subbands import pooling
from vtlab.analysis.subbands.findings import Findings

_POOLS = {pooling.MINIMUM: "minimum", pooling.MEDIAN: "median", pooling.GEOMETRIC_MEAN: "geometric mean"}


def _analysis_sentences(findings: Findings) -> Iterator[str]:
    curve = findings.conditions[0].fit
    yield (
        f"A {curve.sigmoid.capitalize()} function of the log RMS error, with lapse rate and overdispersion, was fitted "
        f"to each condition, and read at {curve.criterion:.0%} correct."
    )
    if findings.use_fit:
        yield "The table holds the fitted thresholds where the trials fixed one."
    else:
        yield "The table holds the procedure's own thresholds."
    yield "Intervals are 95% credible intervals: the Bayesian procedure's where its threshold is used, else the fit's."
    yield "A Bayesian entry is no higher than its subband's own wrong answers support."
    from_posterior = [result for result in findings.conditions if result.concluded is not None]
    if not all(session.setup.procedure.is_bayesian for result in from_posterior for session in result.sessions):
        yield "Where a bisection lost trials or was joined to another session, a Bayesian posterior gave the threshold."
    if len(findings.sessions) > len(findings.observers):
        yield "One observer's sessions were joined."
    if len(findings.observers) > 1:
        method = pooling.parse_method(findings.pool)
        pooled_by = _POOLS[method] if isinstance(method, str) else f"percentile {method:g} of a log-normal population"
        yield f"Observers were pooled by the {pooled_by}, with infinite thresholds censored."


def methods_paragraphs(findings: Findings) -> list[str]:
    """One paragraph for each distinct set-up, and one on the analysis."""
    by_setup: dict[tuple[str, str], list[SubbandSession]] = {}
    for session in findings.sessions:
        by_setup.setdefault((session.setup.display.describe(), session.setup.methods()), []).append(session)
    return [*map(sessions_paragraph, by_setup.values()), " ".join(_analysis_sentences(findings))]
