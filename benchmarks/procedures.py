"""Trials against accuracy, with simulated observers.

    python benchmarks/procedures.py [--tables 60] [--groups "Table 2,strangers"] [--questplus-tables 12]

Error is the RMS, over subbands and tables, of log2(RMS error at the estimated step / at the true step),
both floored at 0.35, with infinity as step 128.
"""

import argparse
import functools
import math
import os
import time
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tables run in parallel instead

import numpy as np

from vtlab.data.subbands import ALL_SUBBANDS, REVERSIBLE
from vtlab.data.table_files import load_table
from vtlab.data.tables import Table, Threshold
from vtlab.experiments.designs.subbands import make_conditions
from vtlab.experiments.procedures.bayes import FULL_TABLE_TRIALS, Bayes, scored_level
from vtlab.experiments.procedures.bisection import Bisection
from vtlab.experiments.procedures.error_scales import error_scale
from vtlab.experiments.procedures.interface import Estimate
from vtlab.experiments.procedures.priors import OCTAVE, prior_from, published_tables
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.trials import Pattern
from vtlab.experiments.simulated_observer import SimulatedObserver

CONDITIONS = make_conditions(ALL_SUBBANDS, REVERSIBLE, Protocol())
SCALES = [error_scale(condition, REVERSIBLE) for condition in CONDITIONS]
COMPONENTS = [subband.component for subband in ALL_SUBBANDS]
PUBLISHED = published_tables(REVERSIBLE)
QUESTPLUS_TRIALS = 32

# Each group but the first is Table 3 times `factor`, scattered by `octaves` from subband to subband.
GROUPS = {
    "Table 2": {},
    "strangers": {"factor": 1.6, "octaves": 0.4},
    "twice as sensitive": {"factor": 0.8, "octaves": 0.4},
    "half as sensitive": {"factor": 3.2, "octaves": 0.4},
    "scattered by an octave": {"factor": 1.6, "octaves": 1.0},
    "slope 2": {"factor": 1.6, "octaves": 0.4, "slope": 2.0},
    "slope 5": {"factor": 1.6, "octaves": 0.4, "slope": 5.0},
    "6% lapses": {"factor": 1.6, "octaves": 0.4, "lapse": 0.06},
    "thresholds between steps": {"factor": 1.6, "octaves": 0.4, "between": True},
    "red-green deficit": {"factor": 1.6, "octaves": 0.4, "cr_factor": 6.0},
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


def stranger(rng, factor, octaves, cr_factor=1.0, slope=3.2, lapse=0.02, between=False):
    thresholds = {}
    for subband, entry in load_table("liu2020").thresholds.items():
        step = entry.step * factor * 2 ** rng.normal(0, octaves) * (cr_factor if subband.component == "Cr" else 1)
        thresholds[subband] = Threshold(math.inf if step >= 127.5 else max(1, round(step)))
    return BetweenSteps(Table(thresholds), rng) if between else SimulatedObserver(Table(thresholds), slope, lapse)


def observer_and_prior(group, number, rng):
    if group == "Table 2":  # each of the three, with the other two as its prior
        own = number % 3
        return SimulatedObserver(PUBLISHED[own]), prior_from(PUBLISHED[:own] + PUBLISHED[own + 1 :], CONDITIONS)
    return stranger(rng, **GROUPS[group]), prior_from(PUBLISHED, CONDITIONS)


def is_correct(observer, index, step, rng):
    above = observer.above_threshold(Pattern(CONDITIONS[index], ALL_SUBBANDS[index], step))
    return bool(rng.random() < observer.chance_correct(above))


def run(procedure, observer, rng):
    """The estimates, and the longest time that choosing a trial took."""
    slowest = 0.0
    while True:
        started = time.perf_counter()
        question = procedure.ask()
        slowest = max(slowest, time.perf_counter() - started)
        if question is None:
            return procedure.estimates(), slowest
        procedure.tell(question, is_correct(observer, *question, rng))


def run_questplus(observer, prior, rng):
    """A separate QUEST+ for each subband, with a prior of one octave around the same published levels."""
    import questplus

    estimates = []
    for index, scale in enumerate(SCALES):
        steps = np.unique(np.round(np.geomspace(2, 128, 25)))
        levels, first = np.unique(np.round(scale.level(steps) / math.log(10), 6), return_index=True)
        grid = np.linspace(-0.8, levels[-1] + 0.6, 50)
        weights = np.exp(-0.5 * ((grid * math.log(10) - prior.centres[index]) / OCTAVE) ** 2)
        search = questplus.QuestPlus(
            stim_domain={"intensity": levels},
            param_domain={"threshold": grid, "slope": [2, 3.2, 5], "lower_asymptote": 1 / 3, "lapse_rate": 0.02},
            outcome_domain={"response": ["Yes", "No"]},
            prior={"threshold": weights / weights.sum()},
            func="weibull",
            stim_scale="log10",
        )
        for _ in range(QUESTPLUS_TRIALS):
            stimulus = search.next_stim
            step = steps[first[np.abs(levels - stimulus["intensity"]).argmin()]]
            search.update(
                stim=stimulus, outcome={"response": "Yes" if is_correct(observer, index, step, rng) else "No"}
            )
        # Its threshold is the Weibull's scale, where this observer is 74.2% correct.
        at_75 = search.param_estimate["threshold"] * math.log(10) + 0.03 / search.param_estimate["slope"]
        estimates.append(Estimate(float(scale.threshold(at_75))))
    return estimates, 0.0


def one_table(group, method, number):
    """The mean squared error in octaves, the intervals' coverage, and the slowest choice."""
    observer, prior = observer_and_prior(group, number, np.random.default_rng([1, number]))
    rng = np.random.default_rng([2, number])
    if method == "questplus":
        estimates, slowest = run_questplus(observer, prior, rng)
    elif method == "bisection":
        estimates, slowest = run(Bisection([scale.ladder for scale in SCALES]), observer, rng)
    else:
        budget = 300 if method == "bayes 300" else FULL_TABLE_TRIALS
        estimates, slowest = run(Bayes(SCALES, COMPONENTS, None if method == "flat" else prior, budget), observer, rng)
    truths = [observer.table[subband].step for subband in ALL_SUBBANDS]
    cases = list(zip(SCALES, estimates, truths, strict=True))
    errors = [(scored_level(scale, e.threshold) - scored_level(scale, truth)) / OCTAVE for scale, e, truth in cases]
    covered = [e.ci_low is not None and e.ci_low <= truth <= e.ci_high for _, e, truth in cases]
    return np.mean(np.square(errors)), np.mean(covered), slowest


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=60)
    parser.add_argument("--questplus-tables", type=int, default=12, help="it is slow; 0 leaves it out")
    parser.add_argument("--groups", default=",".join(GROUPS))
    arguments = parser.parse_args()
    counts = dict.fromkeys(("bisection", "bayes", "bayes 300", "flat"), arguments.tables)
    counts["questplus"] = arguments.questplus_tables
    print("| Observers | Bisection, 3,360 | Bayes, 560 | Bayes, 300 | Flat prior, 560 | questplus, 1,536 | Coverage |")
    print("|---" * 7 + "|")
    slowest = 0.0
    with ProcessPoolExecutor() as pool:
        for group in arguments.groups.split(","):
            results = {
                method: np.array(list(pool.map(functools.partial(one_table, group, method), range(count)))).reshape(
                    -1, 3
                )
                for method, count in counts.items()
            }
            errors = [f"{math.sqrt(rows[:, 0].mean()):.3f}" if len(rows) else "" for rows in results.values()]
            slowest = max(slowest, np.median(results["bayes"][:, 2]))
            print(f"| {group} | {' | '.join(errors)} | {results['bayes'][:, 1].mean():.1%} |", flush=True)
    print(f"\nThe slowest choice in a typical Bayesian session took {1000 * slowest:.1f} ms.")


if __name__ == "__main__":
    main()
