"""The rows of `thresholds.csv` and `fits.csv`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from vtlab.analysis.subbands import pooling
from vtlab.analysis.subbands.conditions import ConditionResult
from vtlab.analysis.subbands.findings import Findings
from vtlab.data.table_files import table_rows
from vtlab.data.tables import background_name

RESULTS_VERSION = 2


def result_row(result: ConditionResult) -> dict[str, Any]:
    curve, own, fitted = result.fit, result.procedure, result.fitted
    background = result.sessions[0].setup.background
    return {
        "observer": result.observer,
        "session": "; ".join(str(session.folder) for session in result.sessions),
        "source": result.sessions[0].setup.source,
        "subband": result.condition.subband,
        "variance": result.condition.variance,
        "trials": len(result.trials),
        "threshold": own.threshold,
        "real_step": own.real_step,
        "ci_low": own.ci_low,
        "ci_high": own.ci_high,
        "fit_threshold": fitted and fitted.threshold,
        "fit_real_step": fitted and fitted.real_step,
        "fit_ci_low": result.fitted_bounds[0],
        "fit_ci_high": result.fitted_bounds[1],
        "fit_rms_error": curve.threshold,
        **{
            f"fit_{key}": getattr(curve, key)
            for key in ("criterion", "slope", "lapse", "overdispersion", "deviance", "p_value")
        },
        "fit_warning": "; ".join(curve.warnings),
        "note": result.doubt and result.doubt.text,
        "background": background_name(background.in_table if background else None),
        "clipped_trials": result.clipping.trials if background else None,
        "clipped_samples": result.clipping.samples if background else None,
        "version": RESULTS_VERSION,
    }


def threshold_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    """The table, with where each row came from, the spread between observers, and the fit beside it."""
    method = pooling.parse_method(findings.pool)
    for subband, row in zip(findings.table.thresholds, table_rows(findings.table), strict=True):
        steps = findings.observed(subband)
        results = findings.of(subband) if steps else []
        # At several variances there is no one value to set beside the table's.
        comparable = results if len(results) == len(steps) else []
        fits = [result.fitted for result in comparable]
        real_steps = [r.procedure.real_step or (r.fitted.real_step if r.fitted else None) for r in comparable]
        people_low, people_high = pooling.interval_over_observers(steps, method, findings.table.chain) or (None, None)
        yield {
            **row,
            "real_step": pooling.pool_if_known(real_steps, method),
            "fit_threshold": pooling.pool_if_known([f.threshold if f else None for f in fits], method),
            "observers": len(steps),
            "lowest": min(steps, default=None),
            "highest": max(steps, default=None),
            "spread_octaves": pooling.spread_octaves(steps),
            "people_ci_low": people_low,
            "people_ci_high": people_high,
            "filled_from": findings.origin_of(subband),
        }
