"""The forward-adaptive block quantizer of Savic, Peric and Dincic 2012, with its bit stream.

The stream is a header and then, for each macroblock, its mean, and for each of its microblocks a mean, a
deviation and sixteen pixels. The paper does not give the side quantizers' ranges. Here the macroblock mean
spans 0 to 255, and the other two take the whole step of least squared error, which the header carries.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vtlab.chain.quantizers import Quantized
from vtlab.data.errors import InputError
from vtlab.data.settings import check_range

MACRO, MICRO = 16, 4
_MICROS, _PIXELS = (MACRO // MICRO) ** 2, MICRO**2
MACRO_BITS = 6
_MACRO_STEP = 256 >> MACRO_BITS
_HEADER = struct.Struct(">IIBBBBBHB")  # height, width, three bit counts, two side steps, 100·k, m
HEADER_BITS = 8 * _HEADER.size


def _indices(values: np.ndarray, step: np.ndarray | int, bits: int) -> np.ndarray:
    """Of a uniform quantizer for whole numbers of either sign, counted from zero."""
    return np.clip(np.floor(values / step).astype(int) + (1 << bits - 1), 0, (1 << bits) - 1)


def _values(indices: np.ndarray, step: np.ndarray | int, bits: int) -> np.ndarray:
    return (indices - (1 << bits - 1)) * step + step // 2


def _blocks(pixels: np.ndarray) -> np.ndarray:
    """[macroblock, microblock, pixel], with the edges repeated to fill whole macroblocks."""
    padded = np.pad(pixels.astype(int), [(0, -side % MACRO) for side in pixels.shape], mode="edge")
    side = MACRO // MICRO
    return (
        padded.reshape(-1, side, MICRO, padded.shape[1] // MACRO, side, MICRO)
        .transpose(0, 3, 1, 4, 2, 5)
        .reshape(-1, _MICROS, _PIXELS)
    )


def _image(blocks: np.ndarray, height: int, width: int) -> np.ndarray:
    side, across = MACRO // MICRO, -(-width // MACRO)
    padded = (
        blocks.reshape(-1, across, side, side, MICRO, MICRO).transpose(0, 2, 4, 1, 3, 5).reshape(-1, across * MACRO)
    )
    return padded[:height, :width].clip(0, 255).astype(np.uint8)


class _Sides(NamedTuple):
    """The side information as indices, with the steps that give them meaning."""

    macro: np.ndarray
    mean: np.ndarray
    sigma: np.ndarray
    mean_step: int
    sigma_step: int


@dataclass(frozen=True)
class ForwardAdaptive:
    """The defaults are the paper's first column. The pixel quantizer spans ±k·σ, and `m` rounds its step."""

    pixel_bits: int = 4
    sigma_bits: int = 3
    mean_bits: int = 3
    k: float = 2.6
    m: int = 2

    def __post_init__(self) -> None:
        for name in ("pixel_bits", "sigma_bits", "mean_bits"):
            check_range(name, getattr(self, name), 1, 8)
        check_range("k", self.k, 0.01, 100)
        check_range("m", self.m, 0, (1 << self.pixel_bits - 1) - 1)

    @property
    def bits_per_pixel(self) -> float:
        """Equation 6."""
        return MACRO_BITS / MACRO**2 + (self.mean_bits + self.sigma_bits) / _PIXELS + self.pixel_bits

    def pixel_step(self, sigma: np.ndarray) -> np.ndarray:
        """Equation 5: the least whole j with k·σ ≤ j·N/2 + m."""
        half = 1 << self.pixel_bits - 1
        return np.clip(
            np.ceil((round(100 * self.k) * sigma / 100 - self.m) / half - 1e-9), 1, max(1, 255 // half - 1)
        ).astype(int)

    def _micro_means(self, macro: np.ndarray, mean: np.ndarray, mean_step: int) -> np.ndarray:
        return (macro[:, None] * _MACRO_STEP + _MACRO_STEP // 2 + _values(mean, mean_step, self.mean_bits))[:, :, None]

    def _sides(self, blocks: np.ndarray) -> _Sides:
        """Each stage works from what the decoder will have of the one before."""
        macro = (blocks.mean(axis=(1, 2)) // _MACRO_STEP).astype(int)
        offsets = np.rint(blocks.mean(axis=2) - (macro[:, None] * _MACRO_STEP + _MACRO_STEP // 2))
        mean_step = min(
            range(1, 65),
            key=lambda s: np.sum((offsets - _values(_indices(offsets, s, self.mean_bits), s, self.mean_bits)) ** 2),
        )
        mean = _indices(offsets, mean_step, self.mean_bits)
        # About zero and not about the residuals' own mean, since the pixel quantizer is centred on zero.
        sigmas = np.sqrt(np.mean((blocks - self._micro_means(macro, mean, mean_step)) ** 2, axis=2))
        by_step = {step: np.minimum(sigmas // step, (1 << self.sigma_bits) - 1).astype(int) for step in range(1, 33)}
        sigma_step = min(by_step, key=lambda s: np.sum((sigmas - (by_step[s] + 0.5) * s) ** 2))
        return _Sides(macro, mean, by_step[sigma_step], mean_step, sigma_step)

    def _steps(self, sides: _Sides) -> np.ndarray:
        return self.pixel_step((sides.sigma + 0.5) * sides.sigma_step)[:, :, None]

    def _field_widths(self) -> np.ndarray:
        """The bits of each field of one macroblock."""
        return np.array([MACRO_BITS, *[self.mean_bits, self.sigma_bits, *[self.pixel_bits] * _PIXELS] * _MICROS])

    def encode(self, pixels: np.ndarray) -> bytes:
        """`pixels` is (height, width), from 0 to 255."""
        blocks = _blocks(pixels)
        sides = self._sides(blocks)
        residuals = blocks - self._micro_means(sides.macro, sides.mean, sides.mean_step)
        micros = np.dstack([sides.mean, sides.sigma, _indices(residuals, self._steps(sides), self.pixel_bits)])
        fields = np.column_stack([sides.macro, micros.reshape(len(blocks), -1)]).astype(np.uint8)
        bits = np.unpackbits(fields[:, :, None], axis=2)[:, np.arange(8) >= 8 - self._field_widths()[:, None]]
        settings = (
            self.pixel_bits,
            self.sigma_bits,
            self.mean_bits,
            sides.mean_step,
            sides.sigma_step,
            round(100 * self.k),
            self.m,
        )
        return _HEADER.pack(*pixels.shape, *settings) + np.packbits(bits).tobytes()

    @classmethod
    def decode(cls, stream: bytes) -> np.ndarray:
        if len(stream) < _HEADER.size:
            raise InputError("the forward-adaptive stream is cut off. Encode it again.")
        height, width, pixel_bits, sigma_bits, mean_bits, mean_step, sigma_step, k, m = _HEADER.unpack_from(stream)
        coder = cls(pixel_bits, sigma_bits, mean_bits, k / 100, m)
        widths, count = coder._field_widths(), -(-height // MACRO) * -(-width // MACRO)
        bits = np.unpackbits(np.frombuffer(stream, np.uint8, offset=_HEADER.size))
        if len(bits) < count * int(widths.sum()) or not count:
            raise InputError("the forward-adaptive stream is cut off. Encode it again.")
        padded = np.zeros((count, len(widths), 8), np.uint8)
        padded[:, np.arange(8) >= 8 - widths[:, None]] = bits[: count * widths.sum()].reshape(count, -1)
        fields = np.packbits(padded, axis=2)[:, :, 0].astype(int)
        micros = fields[:, 1:].reshape(count, _MICROS, -1)
        sides = _Sides(fields[:, 0], micros[:, :, 0], micros[:, :, 1], mean_step, sigma_step)
        means = coder._micro_means(sides.macro, sides.mean, mean_step)
        return _image(means + _values(micros[:, :, 2:], coder._steps(sides), pixel_bits), height, width)

    def quantize(self, pixels: np.ndarray, /) -> Quantized:
        """Its codes have a fixed length and bypass the block coder, so the whole stream is side information."""
        stream = self.encode(pixels)
        return Quantized(np.zeros(pixels.shape, int), self.decode(stream), 8 * len(stream))

    def tuned(self, pixels: np.ndarray) -> ForwardAdaptive:
        """The k (1 to 5, by 0.1) and m of least squared error on this image."""
        blocks = _blocks(pixels)
        sides = self._sides(blocks)
        means, half = self._micro_means(sides.macro, sides.mean, sides.mean_step), 1 << self.pixel_bits - 1
        # k and m only choose a step for each σ index, so tabulate the error by those two.
        sigmas = (np.arange(1 << self.sigma_bits) + 0.5) * sides.sigma_step
        errors = np.zeros((256, len(sigmas)))
        for step in range(1, max(2, 255 // half)):
            decoded = (means + _values(_indices(blocks - means, step, self.pixel_bits), step, self.pixel_bits)).clip(
                0, 255
            )
            errors[step] = np.bincount(sides.sigma.ravel(), ((decoded - blocks) ** 2).sum(axis=2).ravel(), len(sigmas))
        candidates = [
            ForwardAdaptive(self.pixel_bits, self.sigma_bits, self.mean_bits, k / 10, m)
            for k in range(10, 51)
            for m in range(half)
        ]
        return min(candidates, key=lambda coder: errors[coder.pixel_step(sigmas), np.arange(len(sigmas))].sum())
