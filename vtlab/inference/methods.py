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
        f"lowered until, under a flat prior and on its own trials, the chance that it was "
        f"{support.FAR_ABOVE / OCTAVE:.3g} octave too high was at most {support.MOST_OWN_RISK:.0%}"
    )


def _infinity() -> str:
    return (
        f"more wrong answers at the strongest stimulus than {support.MOST_LAPSE:.0%} lapses explain "
        f"(p ≤ {support.INFINITY_P:g})"
    )


def _sharing(prior: Prior | None) -> str:
    if prior is None:
        return "Each threshold had a flat prior, so the subbands shared only the slope and the lapse rate."
    sharing = (
        "The model was hierarchical, so information was shared between subbands: each threshold was its prior mean, "
        "plus an offset for the observer, one for its colour component and one for its wavelet level, plus "
        f"heavy-tailed scatter of {_span(subband_posterior.SCATTERS, 1 / OCTAVE)} octave."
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
            f"Of each whole step's prior mass, {subband_posterior.MIDWAY_SHARE:.0%} lay midway to the next step."
        )
    cost = "the expected squared error in octaves"
    if cautious:
        cost += (
            f", plus {subband_evidence.PLAINLY_SEEN_COST / OCTAVE**2:.3g} times the chance of being "
            f"{subband_evidence.PLAINLY_SEEN / OCTAVE:.3g} octave too high"
        )
    sentences += [
        f"Estimates are deliberately biased low. Each was the step that minimised {cost}. It was then {_lowering()}. "
        "With no wrong answer it was the finest step, and it never passed 5.9 standard deviations of the coefficients.",
        "An infinite threshold means that the strongest stimulus did not reach 75%, and not that it was invisible. "
        f"It needed a posterior above 50%, and {_infinity()}.",
        "Intervals are central 95% credible intervals"
        + (" (mid-P, for whole steps)" if whole_steps else "")
        + ", widened where needed to hold the estimate.",
    ]
    return " ".join(sentences)


def search_model_methods() -> str:
    habits = tolerance_posterior.HABITS
    lapses = _span((habit.lapse for habit in habits if not habit.guessing), 100)
    guessing = " or ".join(f"{habit.guessing:.0%}" for habit in habits if habit.guessing)
    return (
        "Each observer's proportion correct was modelled as a Weibull function on one of two axes, with equal prior "
        "weight: the log of each patch's predicted visibility, or a measure that uses no model, which is the log "
        "of the tolerance for vtlab's rules and of the RMS error for other codecs. The results average "
        "over both axes, each weighted by how well it explains the answers. The model was hierarchical, so information "
        "was shared between crops: each crop's threshold, at 75% correct, was the observer's offset for that "
        "encoder plus heavy-tailed "
        f"scatter of {_span(tolerance_posterior.SCATTERS, 1 / OCTAVE)} octaves, and "
        f"{tolerance_posterior.OUTLIER_SHARE:.0%} of its prior was flat. The slope "
        f"({_span(tolerance_posterior.SLOPE_WEIGHTS)}) and the observer's attention were unknown, and shared by all "
        f"crops. Attention was a mixture of attentive observers ({lapses}% lapses with three panels) and inattentive "
        f"ones, who guess on {guessing} of the trials. A tolerance is the first at which a crop reaches its threshold, "
        "and an image has the lowest of its crops'. Estimates are deliberately biased low: each is the posterior "
        f"median, {_lowering()}. An infinite tolerance means that the strongest patch did not reach 75%. It needed a "
        f"posterior above {tolerance_evidence.SURELY_INFINITE:.0%}, and {_infinity()}. Intervals are central 95% "
        "credible intervals. Their lower end is no higher than under a flat prior on the crop's own trials, nor than "
        f"the highest tolerance with {tolerance_evidence.SUPPORTING_WRONG_ANSWERS} wrong answers at or above it. "
        "Tolerances that left no error in a crop were not counted as evidence."
    )
