"""The two Bayesian models and their rules of evidence, in words for a paper. Every number is the code's own."""

from __future__ import annotations

from collections.abc import Iterable

from vtlab.inference import subband_evidence, subband_posterior, support, tolerance_evidence, tolerance_posterior
from vtlab.inference.error_scales import OCTAVE
from vtlab.inference.priors import Prior


def _span(values: Iterable[float], scale: float = 1) -> str:
    scaled = [value * scale for value in values]
    return f"{min(scaled):.3g} to {max(scaled):.3g}"


def _lowering() -> str:
    return (
        "The estimate was then checked against its own trials alone, under a flat prior. It was lowered until the "
        f"chance of its being {support.FAR_ABOVE / OCTAVE:.3g} octave too high was at most {support.MOST_OWN_RISK:.0%}."
    )


def _infinity(least_posterior: float) -> str:
    return (
        f"It was reported only if its posterior probability was above {least_posterior:.0%}, and the strongest "
        f"stimulus drew more wrong answers than {support.MOST_LAPSE:.0%} lapses could explain "
        f"(p ≤ {support.INFINITY_P:g})."
    )


def _sharing(prior: Prior | None) -> str:
    if prior is None:
        return "Each threshold had a flat prior, so the subbands shared only the slope and the lapse rate."
    sharing = (
        "The model was hierarchical, so information was shared between subbands. Each threshold was its prior mean "
        "plus three offsets: one for the observer, one for its colour component and one for its wavelet level. It also "
        f"had its own heavy-tailed scatter of {_span(subband_posterior.SCATTERS, 1 / OCTAVE)} octave."
    )
    if prior.outlier_share:
        sharing += f" {prior.outlier_share:.0%} of each prior was flat, so that any subband could depart from the rest."
    return sharing


def subband_model_methods(prior: Prior | None, whole_steps: bool, cautious: bool = True) -> str:
    *attentive, inattentive = subband_posterior.LAPSE_WEIGHTS
    sentences = [
        "The proportion correct was modelled as a Weibull function of the log RMS error of a step, with its threshold "
        f"at 75%. The slope ({_span(subband_posterior.SLOPE_WEIGHTS)}) and the lapse rate were unknown, and shared by "
        f"all subbands. The lapse rate was a mixture of attentive observers ({_span(attentive, 100)}%)",
    ]
    if prior is None or prior.outlier_share:
        sentences[0] += f" and an inattentive one ({inattentive:.0%})"
    sentences[0] += "."
    sentences.append(_sharing(prior))
    if whole_steps:
        sentences.append(
            f"Steps were whole numbers, and {subband_posterior.MIDWAY_SHARE:.0%} of each step's prior probability was "
            "placed midway to the next step."
        )
    cost = "the expected squared error in octaves"
    if cautious:
        cost += (
            f", plus {subband_evidence.PLAINLY_SEEN_COST / OCTAVE**2:.3g} times the chance of being "
            f"{subband_evidence.PLAINLY_SEEN / OCTAVE:.3g} octave too high"
        )
    sentences += [
        f"Estimates are deliberately biased low. Each was the step that minimised {cost}. {_lowering()}",
        "If every answer was right, the estimate was the finest step. A finite estimate was at most 5.9 standard "
        "deviations of the coefficients.",
        "An infinite threshold means that the strongest stimulus did not reach 75%, although it may have been seen at "
        f"times. {_infinity(0.5)}",
        "Intervals are central 95% credible intervals"
        + (" (mid-P, for whole steps)" if whole_steps else "")
        + ", widened where needed to include the estimate.",
    ]
    return " ".join(sentences)


def search_model_methods() -> str:
    habits = tolerance_posterior.HABITS
    lapses = _span((habit.lapse for habit in habits if not habit.guessing), 100)
    guessing = " or ".join(f"{habit.guessing:.0%}" for habit in habits if habit.guessing)
    return (
        "Each observer's proportion correct was modelled as a Weibull function on one of two axes, which had equal "
        "prior weight. The first axis was the log of each patch's predicted visibility. The second used no model: it "
        "was the log of the tolerance for vtlab's rules, and the log of the RMS error for other codecs. The results "
        "average over both axes, each weighted by how well it explains the answers. The model was hierarchical, so "
        "information was shared between crops. Each crop's threshold, at 75% correct, was the observer's offset for "
        f"that encoder plus heavy-tailed scatter of {_span(tolerance_posterior.SCATTERS, 1 / OCTAVE)} octaves, and "
        f"{tolerance_posterior.OUTLIER_SHARE:.0%} of its prior was flat. The slope "
        f"({_span(tolerance_posterior.SLOPE_WEIGHTS)}) and the observer's attention were unknown, and shared by all "
        f"crops. Attention was a mixture of attentive observers ({lapses}% lapses with three panels) and inattentive "
        f"ones, who guess on {guessing} of the trials. A crop's tolerance is the lowest at which it reaches its "
        "threshold, and an image takes the lowest tolerance among its crops. Estimates are deliberately biased low. "
        f"Each began as the posterior median. {_lowering()} An infinite tolerance means that the strongest patch did "
        f"not reach 75%. {_infinity(tolerance_evidence.SURELY_INFINITE)} Intervals are central 95% credible "
        "intervals, with two limits on their lower end. It was at most the lower end that the crop's own trials gave "
        "under a flat prior. It was also at most the highest tolerance with "
        f"{tolerance_evidence.SUPPORTING_WRONG_ANSWERS} wrong answers at or above it. "
        "Tolerances that left no error in a crop were not counted as evidence."
    )
