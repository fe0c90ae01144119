"""A codec turns a picture and a setting into decoded pixels and a size. vtlab's own rules are codecs like any other."""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from vtlab.data.subbands import REVERSIBLE
from vtlab.experiments.ladders.crops import Place
from vtlab.experiments.ladders.viewing import Picture
from vtlab.experiments.sessions.picture_setups import Encoder
from vtlab.stimuli.panels import PANEL_PX
from vtlab.vt_encoder.codestream.geometry import Rect
from vtlab.vt_encoder.planning.options import Options

# Thirds of an octave, and wider where few results will lie.
TOLERANCES = (0.0625, 0.125, 0.18, 0.25, 0.32, 0.4, 0.5, 0.63, 0.8, 1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8, 11, 16)
_MOST_DECODED_PIXELS = 3_000_000  # of a larger image, it is quicker to work out one patch, and all sizes at once


class Coded:
    """A picture at one setting. It is decoded only when its pixels are asked for."""

    def __init__(
        self,
        size_bytes: float,
        decode: Callable[[], np.ndarray],
        decode_patch: Callable[[Place], np.ndarray] | None = None,
    ) -> None:
        self.size_bytes = size_bytes
        self.whole = functools.cache(decode)
        self.patch = decode_patch or (lambda place: place.cut(self.whole()).copy())


class Codec(abc.ABC):
    identity: Encoder
    options: Options | None = None  # where the codec is ours

    @abc.abstractmethod
    def settings(self, image: str) -> Sequence[float]:
        """From the one that gives the largest file to the one that gives the smallest."""

    @abc.abstractmethod
    def code(self, picture: Picture, setting: float) -> Coded: ...


class OwnRule(Codec):
    """A table and a rule. Its setting is the tolerance."""

    options: Options

    def __init__(self, identity: Encoder, options: Options) -> None:
        options.require_standard_file()
        self.identity, self.options = identity, options

    def settings(self, image: str) -> Sequence[float]:
        return list(map(float, TOLERANCES))

    def code(self, picture: Picture, setting: float) -> Coded:
        options = dataclasses.replace(self.options, tolerance=setting)
        codestream = functools.cache(functools.partial(picture.codestream, options))
        height, width, _ = picture.original.shape

        def decode_patch(place: Place) -> np.ndarray:
            area = Rect(*place, min(width, place.left + PANEL_PX), min(height, place.top + PANEL_PX))
            return picture.decoded_patch(options, area)

        is_large = picture.pixel_count > _MOST_DECODED_PIXELS
        if is_large and options.chain == REVERSIBLE and setting in TOLERANCES:
            size_bytes = picture.sizes_by_tolerance(self.options, TOLERANCES)[setting]
        else:
            size_bytes = len(codestream())
        return Coded(size_bytes, lambda: picture.decoded(codestream(), options), decode_patch if is_large else None)
