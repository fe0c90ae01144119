"""Trials against accuracy, with simulated observers.

    python -m benchmarks.procedures [--tables 60] [--groups "Table 2;strangers"] [--methods "bayes;bayes 400"]

Error is the RMS, over subbands and tables, of log2(RMS error at the estimated step / at the true step),
both floored at 0.35, with infinity as step 128. An entry is lax if it is above the truth and the observer
gets that step right over 95% of the time; a lax infinity is a false one. ± is one standard error.
Tune on seeds from 1,000 up, and report on the others.
"""

import argparse
import functools
import math
import os
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tables run in parallel instead

import numpy as np

from benchmarks.habits import Person
from benchmarks.observers import GROUPS, SCALES, above_threshold, chance_correct, observer_and_prior
from vtlab.data.subbands import ALL_SUBBANDS
from vtlab.experiments.procedures.bayes import Bayes
from vtlab.experiments.procedures.bisection import Bisection
from vtlab.inference.error_scales import OCTAVE, TOP_STEP
from vtlab.inference.subband_evidence import Estimate, SubbandEvidence, scored_level

QUESTPLUS_TRIALS = 32
PROCEDURES = {
    "bisection": lambda prior: Bisection([scale.ladder for scale in SCALES]),
    "bayes": lambda prior: Bayes(SubbandEvidence(SCALES, ALL_SUBBANDS, prior)),
    "bayes 400": lambda prior: Bayes(SubbandEvidence(SCALES, ALL_SUBBANDS, prior), 400),
    "no neighbours": lambda prior: Bayes(SubbandEvidence(SCALES, ALL_SUBBANDS, prior._replace(drifts=(0,)))),
    "flat prior": lambda prior: Bayes(SubbandEvidence(SCALES, ALL_SUBBANDS, None)),
}


class Score(NamedTuple):
    squared_error: float
    lax: int
    false_infinities: int
    trials: int
    coverage: float
    slowest_seconds: float


def run(procedure, observer, rng, person=None):
    """The estimates, the number of trials, and the longest time that one took the procedure."""
    chance, trials, slowest = functools.cache(functools.partial(chance_correct, observer)), 0, 0.0
    question = procedure.ask()
    while question:
        if person:
            target = 1 + int(rng.integers(3))
            correct = person.choice(observer, above_threshold(observer, *question), target, trials, rng) == target
        else:
            correct = rng.random() < chance(*question)
        started = time.process_time()
        procedure.tell(question, correct)
        question = procedure.ask()
        trials, slowest = trials + 1, max(slowest, time.process_time() - started)
    return procedure.estimates(), trials, slowest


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
                stim=stimulus,
                outcome={"response": "Yes" if rng.random() < chance_correct(observer, index, step) else "No"},
            )
        # Its threshold is the Weibull's scale, where this observer is 74.2% correct.
        at_75 = search.param_estimate["threshold"] * math.log(10) + 0.03 / search.param_estimate["slope"]
        estimates.append(Estimate(float(scale.threshold(at_75))))
    return estimates, len(SCALES) * QUESTPLUS_TRIALS, 0.0


def one_table(group, method, number):
    (observer, prior), rng = observer_and_prior(group, number), np.random.default_rng([2, number])
    if method == "questplus":
        estimates, trials, slowest = run_questplus(observer, prior, rng)
    else:
        habits = GROUPS[group].habits
        person = habits and Person(habits, 3360 if method == "bisection" else 550, rng)
        estimates, trials, slowest = run(PROCEDURES[method](prior), observer, rng, person)
    errors, lax, covered = [], [], []
    for index, (scale, found) in enumerate(zip(SCALES, estimates, strict=True)):
        truth = observer.table[ALL_SUBBANDS[index]].step
        errors.append((scored_level(scale, found.threshold) - scored_level(scale, truth)) / OCTAVE)
        if found.threshold > truth and chance_correct(observer, index, min(found.threshold, TOP_STEP)) > 0.95:
            lax.append(found.threshold)
        covered.append(math.nan if found.ci_low is None else found.ci_low <= truth <= found.ci_high)
    return Score(np.mean(np.square(errors)), len(lax), lax.count(math.inf), trials, np.mean(covered), slowest)


def summary(scores):
    rows = np.array(scores)
    mean, spread = Score(*rows.mean(axis=0)), Score(*rows.std(axis=0, ddof=1) / math.sqrt(len(rows)))
    error = math.sqrt(mean.squared_error)
    return [
        f"{mean.trials:.0f} ± {spread.trials:.0f}",
        f"{error:.3f} ± {spread.squared_error / (2 * error):.3f}",
        f"{mean.lax:.2f} ± {spread.lax:.2f}",
        f"{mean.false_infinities * len(rows):.0f} in {len(rows)}",
        "" if math.isnan(mean.coverage) else f"{mean.coverage:.1%} ± {100 * spread.coverage:.1f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--groups", default=";".join(GROUPS))
    parser.add_argument("--methods", default="bisection;bayes", help=f"of {', '.join(PROCEDURES)} and questplus")
    arguments = parser.parse_args()
    numbers, slowest = range(arguments.first_seed, arguments.first_seed + arguments.tables), []
    print("| Observers | Method | Trials | Error | Lax entries | False infinities | Coverage |\n" + "|---" * 7 + "|")
    with ProcessPoolExecutor() as pool:
        for group in arguments.groups.split(";"):
            for method in arguments.methods.split(";"):
                scores = list(pool.map(functools.partial(one_table, group, method), numbers))
                slowest.append(np.median([score.slowest_seconds for score in scores]))
                print(f"| {' | '.join([group, method, *summary(scores)])} |", flush=True)
    print(f"\nThe slowest trial of a typical session took the procedure {1000 * max(slowest):.0f} ms.")


if __name__ == "__main__":
    main()
