"""Searches of other codecs, with simulated observers who do not follow our model.

    python -m benchmarks.codec_searches coverage|comparisons|population|more_trials WORK_FOLDER IMAGE...
    python -m benchmarks.codec_searches preparing WORK_FOLDER LARGE_IMAGE

The images' real ladders are made once, in WORK_FOLDER. Sessions then go through the product's own procedure and
evidence. `coverage` needs libjxl's butteraugli_main.
"""

import argparse
import dataclasses
import functools
import math
import multiprocessing
import os
import subprocess
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from scipy import special

import vtlab
from vtlab.analysis.pictures.best_estimate import SharedSetting
from vtlab.analysis.pictures.population import SHARES, Population
from vtlab.analysis.pictures.readings import read_size
from vtlab.analysis.pictures.tolerances import Grounds, NoteKind
from vtlab.analysis.sessions.stored import StoredSession
from vtlab.experiments.ladders.climbing import Step, with_rising_tolerances
from vtlab.experiments.ladders.ladder_file import read_ladders
from vtlab.experiments.ladders.library_codecs import KINDS
from vtlab.experiments.ladders.patches import Patches
from vtlab.experiments.procedures.tolerance_search import ToleranceSearch, default_trials
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.simulated_observer import BETWEEN_PEOPLE, BY_SUBBAND_OR_IMAGE
from vtlab.inference.crossed import crossed_mean
from vtlab.inference.psychometric import proportion_correct
from vtlab.inference.tolerance_scales import ToleranceScale

REHEARSAL = {"observer": "sim", "display": "asus-pa328q", "simulate": "liu2020", "seed": 1}
MEDIAN_THRESHOLDS = {"predicted": 1.2, "rms_error": 3.5, "butteraugli": 1.8}
OBSERVERS, POOL, STUDIES = 12, 120, 200


def prepared(work, images):
    vtlab.run_validation(work, images, codec=KINDS, protocol=Protocol(max_trials=4 * len(images)), **REHEARSAL)
    setup = StoredSession.read(work).setup
    return read_ladders(work, setup), Patches(work, setup)


@functools.cache
def butteraugli(original, decoded):
    printed = subprocess.run(["butteraugli_main", original, decoded], capture_output=True, text=True, check=True).stdout
    return float(printed.split()[0])


def strengths(ladder, follows, patches=None):
    """Each rung's log strength for a median observer, who is 75% right at 0."""
    if follows == "butteraugli":
        values = [butteraugli(patches.original_path(ladder, r), patches.decoded_path(ladder, r)) for r in ladder.rungs]
    else:
        values = [getattr(rung, follows) for rung in ladder.rungs]
    return np.log(np.divide(values, MEDIAN_THRESHOLDS[follows]))


def unsteady(ladder, levels, rng):
    """The same files in an order that is out by a place or two, so that their error does not rise steadily."""
    order = np.argsort(np.arange(len(levels)) + rng.normal(0, 1.2, len(levels)))
    steps = with_rising_tolerances([Step(ladder.rungs[index], None) for index in order])
    return dataclasses.replace(ladder, rungs=tuple(step.rung for step in steps)), levels[order]


def sit(ladders, levels, seed, trials=None):
    """One person's evidence, and their true tolerances."""
    rng = np.random.default_rng(seed)
    overall = rng.normal(0, BETWEEN_PEOPLE)
    by_image = {image: rng.normal(overall, BY_SUBBAND_OR_IMAGE) for image in sorted({one.image for one in ladders})}
    above = [own - math.log(2) * by_image[ladder.image] for ladder, own in zip(ladders, levels, strict=True)]
    search = ToleranceSearch([ladder.scale for ladder in ladders], 1 / 3, trials or default_trials(len(ladders)))
    while question := search.ask():
        search.tell(*question, rng.random() < proportion_correct(above[question[0]][question[1]], 3.2, 1 / 3, 0.02))
    scales = (ToleranceScale(ladder.scale.tolerances, own) for ladder, own in zip(ladders, above, strict=True))
    return search.evidence, [float(scale.tolerance(0.0)) for scale in scales]


def readings(ladders, levels, seed):
    evidence, _ = sit(ladders, levels, seed)
    beliefs = zip(ladders, *evidence.beliefs(), strict=True)
    return [read_size(str(seed), ladder, evidence, p, joint, own) for p, (ladder, joint, own) in enumerate(beliefs)]


def _covered(ladders, levels, is_unsteady, seed):
    rng = np.random.default_rng([seed, 1])
    images = rng.permutation(sorted({ladder.image for ladder in ladders}))[:3]
    pairs = [pair for pair in zip(ladders, levels, strict=True) if pair[0].image in images]
    ladders, levels = zip(*(unsteady(*pair, rng) if is_unsteady else pair for pair in pairs), strict=True)
    evidence, truths = sit(ladders, levels, seed)
    rows = []
    for ladder, truth, estimate in zip(ladders, truths, evidence.estimates(), strict=True):
        bias = float(ladder.log_bits(estimate.median) - ladder.log_bits(truth))
        rows.append(
            {"codec": ladder.encoder, "covered": estimate.ci_low <= truth <= estimate.ci_high, "size bias": bias}
        )
    return rows


def coverage(work, images):
    """Sessions of three images and all four codecs."""
    ladders, patches = prepared(work, images)
    for follows, is_unsteady in (
        ("predicted", 0),
        ("rms_error", 0),
        ("butteraugli", 0),
        ("rms_error", 1),
        ("butteraugli", 1),
    ):
        levels = [strengths(ladder, follows, patches) for ladder in ladders]
        with multiprocessing.Pool() as pool:
            runs = pool.map(functools.partial(_covered, ladders, levels, is_unsteady), range(60))
        means = pd.DataFrame([row for run in runs for row in run]).groupby("codec").mean().round(3)
        print(f"follows {follows}{', unsteady' * is_unsteady}:", means.T.to_dict("index"), flush=True)


def _twins(work, images):
    """Many people's readings of JPEG, and of the same files under another name."""
    jpegs = [ladder for ladder in prepared(work, images)[0] if ladder.encoder == "jpeg"]
    ladders = [*jpegs, *(dataclasses.replace(ladder, encoder="twin") for ladder in jpegs)]
    levels = [strengths(ladder, "rms_error") for ladder in ladders]
    with multiprocessing.Pool() as pool:
        return np.array(pool.map(functools.partial(readings, ladders, levels), range(POOL))), levels


def comparisons(work, images):
    """Each study takes 12 of the people. Its second codec's files are scaled, by a factor that varies by image."""
    people, _ = _twins(work, images)
    log_bits, sds = (
        np.vectorize(lambda reading, name=name: getattr(reading, name))(people) for name in ("log_bits", "sd")
    )
    differences, rng = np.subtract(*np.hsplit(log_bits, 2)), np.random.default_rng(0)
    for by_image in (0, 0.03, 0.06, 0.15):
        for ratio in (1, 1.1):
            different = 0
            for _ in range(STUDIES):
                own = differences[rng.choice(POOL, OBSERVERS, replace=False)] + rng.normal(
                    math.log(ratio), by_image, len(images)
                )
                mean = crossed_mean(own, 2 * np.mean(sds**2))
                different += not mean.low <= 0 <= mean.high
            print(
                f"true ratio {ratio}, varying by {by_image:.0%} between images: different in {different / STUDIES:.1%}"
            )


def population(work, images):
    """How often the interval of each satisfied share holds the truth."""
    people, levels = _twins(work, images)
    spread, rng = math.log(2) * math.hypot(BETWEEN_PEOPLE, BY_SUBBAND_OR_IMAGE), np.random.default_rng(0)
    for count in (5, 12, 30):
        held = []
        for p in rng.integers(len(levels), size=STUDIES):
            ladder = people[0, p].ladder
            truths = ToleranceScale(ladder.scale.tolerances, levels[p]).tolerance(-spread * special.ndtri(SHARES))
            rows = Population(rng.choice(people[:, p], count, replace=False)).rows()
            held.append(
                [
                    row.ci_low <= ladder.bits_per_pixel(truth) <= row.ci_high
                    for row, truth in zip(rows, truths, strict=True)
                ]
            )
        print(f"{count} people:", dict(zip(SHARES, np.mean(held, axis=0).round(3).tolist(), strict=True)))


def _shared_setting(ladders, levels, seed, trials):
    evidence, _ = sit(ladders, levels, seed, trials)
    cells = {}
    for ladder, estimate, shown in zip(ladders, evidence.estimates(), evidence.shown.sum(axis=1), strict=True):
        cell = vtlab.ImageTolerance(
            "", ladder.image, "", *estimate[:3], None, "simulated", estimate.median, n_total=shown
        )
        cells[cell] = Grounds(NoteKind.NONE, estimate.ci_low, True, ladder, True)
    return SharedSetting(cells)


def more_trials(work, images):
    """How much of the gap in bits between the cautious setting and the best estimate the advised trials close."""
    ladders = [ladder for ladder in prepared(work, images)[0] if ladder.encoder == "jxl"][:3]
    levels, closed = [strengths(ladder, "rms_error") for ladder in ladders], []
    for seed in range(40):
        first = _shared_setting(ladders, levels, seed, None)
        if more := first.more_trials():
            both = first, _shared_setting(ladders, levels, seed, default_trials(3) + more)
            before, after = (math.log(one.cautious().bits_per_pixel / one.best().bits_per_pixel) for one in both)
            closed.append((more, 1 - after / before))
    print(
        f"advised in {len(closed)} of 40: median {{:.0f}} more trials, which closed {{:.0%}}".format(
            *np.median(closed, axis=0)
        )
    )


def cpu_seconds(job):
    started = time.process_time()
    job()
    return time.process_time() - started


def preparing(work, images):
    """The wait of a study's first and second observer, in plain encodes. Their six trials are included."""
    vtlab.encode_files(images, work / "warm")
    plain = min(cpu_seconds(functools.partial(vtlab.encode_files, images, work / f"plain-{n}")) for n in range(3))
    for rule in ("guarded", "modelled"):
        search = functools.partial(
            vtlab.run_validation,
            images=images,
            rule=rule,
            find_tolerance=True,
            protocol=Protocol(max_trials=6),
            **REHEARSAL,
        )
        first, second = (cpu_seconds(functools.partial(search, work / rule / name)) for name in ("first", "second"))
        print(
            f"{rule}: {first:.1f} s and {second:.1f} s of CPU, or {first / plain:.1f} and {second / plain:.1f} encodes"
        )


def main():
    parts = {part.__name__: part for part in (coverage, comparisons, population, more_trials, preparing)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("work", type=Path)
    parser.add_argument("images", type=Path, nargs="+")
    given = parser.parse_args()
    parts[given.part](given.work, given.images)


if __name__ == "__main__":
    main()
