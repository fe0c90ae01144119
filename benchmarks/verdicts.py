"""How often a validation study raises a false alarm, and how often it names a real fault.

    python -m benchmarks.verdicts [--studies 100]

Every observer is simulated. A false alarm is any image, observer or pair that stands out, or a whole rate called above
75%, where no true rate is above 60%. Without those, no row of any result says "mixed" or "above 75%".
Tune on seeds from 1,000 up, and report on the others.
"""

import argparse
import itertools

import numpy as np
import pandas as pd

from vtlab.analysis.pictures.standouts import standouts
from vtlab.analysis.pictures.verdicts import ABOVE, rate_of

SIZES = (1, 3, 15, 100)  # of observers, and of images
TRIALS = (30, 100, 400)  # of each observer
RUINED_RATE, KEEN_RATE = 0.98, 0.85
# Each gives the true rates by observer and image, from chance and a random generator.
HARMLESS = {
    "all at chance": lambda chance, shape, rng: np.full(shape, chance),
    "all midway": lambda chance, shape, rng: np.full(shape, (chance + 0.6) / 2),
    "all at 60%": lambda chance, shape, rng: np.full(shape, 0.6),
    "each image at chance or 60%": lambda chance, shape, rng: np.zeros(shape) + rng.choice([chance, 0.6], shape[1]),
    "each observer anywhere between": lambda chance, shape, rng: (
        np.zeros(shape) + rng.uniform(chance, 0.6, (shape[0], 1))
    ),
}


def study(rates, trials, rng):
    """Each observer meets the images in turn, as in a session."""
    observers, images = rates.shape
    observer = np.repeat(np.arange(observers), trials)
    image = np.concatenate([np.resize(rng.permutation(images), trials) for _ in range(observers)])
    correct = rng.random(len(image)) < rates[observer, image]
    return pd.DataFrame({"encoder": 0, "observer": -1 - observer, "image": image, "correct": correct})


def raises_alarm(trials, chance):
    whole = rate_of(int(trials.correct.sum()), len(trials))
    return bool(standouts(trials, chance)) or whole["verdict"] == ABOVE


def false_alarm_rate(kind, chance, shape, trials, seeds):
    rngs = (np.random.default_rng([seed, *shape, trials]) for seed in seeds)
    return np.mean([raises_alarm(study(HARMLESS[kind](chance, shape, rng), trials, rng), chance) for rng in rngs])


def named_rate(fault, rest, chance, shape, trials, seeds):
    """The first image is ruined, or the first observer sees far more than the others."""
    rates = np.full(shape, rest)
    name, place, rate = (0, np.s_[:, 0], RUINED_RATE) if fault == "image" else (-1, np.s_[0], KEEN_RATE)
    rates[place] = rate
    studies = (study(rates, trials, np.random.default_rng(seed)) for seed in seeds)
    return np.mean([any(name in one.names for one in standouts(trials, chance)) for trials in studies])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.studies)
    print("| True rates | False alarms, over all sizes | At the worst size | Its panels, observers, images, trials |")
    print("|---" * 4 + "|")
    for kind in HARMLESS:
        sizes = list(itertools.product((3, 2), SIZES, SIZES, TRIALS))
        rates = [false_alarm_rate(kind, 1 / panels, (o, i), trials, seeds) for panels, o, i, trials in sizes]
        # The worst of many is high by luck, so it is measured again on more and other studies.
        panels, observers, images, trials = worst = sizes[np.argmax(rates)]
        again = false_alarm_rate(kind, 1 / panels, (observers, images), trials, range(10**6, 10**6 + 10 * len(seeds)))
        print(f"| {kind} | {np.mean(rates):.1%} | {again:.1%} | {', '.join(map(str, worst))} |", flush=True)
    print(
        "\n| Fault | Observers | Images | Named, with the rest at chance | With the rest at 60% |\n" + "|---" * 5 + "|"
    )
    faults = {
        "image": [(1, 6), (1, 10), (1, 24), (3, 24), (15, 6), (15, 100), (100, 100)],
        "observer": [(3, 6), (100, 6)],
    }
    for fault, shapes in faults.items():
        for shape in shapes:
            rates = [f"{named_rate(fault, rest, 1 / 3, shape, 100, seeds):.0%}" for rest in (1 / 3, 0.6)]
            print(f"| one {fault} | {shape[0]} | {shape[1]} | {' | '.join(rates)} |", flush=True)


if __name__ == "__main__":
    main()
