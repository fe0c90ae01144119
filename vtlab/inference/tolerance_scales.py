"""The tolerances at which a picture can be shown, and how strong its error is at each."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vtlab.inference.psychometric import Values


@dataclass(frozen=True)
class ToleranceScale:
    """A picture's rising `tolerances`, and the level of each. That is −∞ where the picture has no error.

    Another codec than vtlab's has `rms_levels`, the log of each RMS error. Only pictures of one `encoder`
    are expected to be seen at similar levels.
    """

    tolerances: np.ndarray
    levels: np.ndarray
    rms_levels: np.ndarray | None = None
    encoder: str = ""

    @property
    def has_error(self) -> np.ndarray:
        return np.isfinite(self.levels)

    @property
    def strongest(self) -> int:
        """The rung with the most error. Of equals, the last."""
        return len(self.levels) - 1 - int(self.levels[::-1].argmax())

    def tolerance(self, levels: Values) -> np.ndarray:
        """Where the ladder first reaches a level: 0 if its first rung does, and infinity if none does.

        A higher tolerance can err less, so a later crossing would allow error that is seen.
        """
        reached = np.maximum.accumulate(self.levels)
        logs = np.log(self.tolerances)
        above = np.searchsorted(reached, levels)
        low = np.clip(above - 1, 0, len(logs) - 1)
        high = np.minimum(above, len(logs) - 1)
        with np.errstate(invalid="ignore", divide="ignore"):  # next to a rung with no error, that rung is the answer
            share = np.nan_to_num((levels - reached[low]) / (reached[high] - reached[low]), posinf=0, neginf=0)
        between = self.tolerances[low] * np.exp(share * (logs[high] - logs[low]))
        return np.where(above == 0, 0, np.where(above == len(logs), math.inf, between))

    @property
    def exact_up_to(self) -> float:
        """The tolerance up to which there is no error to see, or 0."""
        return float(self.tolerances[~np.maximum.accumulate(self.has_error)].max(initial=0))
