"""What published observers suggest about a new one, before any trial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vtlab.data.subbands import REVERSIBLE
from vtlab.data.table_files import PUBLISHED_OBSERVERS, load_table, published_variances
from vtlab.data.tables import Table
from vtlab.experiments.procedures.error_scales import Condition, error_scale

OCTAVE = math.log(2)
# "Never seen" says only that a threshold lies above the strongest stimulus.
_NEVER_SEEN_MARGIN = 1.5 * OCTAVE
# A threshold of 1 says only that step 2 was seen, whose error is 0.71. Half an octave below is assumed.
_EXACT_LEVEL = math.log(0.5)
# A further JND adds about a quarter to the step, and so to the error, in the Arizona tables.
_FURTHER_JND = math.log(0.25)


class Prior(NamedTuple):
    """For each condition, the expected level, and how far observers differ there beyond their sensitivity."""

    centres: np.ndarray
    spreads: np.ndarray


def published_tables(chain: str) -> list[Table]:
    """No linear 5/3 table has been published, so that chain borrows the 9/7 one."""
    return [load_table(name) for name in (PUBLISHED_OBSERVERS if chain == REVERSIBLE else ["arizona97"])]


def _level(table: Table, condition: Condition) -> float:
    subband = condition.subbands[0]
    scale = error_scale(Condition(condition.subband, published_variances(table.chain)[subband]), table.chain)
    threshold = table[subband].step + table[subband].slope * condition.variance
    level = min(scale.level_at_threshold(threshold), scale.top_level + _NEVER_SEEN_MARGIN)
    if scale.model.integer and threshold < 2:
        level = _EXACT_LEVEL
    return level + (_FURTHER_JND if condition.reference_step else 0)


def prior_from(tables: Sequence[Table], conditions: Sequence[Condition]) -> Prior:
    levels = np.array([[_level(table, condition) for condition in conditions] for table in tables])
    own_shapes = levels - levels.mean(axis=1, keepdims=True)
    return Prior(levels.mean(axis=0), own_shapes.std(axis=0))
