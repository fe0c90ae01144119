"""Groups of simulated observers, some of which the Bayesian procedure's prior does not expect."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.habits import ALL_FOUR, Habits
from vtlab.data.displays import PAPER_DISPLAY
from vtlab.data.subbands import ALL_SUBBANDS, REVERSIBLE
from vtlab.data.table_files import load_table
from vtlab.data.tables import Table, Threshold
from vtlab.experiments.designs.subbands import make_conditions
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.trials import Pattern
from vtlab.experiments.simulated_observer import SimulatedObserver
from vtlab.inference.error_scales import error_scale
from vtlab.inference.priors import expected_levels, prior_from, published_tables
from vtlab.inference.subband_evidence import scored_level
from vtlab.visibility.viewing_conditions import convert

CONDITIONS = make_conditions(ALL_SUBBANDS, REVERSIBLE, Protocol())
SCALES = [error_scale(condition, REVERSIBLE) for condition in CONDITIONS]
PUBLISHED = published_tables(REVERSIBLE)
HALF_PPD = PAPER_DISPLAY.ppd / 2


class Group(NamedTuple):
    """Table 3 as predicted for `seen_at_ppd`, times `factor`, scattered by `octaves` from subband to subband."""

    factor: float = 1.6
    octaves: float = 0.4
    slope: float = 3.2
    lapse: float = 0.02
    cr_factor: float = 1.0
    between_steps: bool = False
    surprising: bool = False
    seen_at_ppd: float = PAPER_DISPLAY.ppd
    display_ppd: float = PAPER_DISPLAY.ppd
    earlier_observers: int = 0  # of the same group, whose true tables are the prior
    habits: Habits | None = None


GROUPS = {
    "Table 2": Group(),
    "strangers": Group(),
    "surprising": Group(surprising=True),
    "half the pixels per degree": Group(seen_at_ppd=HALF_PPD, display_ppd=HALF_PPD),
    "the same, with a wrong display file": Group(seen_at_ppd=HALF_PPD),
    "twice as sensitive": Group(factor=0.8),
    "half as sensitive": Group(factor=3.2),
    "scattered by an octave": Group(octaves=1.0),
    "slope 2": Group(slope=2.0),
    "slope 5": Group(slope=5.0),
    "6% lapses": Group(lapse=0.06),
    "thresholds between steps": Group(between_steps=True),
    "red-green deficit": Group(cr_factor=6.0),
    "a sixth stranger": Group(earlier_observers=5),
    "four habits": Group(habits=ALL_FOUR),
}


class BetweenSteps(SimulatedObserver):
    """Crosses 75% anywhere from the error of step VT (or 0.35) to that of the next, as a person might."""

    def __init__(self, table, rng):
        super().__init__(table)
        self.shares = dict(zip(ALL_SUBBANDS, rng.random(len(ALL_SUBBANDS)), strict=True))

    def threshold_level(self, condition, subband):
        step, scale = self.table[subband].step, error_scale(condition, REVERSIBLE)
        ends = scored_level(scale, np.array([step, step + 1]))
        return math.inf if math.isinf(step) else np.interp(self.shares[subband], (0, 1), ends)


def stranger_table(group, rng):
    steps = np.array([entry.step for entry in convert(load_table("liu2020"), group.seen_at_ppd).thresholds.values()])
    steps *= group.factor * 2 ** rng.normal(0, group.octaves, len(steps))
    steps *= [group.cr_factor if subband.component == "Cr" else 1 for subband in ALL_SUBBANDS]
    if group.surprising:  # sees four subbands that nobody did, and two others at a quarter of the step
        steps[rng.choice(np.flatnonzero(np.isfinite(steps) & (steps >= 4)), 2, replace=False)] /= 4
        for index in rng.choice(np.flatnonzero(np.isinf(steps)), 4, replace=False):
            steps[index] = rng.uniform(0.8, 1.6) * SCALES[index].model.sigma
    entries = [Threshold(math.inf if step >= 127.5 else max(1, round(step))) for step in steps]
    return Table(dict(zip(ALL_SUBBANDS, entries, strict=True)))


def observer_and_prior(name, number):
    group, rng, earlier = GROUPS[name], np.random.default_rng([1, number]), list(PUBLISHED)
    # Each of the paper's three has the other two as its prior.
    table = earlier.pop(number % 3) if name == "Table 2" else stranger_table(group, rng)
    observer = BetweenSteps(table, rng) if group.between_steps else SimulatedObserver(table, group.slope, group.lapse)
    earlier = [stranger_table(group, rng) for _ in range(group.earlier_observers)] or earlier
    return observer, prior_from([expected_levels(table, CONDITIONS, group.display_ppd) for table in earlier])


def above_threshold(observer, index, step):
    return observer.above_threshold(Pattern(CONDITIONS[index], ALL_SUBBANDS[index], step))


def chance_correct(observer, index, step):
    return observer.chance_correct(above_threshold(observer, index, step))
