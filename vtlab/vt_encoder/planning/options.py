"""What a user can ask of the encoder. It imports no compiled code, so bad options fail at once."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

from vtlab.data import limits
from vtlab.data.displays import Display
from vtlab.data.errors import InputError, choose
from vtlab.data.settings import check_range
from vtlab.data.subbands import IRREVERSIBLE, REVERSIBLE
from vtlab.data.tables import STANDARD_DEAD_ZONE, Table
from vtlab.vt_encoder.changes.wanted import NO_CHANGES, Changes
from vtlab.vt_encoder.codestream.additions import check_comment
from vtlab.vt_encoder.planning.depth_scaling import check_window
from vtlab.vt_encoder.planning.layout import Layout
from vtlab.vt_encoder.planning.profile import Profile

RULES = ("guarded", "paper", "pooled", "modelled")
DEFAULT_RULE = RULES[0]
TOLERANCE_RANGE = (1 / 16, 16)
_RATES_BPP = (0.0001, 256)


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """All that decides the bytes of a file. `tables` run from coarse to fine, one for each layer."""

    tables: tuple[Table, ...]
    rule: str = DEFAULT_RULE
    lossless: bool = True
    layout: Layout = field(default_factory=Layout)
    window: tuple[float, float] | None = None
    ciwam: Display | None = None
    tolerance: float = 1.0
    changes: Changes = NO_CHANGES
    layers: int | None = None  # the total, if more are wanted than the tables and the lossless layer make
    rates: tuple[float, ...] = ()  # a layer is added at each, in bits per pixel
    rates_only: bool = False  # the tables get no layers of their own
    comments: tuple[str, ...] = ()
    xml: bytes | None = None
    profile: Profile | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rule", choose(self.rule, RULES, "rule"))
        check_range("tolerance", self.tolerance, *TOLERANCE_RANGE)
        object.__setattr__(self, "tolerance", float(self.tolerance))
        if not 1 <= len(self.tables) < limits.MAX_LAYERS:
            raise InputError(f"give from 1 to {limits.MAX_LAYERS - 1} tables, one for each layer.")
        self._check_layers()
        if len({table.chain for table in self.tables}) > 1:
            names = ", ".join(f"{table.name} ({table.chain})" for table in self.tables)
            raise InputError(
                f"the tables are of different chains (wavelet transforms): {names}. A file can use only one, so give "
                "tables of the same chain."
            )
        for table in self.tables:
            if table.dead_zone != STANDARD_DEAD_ZONE:
                raise InputError(
                    f"{table.name}: it was measured with a variable dead zone, which needs JPEG 2000 Part 2. "
                    "Use a table of the standard quantizer."
                )
        for comment in self.comments:
            check_comment(comment)
        check_window(self.window)
        if self.ciwam is not None and self.chain != IRREVERSIBLE:
            raise InputError("the CIWaM pre-quantizer works only with the 9/7 wavelet. Add --table arizona97.")

    def _check_layers(self) -> None:
        for rate in self.rates:
            check_range("rates", rate, *_RATES_BPP)
        object.__setattr__(self, "rates", tuple(sorted({float(rate) for rate in self.rates})))
        if self.rates and self.layers is not None:
            raise InputError("--rates and --layers each decide the layers. Give one of them.")
        if self.rates_only and not self.rates:
            raise InputError("no rate is given, so the file would have no layer. Give --rates.")
        if self.layers is not None and self.layers != int(self.layers):
            raise InputError(f"'layers' is {self.layers}. It must be a whole number.")
        if self.layer_count > limits.MAX_LAYERS:
            raise InputError(f"the file would have {self.layer_count} layers. Ask for at most {limits.MAX_LAYERS}.")
        if self.layers is not None and self.layers < (least := len(self.tables) + self.adds_lossless_layer):
            lossless = " and one is lossless (unless --no-lossless)" * self.adds_lossless_layer
            raise InputError(
                f"'layers' is {self.layers}, but each table needs a layer{lossless}. Give at least {least}."
            )

    @property
    def chain(self) -> str:
        return self.tables[0].chain

    @property
    def adds_lossless_layer(self) -> bool:
        return self.lossless and self.chain == REVERSIBLE

    @property
    def layer_count(self) -> int:
        if self.layers is not None:
            return int(self.layers)
        return len(self.rates) + len(self.tables) * (not self.rates_only) + self.adds_lossless_layer

    def profile_settings(self) -> dict[str, Any]:
        """Every setting that a profile can fix."""
        own = {"chain": self.chain, "lossless": self.adds_lossless_layer, "layers": self.layer_count}
        return {**vars(self.layout), **own, "rates": self.rates}

    def require_standard_file(self) -> None:
        if self.chain not in (REVERSIBLE, IRREVERSIBLE):
            raise InputError(
                f"{self.tables[0].name}: the linear 5/3 wavelet needs JPEG 2000 Part 2, which common decoders "
                "do not read, so vtlab writes no file for it. vtlab.measure() gives its size and pixels."
            )


def thread_count(threads: int | None) -> int:
    if threads is not None:
        check_range("threads", threads, 1, 1024)
        return threads
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
