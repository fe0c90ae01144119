"""How often the analysis flags a whole simulated session.

python -m benchmarks.poor_sessions [--sessions 60] [--procedure bayes] [--kinds "attentive;asleep from halfway"]
"""

import argparse
import functools
import math
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the sessions run in parallel instead

import numpy as np

import vtlab
from benchmarks.habits import ALL_FOUR, Habits, Person
from benchmarks.observers import GROUPS, observer_and_prior
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.records import MAIN, Answer
from vtlab.experiments.simulated_observer import SimulatedObserver

TYPICAL_TRIALS = {"bayes": 580, "bisection": 3389}


def attentive(trial, share_done, luck):
    return False


# Each kind's group of observers, and when they guess.
KINDS = {
    "attentive": ("strangers", attentive),
    **{
        f"attentive, {g}": (g, attentive)
        for g in ("Table 2", "surprising", "slope 2", "6% lapses", "red-green deficit")
    },
    "answers only the catch trials": ("strangers", lambda trial, share_done, luck: trial.kind == MAIN),
    "guesses on a quarter": ("strangers", lambda trial, share_done, luck: luck < 0.25),
    "the same, but never on a catch trial": ("strangers", lambda trial, _, luck: luck < 0.25 and trial.kind == MAIN),
    "asleep for the first half": ("strangers", lambda trial, share_done, luck: share_done < 0.5),
    "asleep for the middle half": ("strangers", lambda trial, share_done, luck: 0.25 < share_done < 0.75),
    "asleep from halfway": ("strangers", lambda trial, share_done, luck: share_done > 0.5),
    "guesses on a tenth": ("strangers", lambda trial, share_done, luck: luck < 0.1),
}
# These kinds have habits too.
HABITS = {
    "favours a side": Habits(side_deviation=0.17),
    "gives 60% of guesses to the middle": Habits(middle_share=0.6),
    "learns": Habits(learning_octaves=1 / 3),
    "sees better in the middle": Habits(middle_octaves=1 / 3),
    "wanders": Habits(wandering_octaves=0.25),
    "all four habits": ALL_FOUR,
    "all four, stronger": Habits(middle_share=0.7, learning_octaves=0.5, middle_octaves=0.5, wandering_octaves=0.35),
}
KINDS |= dict.fromkeys(HABITS, ("strangers", attentive))
for poor in ("guesses on a quarter", "asleep from halfway"):
    KINDS[f"all four, and {poor}"] = KINDS[poor]
    HABITS[f"all four, and {poor}"] = ALL_FOUR


def run_poor_session(folder, table, guesses, procedure="bayes", habits=None, **options):
    """`guesses(trial, share_done, luck)` says when the simulated observer does not look."""
    person = habits and Person(habits, TYPICAL_TRIALS[procedure], np.random.default_rng([3, options.get("seed", 1)]))

    class Poor(SimulatedObserver):
        def answer(self, trial, progress):
            luck, choice = np.random.default_rng([trial.seed, 2]).random(2)
            if guesses(trial, progress.done / TYPICAL_TRIALS[procedure], luck):
                return Answer(int(choice * self.alternatives) + 1)
            if person:
                above, rng = self.trial_above_threshold(trial), np.random.default_rng([trial.seed, 3])
                return Answer(person.choice(self, above, trial.target, progress.done, rng))
            return super().answer(trial, progress)

    settings = {"observer": "sim", "display": "asus-pa328q", "procedure": procedure, "seed": 1} | options
    with mock.patch("vtlab.experiments.start_subbands.SimulatedObserver", Poor), mock.patch("os.fsync"):
        return vtlab.run_session(folder, simulate=table, **settings).folder


def flags_of(kind, procedure, number):
    group, guesses = KINDS[kind]
    protocol = Protocol(simulated_slope=GROUPS[group].slope, simulated_lapse=GROUPS[group].lapse)
    with tempfile.TemporaryDirectory() as folder:
        table = observer_and_prior(group, number)[0].table
        run_poor_session(folder, table, guesses, procedure, HABITS.get(kind), seed=number, protocol=protocol)
        return sorted({flag for entry in vtlab.analyze(folder).table.thresholds.values() for flag in entry.flags})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sessions", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--procedure", choices=TYPICAL_TRIALS, default="bayes")
    parser.add_argument("--kinds", default=";".join(KINDS), help="separated by semicolons")
    parser.add_argument("--verbose", action="store_true", help="print each session's flags")
    arguments = parser.parse_args()
    numbers = range(arguments.first_seed, arguments.first_seed + arguments.sessions)
    print("| Observer | Sessions flagged |\n|---|---|")
    with ProcessPoolExecutor() as pool:
        for kind in arguments.kinds.split(";"):
            found = list(pool.map(functools.partial(flags_of, kind, arguments.procedure), numbers))
            share = np.mean(list(map(bool, found)))
            print(f"| {kind} | {share:.0%} ± {100 * math.sqrt(share * (1 - share) / len(found)):.0f} |", flush=True)
            if arguments.verbose:
                print(*found, sep="\n")


if __name__ == "__main__":
    main()
