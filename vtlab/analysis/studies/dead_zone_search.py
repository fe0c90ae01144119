"""The rate-distortion curves of the variable dead zone, and the search for its best ξ and δ."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vtlab.analysis.studies import metrics
from vtlab.analysis.studies.common import basis_norm
from vtlab.chain.chains import to_bytes
from vtlab.chain.distortion import psnr
from vtlab.chain.quantizers import DeadZone
from vtlab.chain.wavelets import LINEAR_97
from vtlab.vt_encoder.coded_size import coded_bits

LEVELS = 6
# Table 1 of Martínez-Rach et al., from level 1 to 6.
CSF_WEIGHTS = {
    "LH": (1.8087, 4.8900, 6.5463, 5.5814, 3.9753, 2.7694),
    "HH": (1.0000, 2.2772, 5.4529, 6.5077, 5.2705, 3.6969),
    "HL": (1.2908, 3.8166, 6.3709, 6.0516, 4.4666, 3.0868),
}
METRICS = ("psnr", "ms-ssim", "psnr-hvs-m")
# In bits per pixel. The paper's first range starts at 0, which has no logarithm.
RATE_RANGES = {"L": (0.1, 0.5), "M": (0.5, 1.0), "H": (1.0, 1.5), "VH": (1.5, 3.0)}
_RUNGS_AN_OCTAVE = 1.5
_RUNGS = range(-2, 19)  # steps from 0.4 to 4096
_XI_STRIDES = (0.16, 0.08, 0.04, 0.02, 0.01)


class Setting(NamedTuple):
    xi: float
    delta: float


UNIFORM, PART_1 = Setting(0.5, 0.5), Setting(0.0, 0.5)


class Curves:
    """One grey image, with or without the weights. Each point is worked out once, and only when needed."""

    def __init__(self, pixels: np.ndarray, weighted: bool) -> None:
        self.pixels = pixels
        self._bands = LINEAR_97.analyse(pixels - np.float32(128), LEVELS)
        self._low = DeadZone(1 / basis_norm("LL", LEVELS), *UNIFORM).quantize(self._bands.pop(("LL", LEVELS)))
        self._gains = {(o, n): basis_norm(o, n) * (CSF_WEIGHTS[o][n - 1] if weighted else 1) for o, n in self._bands}
        self._scorers: dict[str, Callable[[np.ndarray], float]] = {
            "psnr": functools.partial(psnr, pixels),
            "ms-ssim": metrics.StructuralSimilarity(pixels).ms_ssim,
            "psnr-hvs-m": metrics.HvsPsnr(pixels).hvs_m,
        }
        self._rates: dict[tuple[float, float], float] = {}
        self._qualities: dict[tuple[Setting, float, str], float] = {}

    def _quantized(self, setting: Setting, rung: float) -> dict:
        step = 2 ** (rung / _RUNGS_AN_OCTAVE)
        details = {
            name: DeadZone(step / self._gains[name], *setting).quantize(band) for name, band in self._bands.items()
        }
        return {**details, ("LL", LEVELS): self._low}

    def rate(self, xi: float, rung: float) -> float:
        """δ moves only the decoder's values, so one coded rate serves them all."""
        if (xi, rung) not in self._rates:
            bits = coded_bits([self._quantized(Setting(xi, 0.5), rung)], self.pixels.shape)
            self._rates[xi, rung] = bits / self.pixels.size
        return self._rates[xi, rung]

    def decoded(self, setting: Setting, rung: float) -> np.ndarray:
        return to_bytes(LINEAR_97.synthesise({n: q.values for n, q in self._quantized(setting, rung).items()}) + 128)

    def _quality(self, setting: Setting, rung: float, metric: str) -> float:
        if (setting, rung, metric) not in self._qualities:
            self._qualities[setting, rung, metric] = self._scorers[metric](self.decoded(setting, rung))
        return self._qualities[setting, rung, metric]

    def _first_rung_under(self, xi: float, rate: float) -> int:
        """Starts from the nearest rate already coded, whatever its ξ."""
        known = min(
            self._rates, key=lambda key: abs(math.log(self._rates[key] / rate)) + abs(key[0] - xi), default=(0, 8)
        )
        rung = int(known[1])
        while rung < _RUNGS[-1] and self.rate(xi, rung) > rate:
            rung += 1
        while rung > _RUNGS[0] and self.rate(xi, rung - 1) <= rate:
            rung -= 1
        return rung

    def rung_at(self, xi: float, rate: float) -> float:
        """The fractional rung that gives about this rate."""
        rung = self._first_rung_under(xi, rate)
        return float(
            np.interp(math.log(rate), np.log([self.rate(xi, rung), self.rate(xi, rung - 1)]), [rung, rung - 1])
        )

    def curve(self, setting: Setting, metric: str, rates: tuple[float, float]) -> metrics.Curve:
        """The points that span the rates: at least four, so that the curve's bend is in them."""
        finest, coarsest = (
            self._first_rung_under(setting.xi, rates[1]) - 1,
            self._first_rung_under(setting.xi, rates[0]),
        )
        spare = max(0, 3 - (coarsest - finest))
        rungs = range(coarsest + (spare + 1) // 2, finest - spare // 2 - 1, -1)
        return [self.rate(setting.xi, rung) for rung in rungs], [self._quality(setting, rung, metric) for rung in rungs]

    def best(self, metric: str, rates: tuple[float, float], start: Setting | None) -> Setting | None:
        """Climb in ξ by halving strides, and in δ by 0.1, to the paper's grid. A `start` from the range
        before lets it skip the widest strides. None where the image never reaches these rates."""
        anchor = self.curve(PART_1, metric, rates)

        @functools.cache
        def gain(setting: Setting) -> float:
            allowed = -0.25 <= setting.xi < 1 and 0 <= setting.delta <= 1
            found = metrics.bd_quality(anchor, self.curve(setting, metric, rates), rates) if allowed else math.nan
            return -math.inf if math.isnan(found) else found

        if math.isinf(gain(PART_1)):
            return None
        here = Setting(round(round(start.xi / 0.08) * 0.08, 2), start.delta) if start else Setting(0.32, 0.4)
        for stride in _XI_STRIDES[start is not None :]:
            moves = [(stride, 0.0), (-stride, 0.0)] + ([(0, 0.1), (0, -0.1)] if stride in (0.08, 0.02) else [])
            while True:
                nearby = [Setting(round(here.xi + x, 2), round(here.delta + d, 1)) for x, d in moves]
                if (better := max([here, *nearby], key=gain)) == here:
                    break
                here = better
        return max([here, UNIFORM, PART_1], key=gain)
