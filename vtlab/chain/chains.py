"""A chain: a colour transform and a wavelet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vtlab.chain import colour
from vtlab.chain.wavelets import LINEAR_53, LINEAR_97, REVERSIBLE_53, Pyramid, Wavelet
from vtlab.data.errors import choose
from vtlab.data.subbands import IRREVERSIBLE, IRREVERSIBLE_53, LEVELS, REVERSIBLE


@dataclass(frozen=True)
class Chain:
    name: str
    wavelet: Wavelet
    description: str

    @property
    def reversible(self) -> bool:
        return self.wavelet.rounded

    def analyse(self, pixels: np.ndarray, levels: int = LEVELS, level_shift: float = 128) -> list[Pyramid]:
        """A pyramid for each component of (height, width, 1 or 3) grey or RGB."""
        if pixels.shape[2] == 1:
            planes = [pixels[:, :, 0] - np.float32(level_shift)]
        else:
            planes = [colour.forward_component(pixels, c, self.reversible, level_shift) for c in range(3)]
        return [self.wavelet.analyse(plane, levels) for plane in planes]

    def synthesise(self, pyramids: list[Pyramid], level_shift: float = 128) -> np.ndarray:
        """Undo `analyse`, without rounding or clipping."""
        planes = [self.wavelet.synthesise(pyramid) for pyramid in pyramids]
        if len(planes) == 1:
            return planes[0][:, :, None] + level_shift
        return colour.inverse(planes[0], planes[1], planes[2], self.reversible) + level_shift


CHAINS = {
    REVERSIBLE: Chain(REVERSIBLE, REVERSIBLE_53, "RCT and integer 5/3 wavelet"),
    IRREVERSIBLE: Chain(IRREVERSIBLE, LINEAR_97, "ICT and 9/7 wavelet"),
    IRREVERSIBLE_53: Chain(IRREVERSIBLE_53, LINEAR_53, "ICT and linear 5/3 wavelet"),
}


def get_chain(name: str) -> Chain:
    return CHAINS[choose(name, CHAINS, "chain")]


def to_bytes(samples: np.ndarray) -> np.ndarray:
    """Round and clip to 8 bits."""
    rounded = np.rint(samples, dtype=np.result_type(samples, np.float32))
    return rounded.clip(0, 255, out=rounded).astype(np.uint8)
