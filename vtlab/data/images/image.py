"""An image's samples, what they mean, and the metadata that travels with them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError

GREY, RGB, CMYK = "grey", "rgb", "cmyk"
COLOUR_CHANNELS = {GREY: 1, RGB: 3, CMYK: 4}
ALPHA, PREMULTIPLIED, OTHER = "alpha", "premultiplied alpha", "extra"
METRES_PER_INCH = 0.0254


class Rows(Protocol):
    """Samples of shape (height, width, channels) that can be read a band of rows at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Metadata:
    icc_profile: bytes | None = None
    pixels_per_metre: tuple[float, float] | None = None  # across, down
    exif: bytes | None = None  # a TIFF structure, which holds the orientation
    xmp: bytes | None = None

    def names(self) -> list[str]:
        held = {
            "the ICC profile": self.icc_profile,
            "the resolution": self.pixels_per_metre,
            "EXIF (with the orientation)": self.exif,
            "XMP": self.xmp,
        }
        return [name for name, value in held.items() if value]


@dataclass(frozen=True)
class Image:
    """Integer samples in rows, of `depth_bits` each: the colour channels, then the `extras`."""

    rows: Rows
    depth_bits: int
    signed: bool = False
    colour: str = GREY
    extras: tuple[str, ...] = ()
    metadata: Metadata = field(default_factory=Metadata)
    window_width: float | None = None  # stored values from black to white, where the file says
    warnings: tuple[str, ...] = ()
    page: int = 1
    page_count: int = 1

    @property
    def height(self) -> int:
        return self.rows.shape[0]

    @property
    def width(self) -> int:
        return self.rows.shape[1]

    @property
    def channels(self) -> int:
        return self.rows.shape[2]

    @property
    def peak(self) -> int:
        return (1 << self.depth_bits) - 1

    def pixels(self) -> np.ndarray:
        return self.rows[0 : self.height]


def sample_type(depth_bits: int, signed: bool) -> np.dtype:
    return np.dtype(f"{'i' if signed else 'u'}{1 if depth_bits <= 8 else 2}")


def image_from_array(pixels: np.ndarray, depth_bits: int | None = None) -> Image:
    """Wrap (height, width) or (height, width, 1 to 4) integers: grey, grey and alpha, RGB or RGBA."""
    if getattr(pixels, "mode", None) in ("P", "PA", "CMYK", "YCbCr", "LAB", "HSV"):
        raise InputError("this Pillow image is not grey or RGB, and its array would lose that. Use .convert('RGB').")
    pixels = np.asarray(pixels)
    if pixels.dtype == bool:
        pixels, depth_bits = pixels.astype(np.uint8), 1
    if pixels.dtype.kind not in "iu":
        raise InputError(
            f"the samples are floating-point or not numbers ({pixels.dtype}), and JPEG 2000 Part 1 holds "
            "integers. Convert them to 8 or 16 bits."
        )
    if pixels.ndim == 2:
        pixels = pixels[:, :, None]
    if pixels.ndim != 3 or pixels.shape[2] > 4:
        raise InputError(f"the array's shape is {pixels.shape}. Use (height, width) or (height, width, 1 to 4).")
    limits.check_image_size(pixels.shape[1], pixels.shape[0], pixels.shape[2], None)
    signed, word_bits = pixels.dtype.kind == "i", 8 * pixels.dtype.itemsize
    if word_bits > limits.MAX_DEPTH_BITS:  # numpy's default integers say nothing of the sign
        signed = bool(pixels.min() < 0)
    depth_bits = word_bits if depth_bits is None else depth_bits
    if not 1 <= depth_bits <= limits.MAX_DEPTH_BITS:
        raise InputError(
            f"the samples have {depth_bits} bits, and vtlab takes 1 to 16. Convert them, or give depth_bits."
        )
    lowest = -(1 << depth_bits - 1) if signed else 0
    if depth_bits < word_bits and (pixels.min() < lowest or pixels.max() >= lowest + (1 << depth_bits)):
        raise InputError(f"some samples do not fit in the stated {depth_bits} bits. Correct the bit depth.")
    return Image(
        np.ascontiguousarray(pixels, sample_type(depth_bits, signed)),
        depth_bits,
        signed,
        colour=RGB if pixels.shape[2] >= 3 else GREY,
        extras=(ALPHA,) if pixels.shape[2] % 2 == 0 else (),
    )


def not_kept(names: list[str]) -> tuple[str, ...]:
    """The warning for what an input holds and the output cannot."""
    return (f"not kept: {', '.join(dict.fromkeys(names))}",) if names else ()
