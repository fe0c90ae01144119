"""What earlier observers suggest about a new one, before any trial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vtlab.data.displays import SAME_PPD
from vtlab.data.subbands import REVERSIBLE
from vtlab.data.table_files import PUBLISHED_OBSERVERS, load_table, stimulus_variance
from vtlab.data.tables import Table
from vtlab.inference.error_scales import OCTAVE, Condition, error_scale
from vtlab.visibility.viewing_conditions import convert

# An infinite threshold says only that it lies above the strongest stimulus.
_INFINITY_MARGIN = 1.5 * OCTAVE
# A threshold of 1 says only that step 2 was seen, whose error is 0.71. A little below that is assumed.
_EXACT_LEVEL = -0.7 * OCTAVE
# A further JND adds about a quarter to the step, and so to the error, in the Arizona tables.
_FURTHER_JND = math.log(0.25)
_SPREAD_SHARE = 0.7  # of the observers' deviation, which the heavy tails of the scatter make up

Levels = tuple[float | None, ...]


@dataclass(frozen=True)
class EarlierObserver:
    """A table that serves as a prior: the log RMS error at its threshold in each condition that it has."""

    name: str
    checksum: str
    source: str
    levels: tuple[float | None, ...]


class Prior(NamedTuple):
    """For each condition, the expected level, and how far observers differ there beyond their sensitivity.

    `outlier_share` of the prior is flat. From one wavelet level to the next, an observer's departure from
    the centres changes by about one of the `drifts`, each as likely as the others until trials choose.
    """

    centres: np.ndarray
    spreads: np.ndarray
    outlier_share: float = 0.03
    drifts: tuple[float, ...] = (0.0, 0.0, 0.0, 0.3 * OCTAVE)


def published_tables(chain: str) -> list[Table]:
    """No linear 5/3 table has been published, so that chain borrows the 9/7 one."""
    return [load_table(name) for name in (PUBLISHED_OBSERVERS if chain == REVERSIBLE else ["arizona97"])]


def _level(table: Table, condition: Condition, same_jnd: bool) -> float | None:
    subband = condition.subbands[0]
    if subband not in table.thresholds:
        return None
    threshold = table[subband].step + table[subband].slope * condition.variance
    reference_step = condition.reference_step if same_jnd and threshold > condition.reference_step else 0.0
    measured_in = Condition(condition.subband, stimulus_variance(table, subband), reference_step)
    scale = error_scale(measured_in, table.chain, table.dead_zone)
    level = min(scale.level_at_threshold(threshold), scale.top_level + _INFINITY_MARGIN)
    if scale.model.integer and threshold < 2:
        level = _EXACT_LEVEL
    return round(level + (_FURTHER_JND if condition.reference_step > reference_step else 0), 6)


def expected_levels(table: Table, conditions: Sequence[Condition], ppd: float | None, same_jnd: bool = False) -> Levels:
    """An earlier observer's level in each condition, predicted for `ppd` pixels per degree.

    The table is of 1 JND, or with `same_jnd` of as many as the conditions are.
    """
    if ppd and table.ppd and abs(ppd / table.ppd - 1) > SAME_PPD:
        table = convert(table, ppd, partly=True)
    return tuple(_level(table, condition, same_jnd) for condition in conditions)


def prior_from(observers: Sequence[Levels], otherwise: Prior | None = None) -> Prior:
    """A condition that no observer has takes the values of `otherwise`."""
    levels = np.ma.masked_invalid(np.array(observers, float))
    centres = levels.mean(axis=0)
    sensitivities = (levels - centres).mean(axis=1, keepdims=True)
    spreads = _SPREAD_SHARE * (levels - sensitivities).std(axis=0)
    if otherwise is None:
        return Prior(centres.filled(), spreads.filled())
    return Prior(centres.filled(otherwise.centres), spreads.filled(otherwise.spreads))


def published_prior(chain: str, conditions: Sequence[Condition], ppd: float | None) -> Prior:
    return prior_from([expected_levels(table, conditions, ppd) for table in published_tables(chain)])


def version_1_prior(chain: str, conditions: Sequence[Condition]) -> Prior:
    """What sessions of format version 1 ran under: the paper's display, and no outliers."""
    levels = np.array([expected_levels(table, conditions, None) for table in published_tables(chain)])
    levels[np.isclose(levels, _EXACT_LEVEL, atol=1e-6)] = -OCTAVE
    spreads = (levels - levels.mean(axis=1, keepdims=True)).std(axis=0)
    return Prior(levels.mean(axis=0), spreads, outlier_share=0.0, drifts=(0.0,))
