"""An average person's sensitivity to contrast: by frequency, colour and luminance.

Colours are indexed as luminance, red-green and yellow-violet. `docs/visibility.md` gives each constant's source, and
`benchmarks/human_thresholds.py` fits them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vtlab.data.displays import PAPER_DISPLAY

PAPER_WHITE_CD_M2 = PAPER_DISPLAY.white_cd_m2 or 0.0
_FITTED_CD_M2 = 75.0  # grey 128 on that display. The sensitivities below hold there
_SPOT_SURROUND_DEG = 0.4
_ACUITY_CPD = 38.0  # with it, a grating of full contrast vanishes near 55 cpd, as it does for people


class Eye(NamedTuple):
    """A sensitivity is 1 over the RMS contrast that is just seen. `cpd` is cycles per degree."""

    grey_sensitivity: float = 540
    grey_rise_cpd: float = 1.4  # below this, sensitivity grows in step with frequency
    grey_fall_cpd: float = 5.6  # above this, it falls with the square
    red_green_sensitivity: float = 620
    yellow_violet_sensitivity: float = 138
    colour_fall_cpd: float = 1.4  # above this, it falls in step with frequency
    spot_sigma_deg: float = 0.08
    grey_spot_sensitivity: float = 110
    red_green_spot_sensitivity: float = 205
    yellow_violet_spot_sensitivity: float = 40
    window_cycles: float = 1.3  # the σ of the window in which a band's contrast is averaged
    widest_window_deg: float = 0.85
    violet_in_grey: float = 0.07  # the share of yellow-violet contrast that counts as luminance
    grey_bright_cd_m2: float = 1.2  # at 1 cpd. Above it, more light helps little
    colour_bright_cd_m2: float = 55

    masker_gain: float = 1.35  # on a masker's contrast in thresholds
    fine_masker_cpd: float = 6.5  # above this, that gain grows in step with frequency
    masking_exponent: float = 0.65
    other_orientations_share: float = 0.6
    other_levels_share: float = 0.25
    colour_masker_gain: float = 2.5  # on luminance contrast, where it masks colour

    def sensitivity(self, colour: int, cpd: np.ndarray) -> np.ndarray:
        """To a large grating."""
        optics = np.exp(-np.minimum(np.square(cpd / _ACUITY_CPD), 30))
        if colour == 0:
            rise = cpd / np.sqrt(cpd**2 + self.grey_rise_cpd**2)
            return self.grey_sensitivity * optics * rise / (1 + np.square(cpd / self.grey_fall_cpd))
        highest = self.red_green_sensitivity if colour == 1 else self.yellow_violet_sensitivity
        return highest * optics / np.sqrt(1 + np.square(cpd / self.colour_fall_cpd))

    def spot_sensitivity(self, colour: int, cpd: np.ndarray) -> np.ndarray:
        """Of a cell that compares a small spot with its surround. It sees discs that no one band does."""
        centre, surround = (
            np.exp(-2 * (np.pi * sigma * cpd) ** 2) for sigma in (self.spot_sigma_deg, _SPOT_SURROUND_DEG)
        )
        highest = (self.grey_spot_sensitivity, self.red_green_spot_sensitivity, self.yellow_violet_spot_sensitivity)
        return highest[colour] * centre * (1 - surround)

    def masker_gain_at(self, cpd: float) -> float:
        return self.masker_gain * math.hypot(1, cpd / self.fine_masker_cpd)

    def window_deg(self, cpd: float) -> float:
        return 1 / math.hypot(1 / self.widest_window_deg, cpd / self.window_cycles)

    def luminance_gain(self, colour: int, cpd: float, luminance_cd_m2: np.ndarray) -> np.ndarray:
        """On the squared sensitivity. In dim light, sensitivity grows as the root of luminance (De Vries and Rose).

        For grey, the light that counts as bright grows with the square of the frequency (Van Nes and Bouman 1967).
        """
        bright_cd_m2 = self.colour_bright_cd_m2 if colour else self.grey_bright_cd_m2 * cpd**2
        return (1 + bright_cd_m2 / _FITTED_CD_M2) / (1 + bright_cd_m2 / luminance_cd_m2)


EYE = Eye()


class Viewing(NamedTuple):
    ppd: float
    white_cd_m2: float = PAPER_WHITE_CD_M2
    eye: Eye = EYE
