"""The methods section of a threshold report."""

from __future__ import annotations

from collections.abc import Iterator

from vtlab.analysis.reports.methods import sessions_paragraph
from vtlab.analysis.sessions.stored import SubbandSession
from vtlab.analysis.subbands import pooling
from vtlab.analysis.subbands.findings import Findings
from vtlab.analysis.subbands.replays import prior_of_analysis
from vtlab.data.subbands import REVERSIBLE
from vtlab.inference.methods import subband_model_methods
from vtlab.visibility.luminance import differ_greatly

_POOLS = {pooling.MINIMUM: "minimum", pooling.MEDIAN: "median", pooling.GEOMETRIC_MEAN: "geometric mean"}


def _model_paragraphs(findings: Findings) -> list[str]:
    """Of each posterior that gave a threshold."""
    paragraphs = []
    for observer in findings.observers:
        if any(result.concluded is not None for result in observer.conditions):
            prior, cautious = prior_of_analysis(observer.sessions)
            paragraphs.append(subband_model_methods(prior, findings.table.chain == REVERSIBLE, cautious))
    return list(dict.fromkeys(paragraphs))


def _analysis_sentences(findings: Findings) -> Iterator[str]:
    curve = findings.conditions[0].fit
    yield (
        f"A {curve.sigmoid.capitalize()} function of the log RMS error was also fitted to each condition on its own, "
        f"with a lapse rate and overdispersion as in Schütt et al. 2016, and read at {curve.criterion:.0%} correct."
    )
    if findings.use_fit:
        yield "The table holds the fitted thresholds and their 95% credible intervals, wherever a fit was possible."
    elif all(session.setup.procedure.is_fitted for session in findings.sessions):
        yield (
            "The table holds each Weibull fit's threshold at 75%, with its 95% credible interval. "
            "Where no curve could be fitted, or the fitted threshold was higher than the answers justified, the table "
            "holds the highest step that they did justify."
        )
    else:
        yield "The table holds the procedure's own thresholds. It uses these fits only for constant stimuli."
        if any(r.concluded is None and not r.sessions[0].setup.procedure.is_fitted for r in findings.conditions):
            yield "Bisection gives no interval, so the table uses the 95% credible interval of any fit read at 75%."
    from_posterior = [result for result in findings.conditions if result.concluded is not None]
    if not all(session.setup.procedure.is_bayesian for result in from_posterior for session in result.sessions):
        yield "Where a bisection lost trials or was joined to another session, a Bayesian posterior gave the threshold."
    if len(findings.sessions) > len(findings.observers):
        yield "Sessions of the same observer were analysed together."
    if any(differ_greatly(s.setup.display.white_cd_m2 for s in observer.sessions) for observer in findings.observers):
        yield "Where their displays differed greatly in luminance, the lower of the two thresholds was taken."
    if findings.filler:
        yield f"Subbands that were not measured were taken from {findings.filler.name} ({findings.filler.source})."
    if len(findings.observers) > 1:
        method = pooling.parse_method(findings.pool)
        pooled_by = _POOLS[method] if isinstance(method, str) else f"percentile {method:g} of a log-normal population"
        yield f"Observers were pooled by the {pooled_by}."
        yield "An infinite threshold was treated as censored, which means that only a lower limit for it was known."
        yield "The interval over observers treats them as a sample of a log-normal population."


def methods_paragraphs(findings: Findings) -> list[str]:
    """One paragraph for each distinct set-up, and then the analysis."""
    by_setup: dict[tuple[str, str], list[SubbandSession]] = {}
    for session in findings.sessions:
        by_setup.setdefault((session.setup.display.describe(), session.setup.methods()), []).append(session)
    return [
        *map(sessions_paragraph, by_setup.values()),
        *_model_paragraphs(findings),
        " ".join(_analysis_sentences(findings)),
    ]
