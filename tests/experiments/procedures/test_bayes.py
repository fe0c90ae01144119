"""The Bayesian procedure says "never seen" only on wrong answers, whatever its prior expects."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vtlab
from benchmarks import observers
from benchmarks import procedures as benchmark
from tests.experiments.procedures.test_procedures import run
from vtlab.data.subbands import ALL_SUBBANDS
from vtlab.experiments.procedures.bayes import Bayes
from vtlab.inference.error_scales import OCTAVE, Condition, error_scale
from vtlab.inference.priors import Prior, expected_levels, prior_from, published_prior
from vtlab.inference.subband_evidence import SubbandEvidence
from vtlab.inference.subband_posterior import SubbandPosterior
from vtlab.inference.support import supports_infinity

CONDITION = Condition("Y:HL1", 165.4)
SCALE = error_scale(CONDITION, "reversible")
SURE_OF_NEVER_SEEN = Prior(np.array([SCALE.top_level + 5]), np.zeros(1), outlier_share=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("group", "method", "most_error", "trials"),
    [
        ("Table 2", "bayes", 0.25, (535, 560)),
        ("surprising", "bayes", 0.35, (550, 700)),
        ("half the pixels per degree", "bayes", 0.35, (535, 700)),
        ("a sixth stranger", "bayes 400", 0.32, (400, 400)),
    ],
)
def test_whole_tables_are_accurate_and_safe(group, method, most_error, trials):
    score = benchmark.Score(*np.mean([benchmark.one_table(group, method, number) for number in range(2)], axis=0))
    assert math.sqrt(score.squared_error) < most_error and trials[0] <= score.trials <= trials[1]
    assert score.false_infinities == 0 and score.lax <= 0.75 and score.coverage > 0.9


@pytest.mark.parametrize(
    "prior",
    [published_prior("reversible", [CONDITION], None), None, SURE_OF_NEVER_SEEN],
    ids=["published", "flat", "sure"],
)
@pytest.mark.parametrize(("sees", "threshold"), [(lambda trial: True, 1), (lambda trial: trial % 3 == 0, math.inf)])
def test_the_data_overrule_the_prior(prior, sees, threshold):
    procedure = Bayes(SubbandEvidence([SCALE], CONDITION.subbands, prior), 40)
    run(procedure, lambda _, trial: sees(trial))
    assert procedure.estimates()[0].threshold == threshold


def test_the_counts_that_support_never_seen():
    most_shown = [max((n for n in range(wrong, 40) if supports_infinity(wrong, n)), default=None) for wrong in range(6)]
    assert most_shown == [None, None, None, 5, 11, 18]


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from([2, 5, 12, 30, 128]), st.booleans()), min_size=1, max_size=10))
def test_under_any_answers_a_sure_prior_vouches_for_nothing(answers):
    evidence = SubbandEvidence([SCALE], CONDITION.subbands, SURE_OF_NEVER_SEEN)
    for step, correct in answers:
        evidence.tell(0, step, correct)
    entry, missed = evidence.estimates()[0].threshold, [step for step, correct in answers if not correct]
    if math.isinf(entry):
        assert missed.count(128) >= 3
    else:
        assert entry <= SCALE.model.guard
        assert missed or entry == 1


def test_an_unseen_subband_is_shown_at_its_strongest_until_it_is_missed():
    unseen = Condition("Cb:HH1", 4.2)
    scales, subbands = [SCALE, error_scale(unseen, "reversible")], [*CONDITION.subbands, *unseen.subbands]
    procedure = Bayes(SubbandEvidence(scales, subbands, published_prior("reversible", [CONDITION, unseen], None)), 30)
    asked = run(procedure, lambda question, _: question.condition == 0 and question.step > 16)
    assert [question.step for question in asked if question.condition == 1] == [128] * 3
    assert procedure.estimates()[1].threshold == math.inf


def test_the_prior_follows_the_display_and_a_labs_own_observers():
    chroma = Condition("Cb:HL2", 35.5)
    top = error_scale(chroma, "reversible").top_level
    paper, coarse = (published_prior("reversible", [CONDITION, chroma], ppd) for ppd in (56.76, 28.38))
    assert coarse.centres[0] < paper.centres[0] - 2 * OCTAVE and coarse.centres[1] + OCTAVE < paper.centres[1] > top
    own = vtlab.Table({"Y:HL1": vtlab.Threshold(4)})
    mixed = prior_from([expected_levels(own, [CONDITION, chroma], 56.76)], otherwise=paper)
    assert list(mixed.centres) == pytest.approx([SCALE.level_at_threshold(4), paper.centres[1]])


def test_a_subband_tells_most_of_its_own_level_and_less_of_far_ones():
    conditions = [Condition(name, 165.4) for name in ("Y:HL1", "Y:LH1", "Y:HL2", "Y:HL5")]
    prior = Prior(np.full(4, SCALE.level(8)), np.zeros(4))
    posterior = SubbandPosterior([SCALE] * 4, [condition.subbands[0] for condition in conditions], prior)
    for step in [3, 4] * 15:
        posterior.tell(0, step, step == 4)
    joint = posterior.from_others() * posterior.likelihood
    assert joint.sum(axis=(1, 2)) == pytest.approx(1)
    assert np.all(np.diff((joint.sum(axis=1) * posterior.levels).sum(axis=1)) > 0.003)


def test_subbands_are_interleaved_each_is_tried_and_a_width_stops_early():
    (observer, prior), rng = observers.observer_and_prior("strangers", 0), np.random.default_rng(1)
    procedure = Bayes(SubbandEvidence(observers.SCALES, ALL_SUBBANDS, prior), 2000, 2.5)
    asked = [q.condition for q in run(procedure, lambda q, _: rng.random() < observers.chance_correct(observer, *q))]
    assert len(asked) < 400 and np.bincount(asked).min() >= 3
    assert np.all(np.diff(asked[:100]) != 0)


def test_the_smallest_budget_still_tries_every_subband():
    procedure = Bayes(
        SubbandEvidence(observers.SCALES, ALL_SUBBANDS, observers.observer_and_prior("strangers", 0)[1]), 48
    )
    assert sorted(question.condition for question in run(procedure, lambda *_: False)) == list(range(48))
    assert all(math.isfinite(estimate.threshold) for estimate in procedure.estimates())


def told(answers):
    evidence = SubbandEvidence([SCALE], CONDITION.subbands, SURE_OF_NEVER_SEEN)
    for step, correct in answers:
        evidence.tell(0, step, correct)
    return evidence


def test_a_wrong_answer_vouches_for_no_step_far_above_it():
    assert told([(3, False), (128, True), (128, True), (128, True)]).estimates()[0].threshold <= 12


def test_a_few_lucky_guesses_do_not_undo_what_a_joined_session_supports():
    evidence = told([(128, True)] * 3 + [(128, False)] * 3)
    assert math.isfinite(evidence.estimates()[0].threshold)
    evidence.supported_before[0] = True
    assert math.isinf(evidence.estimates()[0].threshold)


@pytest.mark.parametrize("count", [5, 16, 21])
def test_a_replay_asks_what_the_session_would_have(count):
    def new():
        return Bayes(SubbandEvidence([SCALE] * 4, ALL_SUBBANDS[:4], Prior(np.full(4, SCALE.level(8)), np.zeros(4))))

    live, replayed = new(), new()
    for _ in range(count):
        question = live.ask()
        live.tell(question, question.step > 12), replayed.tell(question, question.step > 12)
    assert replayed.ask() == live.ask() and np.array_equal(replayed._gains, live._gains)
