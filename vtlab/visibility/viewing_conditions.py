"""Predicting a table for other viewing conditions, with the model of Watson et al. 1997 as the shape.

A threshold becomes an amplitude on the screen through its basis function's peak. At 2^s times the pixels
per degree, level n has the frequency that level n − s had, and takes its amplitude. Between levels, the
table's ratio to Watson's curve is interpolated.
"""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from vtlab.chain.chains import CHAINS
from vtlab.chain.wavelets import GAIN_BITS, LINEAR_53, empty_pyramid
from vtlab.data.subbands import ALL_SUBBANDS, LEVELS, REVERSIBLE, Subband
from vtlab.data.table_files import published_variances, stimulus_variance
from vtlab.data.tables import Table, Threshold, require_ppd, require_subbands, weakest_source
from vtlab.visibility.plausibility import with_doubts

# a, k, f0, and g by orientation.
_WATSON = {
    "Y": (0.495, 0.466, 0.401, {"LL": 1.501, "HH": 0.534}),
    "Cb": (1.633, 0.353, 0.209, {"LL": 1.520, "HH": 0.502}),
    "Cr": (0.944, 0.521, 0.404, {"LL": 1.868, "HH": 0.516}),
}
_SAME_OCTAVES = 0.01  # a shift this near to a whole level counts as one


def watson_amplitude(component: str, orientation: str, level: float, ppd: float) -> float:
    a, k, f0, gains = _WATSON[component]
    return a * 10 ** (k * math.log10(2**level * f0 * gains.get(orientation, 1) / ppd) ** 2)


@functools.cache
def basis_function(chain: str, orientation: str, level: int) -> np.ndarray:
    """The image of a single coefficient of 1, without rounding."""
    pyramid = empty_pyramid(10 << level, level)
    pyramid[orientation, level][5, 5] = 1
    if chain == REVERSIBLE:  # the linear 5/3, with the standard's high-pass gain of 2
        return LINEAR_53.synthesise(pyramid) / 2 ** GAIN_BITS[orientation]
    return CHAINS[chain].wavelet.synthesise(pyramid)


def basis_peak(chain: str, subband: Subband) -> float:
    return float(np.abs(basis_function(chain, subband.orientation, subband.level)).max())


def _sources(subband: Subband, shift: float) -> tuple[float, list[Subband]]:
    """The nearest level in the table with the subband's new frequency, and the subbands either side of it."""
    inside = LEVELS if subband.orientation == "LL" else min(max(subband.level - shift, 1), LEVELS)
    return inside, [subband._replace(level=n) for n in sorted({math.floor(inside), math.ceil(inside)})]


def _predict_entry(table: Table, subband: Subband, shift: float, ppd: float, chain: str) -> Threshold:
    def watson(level: float) -> float:
        return watson_amplitude(subband.component, subband.orientation, level, ppd)

    level, (inside, sources) = subband.level - shift, _sources(subband, shift)
    require_subbands(table, sources)
    flags = tuple(flag for source in (subband, *sources) if source in table.thresholds for flag in table[source].flags)
    gains = [basis_peak(table.chain, source) / basis_peak(chain, subband) for source in sources]
    steps = [table[source].step * gain for source, gain in zip(sources, gains, strict=True)]
    variances = [stimulus_variance(table, source) * gain**2 for source, gain in zip(sources, gains, strict=True)]
    if math.isinf(min(steps)):
        # The guard of the encoder must not pass what observers were shown at the source.
        return Threshold(math.inf, variance=min(*variances, published_variances(chain)[subband]), flags=flags)
    # An infinite threshold covers an RMS error of σ, which no step up to √3·σ can pass.
    steps = [max(math.sqrt(3 * v), min(steps)) if math.isinf(s) else s for s, v in zip(steps, variances, strict=True)]
    levels = [source.level for source in sources]
    ratios = [math.log(step / watson(n)) for step, n in zip(steps, levels, strict=True)]
    # Beyond the table, the model may lower a threshold but never raise it.
    step = math.exp(np.interp(inside, levels, ratios)) * min(watson(inside), watson(level))
    slopes = [table[source].slope * min(gain, 1 / gain) for source, gain in zip(sources, gains, strict=True)]
    step = max(1.0, math.floor(step + 1e-6)) if chain == REVERSIBLE else float(f"{step:.6g}")
    return Threshold(step, float(np.interp(inside, levels, slopes)), flags=flags)


def convert(table: Table, ppd: float, chain: str | None = None, partly: bool = False) -> Table:
    """The table at `ppd` pixels per degree, and optionally on another chain.

    With `partly`, a subband is left out where the table lacks the levels that would predict it.
    """
    measured_ppd = require_ppd(table)
    chain, shift = chain or table.chain, math.log2(ppd / measured_ppd)
    shift = round(shift) if abs(shift - round(shift)) < _SAME_OCTAVES else shift
    table = with_doubts(table)
    thresholds = table.thresholds
    if shift or chain != table.chain:
        wanted = [s for s in ALL_SUBBANDS if set(_sources(s, shift)[1]) <= thresholds.keys()] if partly else thresholds
        thresholds = {subband: _predict_entry(table, subband, shift, measured_ppd, chain) for subband in wanted}
    source = weakest_source([table.source, "predicted"])
    return dataclasses.replace(table, thresholds=thresholds, chain=chain, source=source, ppd=round(ppd, 2))
