"""The technical terms that reports use, in plain words. A report explains those that occur on its page."""

from __future__ import annotations

import re
from typing import NamedTuple


class Term(NamedTuple):
    """`pattern` finds the term in a text, where its name or the plural of that would not."""

    name: str
    meaning: str
    pattern: str | None = None

    def occurs_in(self, text: str) -> bool:
        return bool(re.search(rf"\b(?:{self.pattern or re.escape(self.name) + 's?'})\b", text, re.IGNORECASE))


# Each comes after the terms that its meaning needs.
TERMS = (
    Term("code value", "The number that is stored for a pixel. In an 8-bit picture it runs from 0 to 255."),
    Term(
        "subband",
        "JPEG 2000 splits a picture into subbands, each with detail of one size, direction and colour. In Y:HL2, Y is "
        "luminance (Cb and Cr are colour). HL is vertical stripes (LH is horizontal, HH diagonal and LL the smooth "
        "remainder). The number is the level, from 1 for the finest detail to 5 for the coarsest.",
        r"subbands?|(?:Y|Cb|Cr):[HL]{2}\d",
    ),
    Term("coefficient", "One of the numbers that a wavelet transform makes from a picture's pixels."),
    Term(
        "step",
        "The encoder saves space by rounding coefficients to multiples of a step. This is called quantization. "
        "A larger step gives a smaller file and a larger error.",
        r"steps?|quantiz\w+",
    ),
    Term("dead zone", "The range around zero in which every coefficient is rounded to zero.", r"dead.zones?"),
    Term("code-block", "A square of coefficients, usually 64 by 64, that JPEG 2000 codes on its own."),
    Term("bit-plane", "One binary digit of every coefficient. Each further bit-plane halves the step."),
    Term(
        "chain",
        "The transforms that turn pixels into coefficients. The reversible chain uses whole numbers and the 5/3 "
        "wavelet, and can give back the exact picture. An irreversible chain, usually with the 9/7 wavelet, uses "
        "fractions and always loses a little.",
        r"chains?|9/7",
    ),
    Term("trial", "One question: the observer sees some panels, and picks the one that differs."),
    Term(
        "3AFC",
        "Three-alternative forced choice. The observer must pick one of three panels, so guessing gets a third right.",
        r"3AFC|three-alternative",
    ),
    Term("catch trial", "A very easy trial, which checks that the observer is paying attention.", r"catch trials?"),
    Term("sitting", "One unbroken visit to the screen. A session can be spread over several sittings."),
    Term(
        "threshold",
        "The amount of error at which an observer picks the right panel in 75% of trials. Smaller errors are picked "
        "out less often, but may still be seen at times.",
    ),
    Term("JND", "Just-noticeable difference. 1 JND is the threshold, and 2 JND is just noticeably worse than 1 JND."),
    Term(
        "rule",
        "The way in which vtlab's encoder turns a table of thresholds into a step for each part of a picture.",
        r"(?<!cannot )rules?(?! out)",
    ),
    Term(
        "tolerance",
        "A factor on the error that the encoder allows. At 1 it follows the table, and a larger tolerance gives a "
        "smaller file with more error.",
    ),
    Term("layer", "A JPEG 2000 file holds layers. The first gives a picture, and each further one improves it."),
    Term("lossless", "Giving back every pixel of the original exactly."),
    Term("crop", "A part of a picture, shown without scaling. It is also called a patch.", r"crops?|patch(?:es)?"),
    Term("flag", "A warning that gives a reason to distrust a result.", r"flags?|flagged"),
    Term(
        "95% interval",
        "The range in which the true value very probably lies. More trials make it narrower.",
        r"95% (?:credible )?intervals?",
    ),
    Term("octave", "A factor of two. Two octaves are a factor of four."),
    Term(
        "RMS error", "Root-mean-square error, which is the typical size of an error.", r"RMS (?:coefficient )?errors?"
    ),
    Term("RMS contrast", "The typical change in luminance within a pattern, as a percentage of the background's."),
    Term("cd/m²", "Candelas per square metre, the unit of luminance: how much light a screen gives off.", "cd/m²"),
    Term("pixels per degree", "How many pixels fit into one degree of the observer's view. It grows with distance."),
    Term("cycles per degree", "How many pairs of light and dark stripes fit into one degree of the observer's view."),
    Term("bits per pixel", "A file's size in bits, divided by its number of pixels.", r"bits per pixel|bpp"),
    Term("MSE", "Mean squared error. Lower means closer to the original."),
    Term(
        "PSNR",
        "Peak signal-to-noise ratio, in decibels (dB). Higher means closer to the original, and ∞ means identical. "
        "It measures the size of the error, which is only a rough prediction of what people see.",
    ),
    Term("SSIM", "Structural similarity, a metric that predicts quality. An identical picture scores 1.", "M?SSIM"),
    Term("JOD", "The unit in which the metric ColorVideoVDP predicts quality. An identical picture scores 10."),
    Term("psychometric curve", "How the share of right answers rises with the error.", r"psychometric|Weibull"),
    Term("lapse", "A wrong answer to an easy trial, for example after a blink or a slip of the finger."),
    Term("bisection", "A procedure that finds a threshold by halving the range of possible steps again and again."),
    Term(
        "prior and posterior",
        "In a Bayesian analysis, the prior says how likely each value is before the trials, and the posterior says "
        "how likely it is after them.",
        r"priors?|posterior|Bayesian",
    ),
)


def terms_in(text: str) -> list[Term]:
    """Those that occur in the text, and those that their own meanings use."""
    needed: list[Term] = []
    for term in reversed(TERMS):
        if term.occurs_in(text):
            needed.append(term)
            text += "\n" + term.meaning
    return needed[::-1]
