"""An image's samples, what they mean, and the metadata that travels with them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError

GREY, RGB, CMYK = "grey", "rgb", "cmyk"
YCC, LAB, E_YCC, E_RGB, ROMM, CMY, YCCK = "sYCC", "CIELab", "e-sYCC", "e-sRGB", "ROMM-RGB", "CMY", "YCCK"
INDEXED = "a palette's indices"  # only a DICOM file keeps them

COLOUR_CHANNELS = {GREY: 1, INDEXED: 1, CMYK: 4, YCCK: 4} | dict.fromkeys((RGB, YCC, LAB, E_YCC, E_RGB, ROMM, CMY), 3)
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
    iptc: bytes | None = None  # IIM records
    geo: bytes | None = None  # a GeoTIFF of one pixel, as GeoJP2 holds it

    def __post_init__(self) -> None:
        for name, value in self.by_name().items():
            limits.check_metadata_size(name, len(value))

    def by_name(self) -> dict[str, bytes | tuple[float, float]]:
        held = {
            "the ICC profile": self.icc_profile,
            "the resolution": self.pixels_per_metre,
            "EXIF (with the orientation)": self.exif,
            "XMP": self.xmp,
            "IPTC": self.iptc,
            "the georeferencing": self.geo,
        }
        return {name: value for name, value in held.items() if value}

    def names(self) -> list[str]:
        return list(self.by_name())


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
    colour_parameters: bytes = b""  # CIELab's ranges and illuminant, as JPX states them
    view: Callable[[np.ndarray], np.ndarray] | None = None  # from the file's own values to brightness, 0 to 1
    is_inverted: bool = False  # the samples are the file's own, counted from the other end
    is_negative: bool = False  # the lowest sample is shown as white, by a header that stays with it
    changes: tuple[str, ...] = ()  # what a user had done to it since it was read
    narrowing_window: tuple[float, float] | None = None  # the one that they gave for that
    no_data: tuple[float, float] | None = None  # the lowest and highest value that mark a pixel as empty
    was_lossy: bool = False  # its file says that it was compressed with loss
    measurement: str | None = None  # what it holds, if that is no picture: any error would change a label or a number

    @property
    def is_grey_or_rgb(self) -> bool:
        """Thresholds were measured for these alone, and every format can label them."""
        return self.colour in (GREY, RGB)

    @property
    def colour_name(self) -> str:
        return self.colour.upper() if self.colour in (RGB, CMYK) else self.colour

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

    @property
    def lowest(self) -> int:
        return -(1 << self.depth_bits - 1) if self.signed else 0

    def changed(self, name: str, **fields: Any) -> Image:
        return replace(self, changes=(*self.changes, name), **fields)

    def pixels(self) -> np.ndarray:
        return self.rows[0 : self.height]

    def warned(self, *warnings: str) -> Image:
        return replace(self, warnings=self.warnings + warnings)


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


def trailing_data(rest: bytes) -> list[str]:
    """The name of what follows an image's end, unless that is padding."""
    return ["the data after the image's end"] if rest.strip(b"\0\xff\x1a \t\r\n") else []


def not_kept(names: list[str]) -> tuple[str, ...]:
    """The warning for what an input holds and the output cannot."""
    return (f"not kept: {', '.join(dict.fromkeys(names))}",) if names else ()
