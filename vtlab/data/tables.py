"""The threshold table."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from vtlab.data.errors import InputError
from vtlab.data.subbands import ALL_SUBBANDS, CHAIN_NAMES, COMPONENTS, REVERSIBLE, Subband, parse_subband

STANDARD_DEAD_ZONE = (0.0, 0.5)  # ξ and δ of JPEG 2000 Part 1
UNSTATED = "unstated"
# A table of mixed parts takes the first of these that it holds, so nothing passes for a person's.
SELF_MEASURED = "self-measured"  # on screens that the observers measured themselves
SOURCES = ("simulated", SELF_MEASURED, "predicted", UNSTATED, "measured", "published")
_MOST_NAMED = 8  # subbands in one message


def is_on_picture(table: Table) -> bool:
    return isinstance(table.background, str)


def background_name(background: int | str | None) -> str:
    return background if isinstance(background, str) else f"grey {128 if background is None else background}"


def weakest_source(sources: Iterable[str]) -> str:
    return min(sources, key=SOURCES.index)


@dataclass(frozen=True)
class Threshold:
    """One subband's visibility threshold.

    `step` is in 8-bit code values, and may be infinite. It grows by `slope` × a code-block's variance.
    `variance` is that of the stimulus; `ci_low` and `ci_high` bound the step's 95% interval. `trials` counts
    the answers behind it, and `flags` gives each reason to distrust it.

    >>> Table({"Y:HL1": Threshold(16, ci_low=12, ci_high=20)})["Y:HL1"].ci_high
    20
    """

    step: float
    slope: float = 0.0
    variance: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    trials: int | None = field(default=None, compare=False)
    flags: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", float(self.step))
        object.__setattr__(
            self, "flags", (self.flags,) if isinstance(self.flags, str) else tuple(dict.fromkeys(self.flags))
        )
        if not self.step > 0:
            raise InputError(f"the threshold is {self.step:g}. It must be above zero, or inf if no step reached 75%.")
        if not 0 <= self.slope < 1e6:
            raise InputError(f"the slope is {self.slope:g}. It must be from zero to a million.")
        if self.variance is not None and not 1e-3 <= self.variance <= 1e6:
            raise InputError(f"the variance is {self.variance:g}. It must be from 0.001 to a million.")


@dataclass(frozen=True)
class Table:
    """Visibility thresholds of one chain, for some or all of the 48 subbands.

    `source` is published, measured, simulated, predicted or unstated. `ppd` is the pixels per degree at
    which the thresholds hold, and `dead_zone` the quantizer's ξ and δ. `white_cd_m2` is the luminance of white on the
    display that they were measured on. `background` is the grey level, or the name of the picture, that the patterns
    were shown on, if that was not grey 128. Index it by a subband's name:

    >>> import vtlab
    >>> vtlab.load_table("liu2020")["Y:HL1"].step
    16.0
    """

    thresholds: Mapping[Subband, Threshold]
    name: str = "table"
    chain: str = REVERSIBLE
    source: str = UNSTATED
    ppd: float | None = None
    dead_zone: tuple[float, float] = STANDARD_DEAD_ZONE
    white_cd_m2: float | None = None
    background: int | str | None = None

    def __post_init__(self) -> None:
        if self.chain not in CHAIN_NAMES or self.source not in SOURCES:
            raise InputError(f"a table's chain is one of {CHAIN_NAMES}, and its source one of {SOURCES}.")
        by_subband = {parse_subband(name): threshold for name, threshold in self.thresholds.items()}
        object.__setattr__(self, "thresholds", {s: by_subband[s] for s in ALL_SUBBANDS if s in by_subband})

    def __getitem__(self, subband: str | Subband) -> Threshold:
        return self.thresholds[parse_subband(subband)]

    @cached_property
    def checksum(self) -> str:
        """Twelve hexadecimal digits that depend only on the values that steer the encoder."""
        lines = [
            f"{subband} {t.step:.8g} {t.slope:.8g} {t.variance or 0:.8g}" for subband, t in self.thresholds.items()
        ]
        return hashlib.sha256("\n".join([self.chain, *lines]).encode()).hexdigest()[:12]


def flagged(table: Table, subbands: Iterable[Subband], flag: str) -> Table:
    changed = {s: dataclasses.replace(table[s], flags=(*table[s].flags, flag)) for s in subbands}
    return dataclasses.replace(table, thresholds={**table.thresholds, **changed})


def require_subbands(table: Table, subbands: Iterable[Subband]) -> None:
    missing = [str(subband) for subband in subbands if subband not in table.thresholds]
    if missing:
        named = ", ".join(missing[:_MOST_NAMED]) + " and others" * (len(missing) > _MOST_NAMED)
        raise InputError(
            f"{table.name}: the table lacks {len(missing)} subbands: {named}. "
            "Measure them, or complete it with 'vtlab analyze --fill-from'."
        )


def require_components(table: Table, count: int) -> None:
    require_subbands(table, (subband for subband in ALL_SUBBANDS if subband.component in COMPONENTS[:count]))


def require_ppd(table: Table) -> float:
    if table.ppd is None:
        raise InputError(
            f"{table.name}: it does not say where it was measured. Add a 'ppd' column (pixels per degree)."
        )
    return table.ppd
