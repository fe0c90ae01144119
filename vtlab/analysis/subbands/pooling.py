"""Combining several observers' tables into one. An infinite threshold is censored: it is 128 or more."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special, stats

from vtlab.chain.models import CoefficientModel
from vtlab.data.displays import SAME_PPD
from vtlab.data.errors import InputError
from vtlab.data.subbands import ALL_SUBBANDS, REVERSIBLE, Subband
from vtlab.data.table_files import published_variances
from vtlab.data.tables import Table, Threshold, background_name, flagged, weakest_source
from vtlab.inference.error_scales import TOP_STEP
from vtlab.inference.support import INTERVAL_TAIL
from vtlab.visibility.luminance import differ_greatly
from vtlab.visibility.plausibility import with_doubts

MINIMUM, MEDIAN, GEOMETRIC_MEAN = "minimum", "median", "geomean"
_ALIASES = {"min": MINIMUM, "geometric-mean": GEOMETRIC_MEAN, "geometric": GEOMETRIC_MEAN}
_LEAST_STEP = 1e-3
_LOG_ERROR_OF_A_STEP = 0.2 * math.log(2)  # so people who happen to tie still leave an interval
_LEAST_LOG_SPREAD = 0.05  # keeps the likelihood finite where all the finite steps are equal


def parse_method(method: str) -> str | float:
    """A method's name, or the percentile that a name like `p10` asks for."""
    name = _ALIASES.get(method.lower(), method.lower())
    if name in (MINIMUM, MEDIAN, GEOMETRIC_MEAN):
        return name
    if (match := re.fullmatch(r"p([0-9]{1,2}(\.[0-9]+)?)", name)) and float(match.group(1)) > 0:
        return float(match.group(1))
    raise InputError(f"'{method}' is not a way to pool. Use minimum, median, geomean, or a percentile like p10.")


def _log_normal(steps: np.ndarray) -> tuple[float, float]:
    """The mean and deviation of log steps, by maximum likelihood with the infinite ones censored."""
    logs = np.log(steps[np.isfinite(steps)])
    censored = int(np.isinf(steps).sum())
    if not censored:
        return float(logs.mean()), float(logs.std())
    top = max(math.log(TOP_STEP), logs.max())

    def cost(values: np.ndarray) -> float:
        mean, spread = values[0], _LEAST_LOG_SPREAD + math.exp(values[1])
        seen = np.sum(0.5 * ((logs - mean) / spread) ** 2 + math.log(spread))
        return float(seen - censored * special.log_ndtr((mean - top) / spread))

    mean, log_spread = optimize.minimize(cost, np.array([logs.mean(), 0.0]), method="Nelder-Mead").x
    return float(mean), _LEAST_LOG_SPREAD + math.exp(log_spread)


def pool_steps(values: Sequence[float], method: str | float) -> float:
    steps = np.sort(np.maximum(values, 1e-6))
    if method == MINIMUM or math.isinf(steps[0]) or len(steps) == 1:
        return float(steps[0])
    if method == MEDIAN:
        lower, upper = steps[(len(steps) - 1) // 2], steps[len(steps) // 2]
        return float(lower if math.isinf(upper) else math.sqrt(lower * upper))
    mean, spread = _log_normal(steps)
    if not isinstance(method, str):
        mean += special.ndtri(method / 100) * spread * math.sqrt(len(steps) / (len(steps) - 1))
    return math.inf if mean >= math.log(max(TOP_STEP, steps[np.isfinite(steps)].max() + 1)) else math.exp(mean)


def interval_over_observers(steps: Sequence[float], method: str | float, chain: str) -> tuple[float, float] | None:
    """The 95% interval of what `method` would give for all people, of whom these are a log-normal sample.

    The lowest of n people stands for the share 1/(n + 1). It needs two finite steps.
    """
    values, count = np.array(steps), len(steps)
    if np.isfinite(values).sum() < 2:
        return None
    share = 1 / (count + 1) if method == MINIMUM else 0.5 if isinstance(method, str) else method / 100
    mean, spread = _log_normal(values)
    spread = max(spread, _LOG_ERROR_OF_A_STEP)
    # The noncentral t gives the exact interval of a normal quantile.
    factors = stats.nct.ppf([INTERVAL_TAIL, 1 - INTERVAL_TAIL], count - 1, special.ndtri(share) * math.sqrt(count))
    low, high = mean + factors * spread / math.sqrt(count - 1)
    top = math.log(TOP_STEP)
    low, high = max(_LEAST_STEP, math.exp(min(low, top))), math.exp(high) if high < top else math.inf
    if chain == REVERSIBLE:  # whole steps are rounded outward
        return max(1.0, float(np.floor(low + 1e-9))), max(1.0, float(np.ceil(high - 1e-9)))
    return low, high


def pool_if_known(values: Sequence[float | None], method: str | float) -> float | None:
    known = [value for value in values if value is not None]
    return pool_steps(known, method) if known and len(known) == len(values) else None


def _pool_entries(subband: Subband, entries: Sequence[Threshold], method: str | float, chain: str) -> Threshold:
    integer = chain == REVERSIBLE

    def pooled(values: Sequence[float | None]) -> float | None:
        if (step := pool_if_known(values, method)) is None:
            return None
        return max(1.0, math.floor(step + 1e-9)) if integer and method != MINIMUM and math.isfinite(step) else step

    slopes = [entry.slope for entry in entries if math.isfinite(entry.step)] or [0.0]
    variances = [entry.variance for entry in entries if entry.variance]
    steps = [entry.step for entry in entries]
    low = pooled([entry.ci_low for entry in entries])
    step = pooled(steps) or math.inf
    if method not in (MINIMUM, MEDIAN) and step not in steps:  # a fitted population reaches where nobody was tested
        variance = min(variances, default=published_variances(chain)[subband])
        step = min(step, max(min(steps), CoefficientModel.of(subband.orientation, variance, integer).guard))
    high = pooled([entry.ci_high for entry in entries])
    # The minimum speaks only of these observers. Any other pool stands for people, so its interval must cover them too.
    if method != MINIMUM and (over_people := interval_over_observers(steps, method, chain)):
        people_low, people_high = over_people
        low, high = min(people_low, low or math.inf), max(people_high, high or 0, step)
    elif method != MINIMUM and low is not None:  # too few finite steps to say how people differ
        low = min(entry.ci_low or low for entry in entries)
    return Threshold(
        step=step,
        slope=float(np.median(slopes)) if method in (MEDIAN, GEOMETRIC_MEAN) else min(slopes),
        variance=min(variances, default=None),
        ci_low=low if low is None or len(entries) == 1 else min(low, step),
        ci_high=high,
        trials=sum(entry.trials or 0 for entry in entries) or None,
        flags=tuple(flag for entry in entries for flag in entry.flags),
    )


def check_comparable(tables: Sequence[Table]) -> None:
    first = tables[0]
    for other in tables[1:]:
        if (other.chain, other.dead_zone) != (first.chain, first.dead_zone):
            what = f"chains ({first.chain}, {other.chain})" if other.chain != first.chain else "dead zones"
            raise InputError(f"{first.name} and {other.name} are of different {what}. Use them separately.")
    stated = sorted((table.ppd, table.name) for table in tables if table.ppd)
    if stated and stated[-1][0] / stated[0][0] > 1 + SAME_PPD:
        raise InputError(
            f"{stated[0][1]} and {stated[-1][1]} are for different viewing conditions ({stated[0][0]:.1f} and "
            f"{stated[-1][0]:.1f} pixels per degree). Convert one table with 'vtlab table predict', then combine "
            "them with 'vtlab table pool' or --fill-from."
        )


def _with_luminance_of(parts: Sequence[Table], combined: Table) -> Table:
    """It takes the dimmest white, since its thresholds may be too high for any brighter one."""
    dimmest = min((part.white_cd_m2 for part in parts if part.white_cd_m2), default=None)
    combined = dataclasses.replace(combined, white_cd_m2=dimmest)
    if whites := differ_greatly(part.white_cd_m2 for part in parts):
        flag = "it joins thresholds from displays with whites of {:g} and {:g} cd/m²".format(*whites)
        return flagged(combined, combined.thresholds, flag)
    return combined


def pool_tables(tables: Sequence[Table], method: str = MINIMUM) -> Table:
    """Each subband pools the tables that have it."""
    check_comparable(tables)
    if len(names := dict.fromkeys(background_name(table.background) for table in tables)) > 1:
        raise InputError(
            f"these tables were measured on different backgrounds ({', '.join(names)}). Use them separately."
        )
    way = parse_method(method)
    first = tables[0]
    tables = [with_doubts(table) for table in tables]
    if not isinstance(way, str) and len(tables) < 2:
        raise InputError("a percentile needs at least two observers. Add more, or pool by minimum.")
    thresholds = {
        subband: _pool_entries(subband, entries, way, first.chain)
        for subband in ALL_SUBBANDS
        if (entries := [table.thresholds[subband] for table in tables if subband in table.thresholds])
    }
    ppd = next((table.ppd for table in tables if table.ppd), None)
    source = weakest_source(table.source for table in tables)
    pooled = Table(thresholds, "pooled", first.chain, source, ppd, first.dead_zone, background=first.background)
    return _with_luminance_of(tables, pooled)


def spread_octaves(steps: Sequence[float]) -> float | None:
    """The deviation between observers of log2 threshold, or None with fewer than two finite ones."""
    if np.isfinite(steps).sum() < 2:
        return None
    return _log_normal(np.array(steps))[1] * math.sqrt(len(steps) / (len(steps) - 1)) / math.log(2)
