"""How well `vtlab validate --find-tolerance` does, with simulated observers.

    python -m benchmarks.tolerances IMAGE_FOLDER WORK_FOLDER [--sessions 100] [--groups "as modelled;slope 2"]

The images' real ladders are made once, in WORK_FOLDER. Each session then takes 12 of them for 300 trials, and goes
through the product's own procedure and analysis. Error is log2(estimate / truth), with both held within the ladder.
An estimate is lax if the observer is right over 95% of the time at some tolerance up to it. A command is unsafe if the
observer is right over 75% of the time on some image at its tolerance. Flagged sessions give no estimate and no
command. ± is one standard error. Tune on seeds from 1,000 up, and report on the others.
"""

import argparse
import dataclasses
import math
import os
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import special

import vtlab
from vtlab.analysis.sessions.stored import StoredSession
from vtlab.experiments.ladders.ladder_file import read_ladders
from vtlab.experiments.procedures.tolerance_search import ToleranceSearch
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.records import Answer, ShownRung, TrialRecord
from vtlab.experiments.sessions.setup import PRESENTATIONS
from vtlab.inference.error_scales import OCTAVE
from vtlab.inference.psychometric import CRITERION, proportion_correct
from vtlab.inference.tolerance_scales import ToleranceScale

IMAGES, TRIALS, CATCH_EVERY = 12, 300, 25


class Group(NamedTuple):
    """`follows` is what the observer's answers are a Weibull function of. Sizes are in octaves of tolerance."""

    follows: str = "predicted"
    centre: float = 1.5  # about where the simulated observer is
    scatter: float = 1.0
    slope: float = 3.2
    lapse: float = 0.02
    mode: str = "3afc"
    outliers: tuple[float, ...] = ()  # the first images' own offsets
    jitter: float = 0.0  # of each rung, in octaves of visibility
    guessing: float = 0.0  # on main trials only, which is the hardest to notice
    gives_up_at: int = TRIALS
    stops_at: int = TRIALS


GROUPS = {
    "as modelled": Group(),
    "flicker": Group(mode="flicker"),
    "images alike": Group(scatter=0.25),
    "four times as keen": Group(centre=-0.5),
    "slope 2": Group(slope=2),
    "slope 5": Group(slope=5),
    "6% lapses": Group(lapse=0.06),
    "follows the RMS error": Group(follows="rms_error"),
    "follows the tolerance": Group(follows="tolerance"),
    "uneven rungs": Group(jitter=0.25),
    "one image far keener": Group(scatter=0.25, outliers=(-3,)),
    "one never seen": Group(outliers=(20,)),
    "one always seen": Group(outliers=(-20,)),
    "stops at 100": Group(stops_at=100),
    "guesses a quarter": Group(guessing=0.25),
    "guesses half": Group(guessing=0.5),
    "gives up halfway": Group(gives_up_at=TRIALS // 2),
    "only guesses": Group(guessing=1),
    "only guesses, stops at 60": Group(guessing=1, stops_at=60),
    "guesses half, stops at 100": Group(guessing=0.5, stops_at=100),
}


def true_scales(ladders, group, rng):
    """Each image's scale for this observer, who is 75% right at level 0."""
    octaves = group.centre + group.scatter * rng.standard_normal(len(ladders))
    octaves[: len(group.outliers)] = group.centre + np.array(group.outliers)
    for ladder, octave in zip(ladders, octaves, strict=True):
        tolerances, has_error = ladder.scale.tolerances, ladder.scale.has_error
        levels = np.log([getattr(rung, group.follows) for rung in ladder.rungs if rung.predicted])
        places = np.log2(tolerances[has_error])
        # A straight line places the threshold, which would otherwise often fall on the flat of a stair.
        slope, intercept = np.polyfit(places[abs(places) <= 3], levels[abs(places) <= 3], 1)
        above = np.full(len(tolerances), -math.inf)
        above[has_error] = levels - intercept - slope * octave + rng.normal(0, group.jitter * OCTAVE, len(levels))
        yield ToleranceScale(tolerances, above)


def simulated_session(template, ladders, chances, group, rng):
    images = tuple(image for ladder in ladders for image in template.setup.images if image.name == ladder.image)
    protocol = dataclasses.replace(template.setup.protocol, max_trials=TRIALS)
    setup = dataclasses.replace(
        template.setup, images=images, protocol=protocol, presentation=PRESENTATIONS[group.mode]
    )
    panels, records = setup.alternatives, []
    search = ToleranceSearch([ladder.scale for ladder in ladders], 1 / panels, TRIALS)

    def answer(kind, chance, shown):
        target, right = int(rng.integers(panels)), bool(rng.random() < chance)
        response = target if right else (target + int(rng.integers(1, panels))) % panels
        place = {"number": len(records) + 1, "sitting": 1, "seed": 0}
        records.append(TrialRecord(**place, kind=kind, shown=shown, target=target + 1, answer=Answer(response + 1)))
        return right

    for done in range(group.stops_at):
        picture, step = search.ask()
        guesses = done >= group.gives_up_at or rng.random() < group.guessing
        ladder, chance = ladders[picture], 1 / panels if guesses else chances[picture][step]
        shown = ShownRung(
            ladder.encoder, ladder.image, "colour", *ladder.rungs[step].place, ladder.rungs[step].tolerance
        )
        search.tell(picture, step, answer("main", chance, shown))
        if done % CATCH_EVERY == CATCH_EVERY - 1:
            answer("catch", 1 - group.lapse, shown)
    return StoredSession(template.folder, setup, [], records)


def ideal_squared_error(scale, group, guess):
    """Of an unbiased estimate from an image's share of the trials, with the curve known and each placed ideally."""
    above = np.linspace(-1, 1, 401)
    chances = proportion_correct(above, group.slope, guess, group.lapse)
    information = TRIALS / IMAGES * np.max(np.gradient(chances, above) ** 2 / (chances * (1 - chances)))
    levels = np.append(0, special.ndtri(np.linspace(0.005, 0.995, 100)) / math.sqrt(information))
    truth, *found = np.log2(scale.tolerance(levels).clip(scale.tolerances[0], scale.tolerances[-1]))
    return np.mean((found - truth) ** 2)


def trial_run(template, all_ladders, group, seed):
    rng = np.random.default_rng(seed)
    ladders = [all_ladders[i] for i in rng.choice(len(all_ladders), IMAGES, replace=False)]
    scales, guess = list(true_scales(ladders, group, rng)), 1 / 2 if group.mode == "flicker" else 1 / 3
    chances = [proportion_correct(scale.levels, group.slope, guess, group.lapse) for scale in scales]
    result = vtlab.Validation([simulated_session(template, ladders, chances, group, rng)], [])
    rungs, cells, safe = scales[0].tolerances, result.tolerances, result.safe[0].tolerance
    if any(cell.tolerance is None for cell in cells):
        return {"flagged": 1, "unsafe commands": 0}
    truths, found = np.array([scale.tolerance(0.0) for scale in scales]), np.array([c.tolerance for c in cells])
    errors = np.log2(found.clip(rungs[0], rungs[-1]) / truths.clip(rungs[0], rungs[-1]))
    at_estimate = [max(own[rungs <= estimate], default=0) for own, estimate in zip(chances, found, strict=True)]
    return {
        "flagged": 0,
        "unsafe commands": (at_command := max(own[rungs == safe].max(initial=0) for own in chances)) > CRITERION,
        "highest chance at a command": at_command,
        "error": np.mean(errors**2),
        "ideal error": np.mean([ideal_squared_error(scale, group, guess) for scale in scales]),
        "within 0.3": np.mean(abs(errors) <= 0.3),
        "coverage": np.mean([c.ci_low <= truth <= c.ci_high for c, truth in zip(cells, truths, strict=True)]),
        "lax": sum(chance > 0.95 for chance in at_estimate),
        "false infinities": sum(c > 0.95 and math.isinf(t) for c, t in zip(at_estimate, found, strict=True)),
        "commands": bool(safe),
        **({"octaves to spare": math.log2(max(truths.min(), rungs[0]) / safe)} if safe else {}),
    }


def summary(runs):
    for key in dict.fromkeys(key for run in runs for key in run):
        values = np.array([run[key] for run in runs if key in run], float)
        mean, error = values.mean(), values.std() / math.sqrt(len(values))
        if key in ("flagged", "unsafe commands", "lax", "false infinities", "commands"):
            yield f"{key} {values.sum():.0f}"
        elif key.startswith("highest"):
            yield f"{key} {values.max():.2f}"
        elif key.endswith("error"):
            yield f"RMS {key} {math.sqrt(mean):.3f} ± {error / 2 / math.sqrt(mean):.3f}"
        else:
            yield f"{key} {mean:.3f} ± {error:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("images", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--sessions", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--groups", default=";".join(GROUPS))
    parser.add_argument("--table", default="liu2020")
    parser.add_argument("--rule", default="guarded")
    options = parser.parse_args()
    if not options.work.exists():
        paths = sorted(options.images.glob("*.png"))
        rehearsal = {"observer": "sim", "display": "asus-pa328q", "simulate": "liu2020", "find_tolerance": True}
        protocol = Protocol(max_trials=len(paths))
        vtlab.run_validation(
            options.work, paths, table=options.table, rule=options.rule, protocol=protocol, **rehearsal
        )
    template = StoredSession.read(options.work)
    ladders = read_ladders(options.work, template.setup)
    for name in options.groups.split(";"):
        seeds = range(options.first_seed, options.first_seed + options.sessions)
        runs = [trial_run(template, ladders, GROUPS[name], seed) for seed in seeds]
        print(f"{name}: {', '.join(summary(runs))}", flush=True)


if __name__ == "__main__":
    main()
