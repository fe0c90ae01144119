"""JPEG, JPEG XL, AVIF and WebP, through imagecodecs.

The defaults are for high quality, where thresholds lie: full colour resolution wherever the format has it, and the
effort that each codec's own program uses unless it is told otherwise, or more.
"""

from __future__ import annotations

import hashlib
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import imagecodecs
import numpy as np

from vtlab.data.errors import InputError, choose
from vtlab.data.files import naming
from vtlab.data.settings import check_range
from vtlab.experiments.ladders.climbing import rounded
from vtlab.experiments.ladders.codecs import Codec, Coded
from vtlab.experiments.ladders.viewing import Picture
from vtlab.experiments.sessions.picture_setups import FEWEST_SETTINGS, MOST_SETTINGS, Encoder

_SUBSAMPLINGS = (444, 422, 420)
_THREADS = os.cpu_count() or 1


def _as_rgb(pixels: np.ndarray) -> np.ndarray:
    return pixels if pixels.ndim == 3 else np.stack([pixels] * 3, axis=2)


def _jpeg(pixels: np.ndarray, quality: float, subsampling: int) -> bytes:
    sampling = str(subsampling) if pixels.ndim == 3 else None
    return imagecodecs.jpeg8_encode(pixels, round(quality), subsampling=sampling, optimize=True)


def _jxl(pixels: np.ndarray, distance: float, effort: int) -> bytes:
    return imagecodecs.jpegxl_encode(pixels, distance=distance, effort=effort, lossless=False, numthreads=_THREADS)


def _avif(pixels: np.ndarray, quality: float, speed: int, subsampling: int) -> bytes:
    # imagecodecs keeps a grey array lossless, so grey goes in as colour, and is stored without any.
    pixels, sampling = _as_rgb(pixels), str(subsampling) if pixels.ndim == 3 else "400"
    # With one thread its bytes differ from those with more, so every computer takes two.
    return imagecodecs.avif_encode(pixels, round(quality), speed=speed, pixelformat=sampling, numthreads=2)


def _webp(pixels: np.ndarray, quality: float, method: int) -> bytes:
    return imagecodecs.webp_encode(_as_rgb(pixels), quality, lossless=False, method=method)


class _Kind(NamedTuple):
    """`options` has each one's allowed values, with the default first. `prefix` starts imagecodecs' functions."""

    encode: Callable[..., bytes]
    prefix: str
    setting_name: str
    settings: Sequence[float]
    limits: tuple[float, float]
    options: Mapping[str, Sequence[int]]
    fixed: str


KINDS = {
    "jpeg": _Kind(
        _jpeg,
        "jpeg8",
        "quality",
        (100, 98, 96, 94, 92, 89, 85, 80, 73, 63, 50, 35, 22, 10),
        (1, 100),
        {"subsampling": _SUBSAMPLINGS},
        "optimised Huffman tables",
    ),
    "jxl": _Kind(
        _jxl,
        "jpegxl",
        "distance",
        (0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.2, 1.5, 2, 2.6, 3.4, 4.6, 7, 12),
        (0.05, 25),
        {"effort": (7, *range(1, 7), 8, 9)},
        "lossy",
    ),
    "avif": _Kind(
        _avif,
        "avif",
        "quality",
        (99, 96, 93, 90, 86, 81, 76, 70, 64, 57, 50, 41, 30, 15),
        (1, 99),  # at 100 imagecodecs makes it lossless
        {"speed": (6, *range(6), *range(7, 11)), "subsampling": _SUBSAMPLINGS},
        "8 bits",
    ),
    "webp": _Kind(
        _webp,
        "webp",
        "quality",
        (100, 98, 96, 94, 92, 89, 86, 82, 77, 68, 55, 38, 20, 5),
        (0, 100),
        {"method": (6, *range(6))},
        "lossy, which is always 4:2:0",
    ),
}


def _settings(kind: _Kind, written: str) -> list[float]:
    try:
        settings = sorted({rounded(float(one)) for one in written.split("/")})
    except ValueError:
        settings = []
    if not FEWEST_SETTINGS <= len(settings) <= MOST_SETTINGS or not all(map(math.isfinite, settings)):
        example = "/".join(f"{one:g}" for one in kind.settings[2:10:2])
        raise InputError(
            f"'{kind.setting_name}' needs {FEWEST_SETTINGS} to {MOST_SETTINGS} numbers. "
            f"Write it like {kind.setting_name}={example}."
        )
    for setting in settings:
        check_range(kind.setting_name, setting, *kind.limits)
        if setting % 1 and kind.encode in (_jpeg, _avif):
            raise InputError(f"'{kind.setting_name}' is {setting:g}. It must be a whole number.")
    return settings if kind.settings[0] < kind.settings[-1] else settings[::-1]


class LibraryCodec(Codec):
    """`given` is a name, and perhaps options after a colon: `avif:speed=4,quality=90/80/70/60`."""

    def __init__(self, given: str) -> None:
        name, _, written = re.sub(r"\s", "", given).lower().partition(":")
        self._kind = kind = KINDS[choose(name, KINDS, "codec")]
        self._settings = list(map(float, kind.settings))
        self._chosen = {key: allowed[0] for key, allowed in kind.options.items()}
        with naming(f"--codec {name}"):
            for key, _, value in (option.partition("=") for option in written.split(",") if option):
                if choose(key, [kind.setting_name, *kind.options], "option") == kind.setting_name:
                    self._settings = _settings(kind, value)
                else:
                    self._chosen[key] = int(
                        choose(value.replace(":", ""), list(map(str, sorted(kind.options[key]))), key)
                    )
        if not getattr(imagecodecs, kind.prefix.upper()).available:
            raise InputError(f"this copy of imagecodecs has no {name}. Install the one from PyPI, or use --ladder.")
        changed = [f"{key}={value}" for key, value in self._chosen.items() if value != kind.options[key][0]]
        library = getattr(imagecodecs, f"{kind.prefix}_version")()
        chosen = ", ".join(f"{key} {value}" for key, value in self._chosen.items())
        self.identity = Encoder(
            " ".join([name, *changed]),
            hashlib.sha256(repr((name, self._chosen, self._settings)).encode()).hexdigest()[:12],
            setting_name=kind.setting_name,
            made_with=f"{library} through imagecodecs {imagecodecs.__version__} ({kind.fixed}, {chosen})",
        )

    def settings(self, image: str) -> Sequence[float]:
        return self._settings

    def code(self, picture: Picture, setting: float) -> Coded:
        if picture.is_transparent:
            raise InputError(
                f"{picture.path}: it has transparent parts, which --codec would not store, so the sizes could not be "
                "compared. Put a background behind it first."
            )
        is_grey = picture.original.shape[2] == 1
        pixels = np.ascontiguousarray(picture.original[:, :, 0] if is_grey else picture.original)
        try:
            content = self._kind.encode(pixels, setting, **self._chosen)
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{picture.path}: {self.identity.name} cannot encode it ({error}). It may be too large for that codec."
            ) from error

        def decode() -> np.ndarray:
            decoded = np.atleast_3d(getattr(imagecodecs, f"{self._kind.prefix}_decode")(content))
            return decoded[:, :, decoded.shape[2] // 2, None] if is_grey else decoded

        return Coded(len(content), decode)
