import math

import pytest

import vtlab
from vtlab.experiments.procedures.bisection import Bisection
from vtlab.experiments.sessions.trials import Pattern
from vtlab.experiments.simulated_observer import SimulatedObserver
from vtlab.inference.error_scales import Condition, error_scale

CONDITION = Condition("Y:HL1", 165.4)


def run(procedure, is_correct):
    asked = []
    while question := procedure.ask():
        assert procedure.ask() == question
        procedure.tell(question, is_correct(question, len(asked)))
        asked.append(question)
    return asked


@pytest.mark.parametrize("early", [False, True])
def test_bisection_recovers_every_threshold(early):
    for threshold in [*range(1, 128), math.inf]:
        procedure = Bisection([error_scale(CONDITION, "reversible").ladder], early)
        asked = run(procedure, lambda question, _, threshold=threshold: question.step > threshold)
        assert procedure.estimates()[0].threshold == threshold
        assert asked[0].step == 65 and (21 <= len(asked) <= 56 if early else len(asked) == 70)


@pytest.mark.parametrize(("right", "threshold"), [(8, 1), (7, math.inf)])
def test_eight_of_ten_is_seen_and_seven_is_not(right, threshold):
    procedure = Bisection([error_scale(CONDITION, "reversible").ladder])
    run(procedure, lambda _, trial: trial % 10 < right)
    assert procedure.estimates()[0].threshold == threshold


@pytest.mark.parametrize("threshold", [0.13, 0.7, 3.72, 100, math.inf])
def test_linear_chains_bisect_the_logarithm(threshold):
    procedure = Bisection([error_scale(CONDITION, "irreversible").ladder])
    asked = run(procedure, lambda question, _: question.step > threshold)
    assert (asked[0].step, len(asked)) == (4, 70)
    assert threshold / 1.057 <= procedure.estimates()[0].threshold <= threshold


def test_the_simulated_observer_crosses_75_percent_where_the_method_says():
    observer, scale = SimulatedObserver(vtlab.load_table("liu2020")), error_scale(CONDITION, "reversible")

    def chance(condition, step):
        return observer.chance_correct(observer.above_threshold(Pattern(condition, condition.subbands[0], step)))

    assert chance(CONDITION, 16) < 0.75 < chance(CONDITION, 17)
    assert chance(
        CONDITION, float(scale.real_step(math.log((scale.error(16) + scale.error(17)) / 2)))
    ) == pytest.approx(0.75)
    assert (chance(CONDITION, 1), chance(CONDITION, 128)) == pytest.approx((1 / 3, 0.98), abs=0.01)
    assert chance(Condition("Y:HH1", 69.2), 128) == pytest.approx(1 / 3)
    observer = SimulatedObserver(vtlab.load_table("arizona97"))
    assert chance(Condition("Y:HL1", 50), 3.7228 + 50 * 0.004337) == pytest.approx(0.75)


def test_levels_convert_back_to_their_thresholds():
    scale = error_scale(CONDITION, "reversible")
    assert [scale.threshold(scale.level_at_threshold(step)) for step in range(1, 100)] == list(range(1, 100))
