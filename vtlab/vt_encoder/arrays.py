"""The encoder's public face: arrays in, bytes out."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vtlab.data import limits
from vtlab.data.images.image import image_from_array
from vtlab.data.layer_choice import LayerChoice
from vtlab.data.table_files import DEFAULT_TABLE, Tables, load_tables
from vtlab.data.tables import Table
from vtlab.vt_encoder.encoder import encode_image
from vtlab.vt_encoder.planning.layout import Layout
from vtlab.vt_encoder.planning.options import DEFAULT_RULE, Options
from vtlab.vt_encoder.planning.plan import make_plan
from vtlab.vt_encoder.planning.request import PRESETS_TABLE, build_options
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.dicom_file import is_dicom_file, stored_samples
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000, with_layers
from vtlab.vt_encoder.reconstruction import believed_pixels


def encode(
    pixels: np.ndarray,
    table: Tables = PRESETS_TABLE,
    *,
    rule: str = DEFAULT_RULE,
    tolerance: float = 1.0,
    lossless: bool = True,
    layers: int | None = None,
    rates: Sequence[float] = (),
    depth_bits: int | None = None,
    window: tuple[float, float] | None = None,
    preset: str | Path | None = None,
    layout: Layout | Mapping[str, Any] | None = None,
    comment: str | None = None,
    xml: str | Path | bytes | None = None,
    jp2: bool = True,
    threads: int | None = None,
) -> bytes:
    """Encode an image with a layer for each table, coarse to fine, and then a lossless one.

    `pixels` is (height, width) or (height, width, 1 to 4) integers: grey, grey and alpha, RGB or RGBA.
    `depth_bits` is 1 to 16, by default the array's own. `window` is the stored values shown as black and
    white. The table's chain picks the wavelet; only the reversible one has a lossless layer. `jp2=False`
    gives a bare codestream. `tolerance` multiplies the error that the `rule` allows. `layers` is a total to fill
    with evenly spaced layers, and `rates` adds one at each of these bits per pixel. `preset`, `layout`,
    `comment` and `xml` are as for `encode_files`; the markers, bypass and tile-parts are fields of `Layout`.

    >>> import numpy as np, vtlab
    >>> pixels = np.random.default_rng(1).integers(0, 256, (60, 80, 3), dtype=np.uint8)
    >>> np.array_equal(vtlab.decode(vtlab.encode(pixels)), pixels)
    True
    """
    options = build_options(
        table,
        preset=preset,
        rule=rule,
        tolerance=tolerance,
        lossless=lossless,
        layers=layers,
        rates=rates,
        layout=layout,
        comment=comment,
        xml=xml,
        window=window,
    )
    out = io.BytesIO()
    for warning in encode_image(image_from_array(pixels, depth_bits), options, out, jp2, threads).warnings:
        warnings.warn(warning, stacklevel=2)
    return out.getvalue()


def decode(content: bytes, *, layers: LayerChoice = None) -> np.ndarray:
    """The first `layers` layers of a JPEG 2000 file, or those up to the "threshold", or all, through OpenJPEG.

    Returns (height, width) for grey, and otherwise (height, width, channels). DICOM gives its stored values,
    with the frames as a first axis if there are several.

    >>> import numpy as np, vtlab
    >>> vtlab.decode(vtlab.encode(np.full((4, 6), 200, np.uint8)), layers=1).shape
    (4, 6)
    """
    if is_dicom_file(content):
        frames = stored_samples(content, layers, limits.MAX_PIXELS)
        pixels = frames[0] if len(frames) == 1 else frames
    else:
        pixels = decode_image(*with_layers([Jpeg2000.parse(content)], layers)[0]).pixels()
    return pixels[..., 0] if pixels.shape[-1] == 1 else pixels


@dataclass(frozen=True)
class Measurement:
    """A codestream's exact size, and the `pixels` that it stands for, shaped like the input.

    >>> import numpy as np
    >>> Measurement(size_bytes=8, pixels=np.zeros((8, 8), np.uint8)).bits_per_pixel
    1.0
    """

    size_bytes: int
    pixels: np.ndarray

    @property
    def bits_per_pixel(self) -> float:
        return 8 * self.size_bytes / (self.pixels.shape[0] * self.pixels.shape[1])


def measure(
    pixels: np.ndarray,
    table: str | Path | Table = DEFAULT_TABLE,
    *,
    rule: str = DEFAULT_RULE,
    tolerance: float = 1.0,
    depth_bits: int | None = None,
) -> Measurement:
    """Code one layer on any chain, the linear 5/3 included, and give its size and reconstruction.

    `pixels` is as for `encode`.

    >>> import numpy as np, vtlab
    >>> pixels = np.random.default_rng(1).integers(0, 256, (60, 80), dtype=np.uint8)
    >>> vtlab.measure(pixels).size_bytes == len(vtlab.encode(pixels, lossless=False, jp2=False))
    True
    """
    image, options = (
        image_from_array(pixels, depth_bits),
        Options(tables=load_tables(table), rule=rule, tolerance=tolerance, lossless=False),
    )
    size_bytes = encode_image(image, options, io.BytesIO(), boxed=False, threads=None).layer_bytes[0]
    return Measurement(size_bytes, believed_pixels(make_plan(image, options), 1).reshape(np.shape(pixels)))
