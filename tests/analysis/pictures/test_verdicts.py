"""Verdicts at the size of a real study: few false alarms, and real faults named."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.verdicts import HARMLESS, false_alarm_rate, named_rate, study
from vtlab.analysis.pictures.verdicts import Judge
from vtlab.analysis.sessions.flags import Flag, FlagKind, review


def judge_of(trials, flagged=(), suspected=(), chance=1 / 2):
    names = trials.assign(observer=trials.observer.astype(str), image=trials.image.astype(str), colour="grey")
    doubts = {"flagged": trials.observer.isin(flagged), "suspected": trials.observer.isin(suspected)}
    return Judge(names.assign(has_error=True, **doubts), chance)


def counted(*images):
    """One observer's (right, total) for each image."""
    return pd.DataFrame(
        {"encoder": 0, "image": image, "observer": "a", "correct": trial < right}
        for image, (right, total) in enumerate(images)
        for trial in range(total)
    )


def verdict(judge, places):
    return judge(np.asarray(places))["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", HARMLESS)
def test_harmless_studies_seldom_raise_an_alarm(kind):
    sizes = [(1 / 2, (15, 6), 100), (1 / 3, (1, 6), 100), (1 / 3, (3, 24), 400)]
    assert np.mean([false_alarm_rate(kind, *size, range(50)) for size in sizes]) <= 0.05


@pytest.mark.parametrize(("fault", "shape"), [("image", (1, 6)), ("image", (15, 24)), ("observer", (15, 6))])
def test_a_real_fault_is_named(fault, shape):
    assert named_rate(fault, 1 / 3, 1 / 3, shape, 100, range(20)) >= 0.95


@pytest.mark.parametrize(
    ("own", "others", "expected"),
    [
        ((14, 14), (6, 10), "mixed"),
        ((12, 16), (5, 10), "below 75%"),
        ((10, 10), (6, 10), "below 75%"),
        ((10, 10), (3, 10), "mixed"),
    ],
)
def test_an_image_stands_out_sooner_where_the_others_are_at_chance(own, others, expected):
    trials = counted(own, *[others] * 23)
    assert verdict(judge_of(trials, chance=1 / 3), trials.index) == expected


@pytest.mark.parametrize(("others", "expected"), [(3, "above 75%"), (200, "undecided")])
def test_one_lucky_row_among_many_is_not_above_75(others, expected):
    assert verdict(judge_of(counted((13, 13), *[(8, 13)] * others)), range(13)) == expected


def test_a_ruined_image_makes_each_observers_row_mixed():
    trials = study(np.tile([1, 0.5, 0.5, 0.5, 0.5, 0.5], (15, 1)), 30, np.random.default_rng(1))
    judge = judge_of(trials)
    verdicts = {verdict(judge, own.index) for _, own in trials.groupby("observer") if own.correct.mean() < 0.75}
    assert verdicts == {"mixed"} and judge(trials.index.to_numpy())["reason"] == "at or above 75%: 0 (75 of 75)"


@pytest.mark.parametrize(
    ("doubts", "expected"),
    [
        ({"flagged": [-1, -2]}, "below 75%"),
        ({"flagged": [-1, -2, -3]}, "undecided"),
        ({"suspected": [-1, -2, -3]}, "below 75%"),
    ],
)
def test_a_few_doubtful_observers_do_not_void_a_large_study(doubts, expected):
    trials = study(np.full((10, 4), 0.5), 40, np.random.default_rng(1))
    judge = judge_of(trials, **doubts)
    assert (verdict(judge, trials.index), verdict(judge, range(40))) == (expected, "undecided")


def test_a_doubtful_guesser_cannot_pull_a_rate_under_75():
    trials = pd.concat(
        [counted((14, 20)).assign(observer=name) for name in "abcde"] + [counted((50, 100)).assign(observer="x")],
        ignore_index=True,
    )
    assert verdict(judge_of(trials), trials.index) == "below 75%"
    assert verdict(judge_of(trials, flagged=["x"]), trials.index) == "undecided"


def test_a_flag_needs_more_evidence_in_a_larger_study():
    flags = [Flag(FlagKind.OFTEN_GUESSING, strength=8)]
    assert review(flags, 8).doubts_answers and not review(flags, 9).doubts_answers and review(flags, 9).suspicions
