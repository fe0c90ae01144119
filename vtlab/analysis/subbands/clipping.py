"""How much of a pattern a background cuts off at 0 and 255. Each trial's seed remakes its panel."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vtlab.analysis.sessions.stored import SubbandSession
from vtlab.data.subbands import parse_subband
from vtlab.experiments.designs.subbands import unclipped_panel
from vtlab.experiments.sessions.records import ShownPattern, TrialRecord
from vtlab.stimuli.panels import flat_panel

_LARGEST_ERROR_IN_STEPS, _ROUNDING = 3, 3  # no pixel errs by more than these together


class Clipping(NamedTuple):
    """A sample is one colour of one pixel. `lost` is the share of the RMS error that was cut off, in the mean trial."""

    trials: int = 0
    samples: int = 0
    lost: float = 0.0


@functools.lru_cache(maxsize=8)
def ground_of(session: SubbandSession) -> np.ndarray:
    background = session.setup.background
    return background.stored_panel(session.folder) if background else flat_panel()


def _of_trial(session: SubbandSession, trial: TrialRecord[ShownPattern]) -> tuple[int, float]:
    ground, shown = ground_of(session), trial.shown
    if min(ground.min(), 255 - ground.max()) > _LARGEST_ERROR_IN_STEPS * shown.step + _ROUNDING:
        return 0, 0.0
    subband = parse_subband(shown.subband)
    wanted = np.rint(unclipped_panel(session.setup, ground, subband, shown.step, shown.variance, trial.seed)).ravel()
    if not len(cut := np.flatnonzero((wanted < 0) | (wanted > 255))):
        return 0, 0.0
    error = wanted - ground.ravel()
    kept = wanted[cut].clip(0, 255) - ground.ravel()[cut]
    lost_power = (error[cut] @ error[cut] - kept @ kept) / (error @ error)
    return len(cut), 1 - math.sqrt(max(0, 1 - lost_power))


def count_clipping(trials: Iterable[tuple[SubbandSession, TrialRecord[ShownPattern]]]) -> Clipping:
    """Only on a background. On grey 128 the published method clips too, and only far above any threshold."""
    counts = [_of_trial(session, trial) for session, trial in trials if session.setup.background]
    if not counts:
        return Clipping()
    samples, lost = np.transpose(counts)
    return Clipping(int(np.count_nonzero(samples)), int(samples.sum()), float(lost.mean()))
