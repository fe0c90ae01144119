"""Psychometric fits: agreement and speed against psignifit, and the coverage of intervals.

    python benchmarks/fits.py MEASUREMENTS_FOLDER [--datasets 1000]

The folder holds psignifit_demo_2afc.csv, ecc2_4afc.csv and quickpsy_yes_no.csv. Both programs fit a Weibull on the
log level to forced choices, and a Gaussian on the level itself to yes/no answers.
"""

import argparse
import math
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psignifit

import vtlab
from vtlab.analysis.fits.data_files import Columns, read_observations
from vtlab.analysis.sessions.stored import StoredSession
from vtlab.analysis.subbands.observers import observer_results
from vtlab.inference.psychometric import SIGMOIDS, proportion_correct


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def against_psignifit(folder):
    demo = read_observations(folder / "psignifit_demo_2afc.csv", Columns()).groups
    letters = read_observations(folder / "ecc2_4afc.csv", Columns("Contr", groups=("task", "Size"))).groups
    print("| Data | vtlab | psignifit | Difference | Times as fast |\n|---|---|---|---|---|")
    for name, rows, alternatives in [
        ("demo", demo[()], 2),
        *((" ".join(key), rows, 4) for key, rows in letters.items()),
    ]:
        levels, right, total = np.array(rows).T
        ours, our_seconds = timed(vtlab.fit, levels, right, total, alternatives=alternatives)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = np.column_stack([np.log(levels), right, total])
            theirs, seconds = timed(psignifit.psignifit, data, experiment_type=f"{alternatives}AFC", sigmoid="weibull")
            threshold = math.exp(theirs.threshold(0.75, unscaled=False, return_ci=False))
        difference, speed = ours.threshold / threshold - 1, seconds / our_seconds
        print(f"| {name} | {ours.threshold:.4g} | {threshold:.4g} | {difference:+.1%} | {speed:.0f} |")


def coverage(datasets):
    print("\n| Simulated data | Coverage |\n|---|---|")
    levels, rng = np.geomspace(1, 8, 7), np.random.default_rng(0)
    for alternatives, trials, slope, lapse, eta in (
        (2, 30, 3, 0.02, 0),
        (3, 10, 3.2, 0.02, 0),
        (4, 100, 2, 0.05, 0),
        (2, 50, 3, 0.02, 0.15),
    ):
        held = []
        for truth in rng.uniform(2.2, 3.8, datasets):
            chances = proportion_correct(np.log(levels / truth), slope, 1 / alternatives, lapse)
            chances = rng.beta(chances * (eta**-2 - 1), (1 - chances) * (eta**-2 - 1)) if eta else chances
            found = vtlab.fit(levels, rng.binomial(trials, chances), trials, alternatives=alternatives)
            held.append(found.ci_low <= truth <= found.ci_high)
        name = (
            f"{alternatives}AFC, 7 × {trials} trials, slope {slope}, {lapse:.0%} lapses"
            + f", overdispersion {eta}" * bool(eta)
        )
        print(f"| {name} | {np.mean(held):.1%} |", flush=True)


def yes_no_against_psignifit(folder):
    columns = Columns("phase", "resp", groups=("participant", "cond"))
    print("\n| Yes/no data | vtlab | psignifit | Guess rates | Lapse rates | Times as fast |\n" + "|---" * 6 + "|")
    for key, rows in read_observations(folder / "quickpsy_yes_no.csv", columns, log_levels=False).groups.items():
        ours, our_seconds = timed(vtlab.fit, *np.array(rows).T, yes_no=True, sigmoid="gaussian", log_levels=False)
        data = np.column_stack([ours.levels, ours.n_correct, ours.n_total])
        theirs, seconds = timed(psignifit.psignifit, data, experiment_type="yes/no", sigmoid="norm")
        best, (low, high) = theirs.parameter_estimate, theirs.confidence_intervals["threshold"]["0.95"]
        print(
            f"| {' '.join(key)} | {ours.threshold:.1f} ({ours.ci_low:.1f} to {ours.ci_high:.1f}) "
            f"| {best['threshold']:.1f} ({low:.1f} to {high:.1f}) | {ours.guess:.3f}, {best['gamma']:.3f} "
            f"| {ours.lapse:.3f}, {best['lambda']:.3f} | {seconds / our_seconds:.0f} |",
            flush=True,
        )


def yes_no_coverage(datasets):
    print("\n| Simulated yes/no data | Coverage | No threshold |\n|---|---|---|")
    levels, rng = np.linspace(-3.5, 3.5, 8), np.random.default_rng(0)
    for trials, slope, guess, lapse, criterion, eta in (
        (20, 1, 0.02, 0.02, None, 0),
        (40, 1, 0.25, 0.03, None, 0),
        (10, -1, 0.05, 0.05, None, 0),
        (100, 1, 0.1, 0.02, 0.5, 0),
        (50, 1, 0.05, 0.05, None, 0.15),
    ):
        held, unfixed = [], []
        for truth in rng.uniform(-1, 1, datasets):
            height = criterion or (guess + 1 - lapse) / 2
            chances = proportion_correct(levels - truth, slope, guess, lapse, height, SIGMOIDS["gaussian"])
            chances = rng.beta(chances * (eta**-2 - 1), (1 - chances) * (eta**-2 - 1)) if eta else chances
            options = {"yes_no": True, "criterion": criterion, "sigmoid": "gaussian", "log_levels": False}
            found = vtlab.fit(levels, rng.binomial(trials, chances), trials, **options)
            held.append(found.ci_low <= truth <= found.ci_high)
            unfixed.append(found.threshold is None)
        name = (
            f"8 × {trials} trials, slope {slope}, from {guess:.0%} to {1 - lapse:.0%}, at {criterion or 'the midpoint'}"
            + f", overdispersion {eta}" * bool(eta)
        )
        print(f"| {name} | {np.mean(held):.1%} | {np.mean(unfixed):.1%} |", flush=True)


def sessions(count):
    table, seconds = vtlab.load_table("liu2020-s2"), []
    for procedure in ("bisection", "bayes"):
        held = []
        for seed in range(count):
            with tempfile.TemporaryDirectory() as folder:
                vtlab.run_session(
                    folder, observer="sim", display="asus-pa328q", simulate=table, procedure=procedure, seed=seed
                )
                found, taken = timed(observer_results, [StoredSession.read(Path(folder))], False, "weibull", 0.75)
            results = found.conditions
            seconds.append(taken)
            truths = [math.exp(r.scale.level_at_threshold(table[r.condition.subband].step)) for r in results]
            held += [
                r.fit.ci_low <= t <= r.fit.ci_high for r, t in zip(results, truths, strict=True) if r.fit.threshold
            ]
        print(f"| {procedure} sessions, the {len(held) / count:.0f} subbands with a fit | {np.mean(held):.1%} |")
    print(f"\nAnalysing 48 subbands took {np.median(seconds):.1f} s, and at most {max(seconds):.1f} s.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measurements", type=Path)
    parser.add_argument("--datasets", type=int, default=1000)
    arguments = parser.parse_args()
    against_psignifit(arguments.measurements)
    yes_no_against_psignifit(arguments.measurements)
    coverage(arguments.datasets)
    yes_no_coverage(arguments.datasets)
    sessions(max(1, arguments.datasets // 40))


if __name__ == "__main__":
    main()
