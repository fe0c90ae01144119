"""The luminance of a display, and noticing that thresholds were measured on a much brighter or dimmer one."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from vtlab.data.displays import Display, LuminanceResponse
from vtlab.data.tables import Table

# Where sensitivity grows with the root of luminance, this ratio moves a threshold by 0.8 octave.
LARGE_RATIO = 3.0
_DIM_CD_M2 = 60.0  # well under the 80 of sRGB's reference display, and so under nearly any viewer's
_LEAST_GAMMA = 0.2


def grey_response(display: Display) -> LuminanceResponse | None:
    return next((response for response in display.response if response.channel == "grey" and response.levels), None)


def luminance_at(response: LuminanceResponse, code_values: np.ndarray) -> np.ndarray:
    """In cd/m². Between readings a screen is near a power law, so it is about linear in the root of luminance."""
    gamma = max(response.gamma, _LEAST_GAMMA)
    roots = np.maximum(response.luminance_cd_m2, 0) ** (1 / gamma)
    return np.interp(code_values, response.levels, roots) ** gamma


def differ_greatly(whites_cd_m2: Iterable[float | None]) -> tuple[float, float] | None:
    """The dimmest and the brightest of those that are known, if they are far apart."""
    known = sorted(white for white in whites_cd_m2 if white)
    return (known[0], known[-1]) if known and known[-1] >= LARGE_RATIO * known[0] else None


def luminance_warnings(table: Table, white_cd_m2: float | None) -> list[str]:
    """For using the table on a display with this white, or on one whose white is unknown."""
    own = table.white_cd_m2
    if own is None:
        return []
    measured = f"the table {table.name} was measured with a white of {own:g} cd/m²"
    if white_cd_m2 is None:
        dim = f"{measured}, which is dim. On an ordinary display it may allow error that people see"
        return [dim] if own < _DIM_CD_M2 else []
    if not differ_greatly([own, white_cd_m2]):
        return []
    effect = "allow error that people see" if white_cd_m2 > own else "be stricter than it needs to be"
    return [f"{measured}, and this display's is {white_cd_m2:g} cd/m². On this display the table may {effect}"]
