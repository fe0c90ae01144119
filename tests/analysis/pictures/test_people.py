"""Combining observers: ratios of sizes, the satisfied user ratio, and intervals over people."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import vtlab
from benchmarks.codec_searches import readings, sit
from tests.support import photograph, read_csv, save_image, shared, table_with
from vtlab.analysis.pictures import conclusions
from vtlab.analysis.pictures.population import Population
from vtlab.analysis.pictures.sizes import Size
from vtlab.analysis.subbands.pooling import interval_over_observers, pool_tables
from vtlab.data.csv_output import write_csv
from vtlab.experiments.ladders.ladder_file import Ladder, Rung
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.inference.crossed import crossed_mean

ERRORS = np.geomspace(0.7, 14, 14)


def ladder(encoder, image, misjudged=1):
    rungs = tuple(Rung(e, 0, 0, 3 / e, e, misjudged * e / 3, 100 - number) for number, e in enumerate(ERRORS))
    return Ladder(encoder, image, None, 1000, rungs, "quality")


@pytest.mark.parametrize("shape", [(12, 8), (3, 20), (1, 6), (6, 1)])
@pytest.mark.parametrize(("by_observer", "by_image"), [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_a_mean_over_observers_and_images_holds_the_truth(shape, by_observer, by_image):
    rng, held = np.random.default_rng(0), 0
    for _ in range(300):
        # A single observer or image stands only for itself.
        people, images = (rng.normal(0, sd * (n > 1), n) for sd, n in zip((by_observer, by_image), shape, strict=True))
        mean = crossed_mean(people[:, None] + images + rng.normal(0, 1, shape), 1)
        held += mean.low < 0 < mean.high
    assert held / 300 > 0.9


def test_with_one_observer_the_interval_is_students():
    values = np.array([[1.0, 2, 4, 8]])
    expected = stats.ttest_1samp(values[0], 0).confidence_interval()
    assert crossed_mean(values, 0)[1:3] == pytest.approx(tuple(expected))


@pytest.mark.slow
def test_a_codec_that_our_model_flatters_gains_nothing():
    ladders = [
        ladder(name, str(image), misjudged) for name, misjudged in (("a", 0.6), ("b", 1.6)) for image in range(3)
    ]
    errors = []
    for seed in range(16):
        evidence, truths = sit(ladders, [np.log(ERRORS / 3)] * 6, seed)
        errors.append(np.log([estimate.median for estimate in evidence.estimates()]) - np.log(truths))
    assert abs(np.subtract(*np.reshape(errors, (16, 2, 3)).mean(axis=(0, 2)))) < 0.08


@pytest.mark.slow
def test_the_satisfied_user_ratio_is_that_of_the_simulated_people():
    people = [readings([ladder("a", "x")], [np.log(ERRORS / 3)], seed)[0] for seed in range(40)]
    for row in Population(people).rows():
        truth = 2 ** (math.hypot(0.45, 0.4) * stats.norm.ppf(row.satisfied))
        assert row.ci_low < truth < row.ci_high < 1.6 * row.ci_low and not row.note
        assert row.setting == pytest.approx(
            np.interp(np.log(3 / row.bits_per_pixel), np.log(ERRORS), 100 - np.arange(14))
        )
    assert [bool(row.note) for row in Population(people[:5]).rows()] == [False, False, True]
    assert all(row.bits_per_pixel is None for row in Population(people[:2]).rows())


@pytest.mark.slow
def test_a_codec_that_is_seen_at_every_setting_is_never_called_the_smallest():
    image, options = (
        save_image("a.png", photograph(64, 64)),
        {"display": "asus-pa328q", "simulate": "liu2020", "seed": 1},
    )
    vtlab.run_validation("s", image, observer="sim", codec=["jpeg:quality=1/2/3", "jxl"], **options)
    result = vtlab.analyze_validation("s")
    assert math.isinf(result.comparisons.ci_high[0]) and "only a lower limit" in " ".join(result.warnings)
    assert "jxl makes the smallest files" in result.save("r")[0] and "at least" in result.save("r")[0]


@pytest.mark.slow
def test_the_best_estimate_stands_beside_the_cautious_one():
    options = {"display": "asus-pa328q", "simulate": "liu2020", "seed": 1, "protocol": Protocol(max_trials=40)}
    vtlab.run_validation(
        "s", save_image("a.png", photograph(64, 64) // 4 + 96), observer="sim", find_tolerance=True, **options
    )
    result = vtlab.analyze_validation("s")
    assert result.safe[0].tolerance < result.safe[0].best_tolerance == pytest.approx(result.tolerances[0].estimate)
    assert "The best estimate is" in result.save("r")[0]


@pytest.mark.parametrize(("method", "share"), [("geomean", 0.5), (10.0, 0.1), ("minimum", 1 / 7)])
def test_the_interval_over_observers_holds_the_populations_value(method, share):
    truth, rng = 4 * math.exp(0.4 * stats.norm.ppf(share)), np.random.default_rng(0)
    intervals = [interval_over_observers(4 * np.exp(rng.normal(0, 0.4, 6)), method, "irreversible") for _ in range(300)]
    assert 0.91 < np.mean([low < truth < high for low, high in intervals]) < 0.985


def test_people_who_tie_still_leave_an_interval():
    low, high = interval_over_observers([4, 4], "median", "irreversible")
    assert low < 2 and high > 8


def test_an_infinite_median_does_not_hide_the_one_who_saw_it():
    tables = [vtlab.Table({"Cb:HH3": vtlab.Threshold(s, ci_low=s, ci_high=s)}) for s in (32, math.inf, math.inf)]
    assert pool_tables(tables, "median")["Cb:HH3"].ci_low == 32


def test_a_size_that_is_only_a_limit_is_given_by_the_end_of_its_interval():
    assert conclusions._bits(Size("x", 0.9, 0, 1.7, Counter(), 8)) == "at most 1.7 bits per pixel"
    assert conclusions._bits(Size("x", 0.9, 0.5, math.inf, Counter(), 8)) == "at least 0.5 bits per pixel"


def test_a_pooled_table_has_an_interval_over_its_observers():
    entry = pool_tables([table_with(Y_HL1=step) for step in (10, 14, 20, 28)], "geomean")["Y:HL1"]
    assert (entry.ci_low, entry.step, entry.ci_high) == (8, 16, 34)


def compared(vtlab_cli, rows, *words):
    write_csv(path := Path("d.csv"), rows)
    return vtlab_cli("fit", path, "--alternatives", 2, "--group", "half", "--compare", "--json", *words).json()[
        "comparisons"
    ]


@pytest.mark.outside_data
@pytest.mark.slow
def test_random_halves_of_real_people_seldom_differ_and_a_real_shift_is_found(vtlab_cli):
    rows, rng, differing = read_csv(shared("measurements/aic_ladders.csv")), np.random.default_rng(0), 0
    people = sorted({row["observer"] for row in rows})
    for _ in range(10):
        half = dict(zip(people, rng.permutation(len(people)) % 2, strict=True))
        halves = [row | {"half": half[row["observer"]]} for row in rows]
        differing += compared(vtlab_cli, halves, "--observer", "observer", "--criterion", 0.85)[0]["differs"]
    doubled = [row | {"level": int(row["level"]) * (1 + row["half"])} for row in halves]
    assert differing <= 1 and compared(vtlab_cli, doubled, "--observer", "observer", "--criterion", 0.85)[0]["differs"]


def test_people_who_agree_by_luck_are_no_surer_than_their_trials(vtlab_cli):
    rows = [
        {"who": f"{half}{person}", "half": half, "level": level, "n_correct": right, "n_total": 10}
        for half, rights in (("x", (5, 7, 9, 10)), ("y", (5, 6, 9, 10)))
        for person in range(3)
        for level, right in zip((0.5, 1, 2, 4), rights, strict=True)
    ]
    assert compared(vtlab_cli, rows, "--observer", "who")[0]["differs"] is False


def test_people_and_not_trials_are_the_sample(vtlab_cli):
    def person(name, half, threshold):
        rates = {level: 1 - 0.5 * 0.5 ** ((level / threshold) ** 2) for level in (1, 2, 3, 4, 6, 9, 14)}
        return [
            {"who": name, "half": half, "level": x, "n_correct": round(400 * p), "n_total": 400}
            for x, p in rates.items()
        ]

    thresholds = {"a": 2, "b": 3, "c": 5}
    paired = [
        row for n, t in thresholds.items() for half, f in (("x", 1), ("y", 1.25)) for row in person(n, half, t * f)
    ]
    apart = [row | {"who": row["who"] + row["half"]} for row in paired]
    assert [compared(vtlab_cli, rows, "--observer", "who")[0]["differs"] for rows in (paired, apart)] == [True, False]
    alone = [row | {"who": row["half"]} for row in paired]
    assert "at least two observers" in compared(vtlab_cli, alone, "--observer", "who")[0]["verdict"]
