"""An image as a viewer shows it: upright, in sRGB, through its window, and with the panel behind its clear parts."""

from __future__ import annotations

import dataclasses
import functools
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vtlab.chain.distortion import mse
from vtlab.data.errors import InputError
from vtlab.data.files import naming
from vtlab.data.images.conversions import as_rgb, sample_range
from vtlab.data.images.image import ALPHA, COLOUR_CHANNELS, PREMULTIPLIED, Image, Metadata, image_from_array
from vtlab.data.layer_choice import LayerChoice
from vtlab.data.subbands import IRREVERSIBLE_53
from vtlab.experiments.sessions.picture_setups import CONVERTED, FLATTENED, TURNED, WINDOWED
from vtlab.stimuli.panels import GREY
from vtlab.vt_encoder.changes import srgb, turning
from vtlab.vt_encoder.changes.wanted import Changes
from vtlab.vt_encoder.codestream.geometry import Rect
from vtlab.vt_encoder.encoder import encode_image
from vtlab.vt_encoder.ladder_sizes import sizes_by_tolerance
from vtlab.vt_encoder.planning.depth_scaling import threshold_scale
from vtlab.vt_encoder.planning.options import Options
from vtlab.vt_encoder.planning.plan import make_plan
from vtlab.vt_encoder.reading.decode import decode_image
from vtlab.vt_encoder.reading.inputs import holds_jpeg2000, open_decoded, open_pages
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000, with_layers
from vtlab.vt_encoder.reading.photographs import as_photograph
from vtlab.vt_encoder.reconstruction import Patches, believed_pixels

Window = tuple[float, float] | None
_COLOUR_ROUNDING = 2  # code values


def _alpha_channel(image: Image) -> int | None:
    first_extra = COLOUR_CHANNELS[image.colour]
    return next((first_extra + n for n, kind in enumerate(image.extras) if kind in (ALPHA, PREMULTIPLIED)), None)


def adjustments(page: Image) -> Iterator[str]:
    """Each way in which a viewer shows it otherwise than as its stored values."""
    if turning.orientation(page.metadata) != 1:
        yield TURNED
    if page.view or threshold_scale(page, None)[0] != page.peak / 255:
        yield WINDOWED
    if srgb.has_other_colours(page):
        yield CONVERTED
    if (alpha := _alpha_channel(page)) is not None and page.pixels()[:, :, alpha].min() < page.lowest + page.peak:
        yield FLATTENED


def _window_in_use(image: Image) -> Window:
    """Of a deep image that states none. Its decoded copies must take the same one, whatever their own extremes."""
    if image.depth_bits <= 8 or image.view or image.metadata.icc_profile or image.is_inverted:
        return None
    black, bits = sample_range(image)
    return black, black + (1 << bits) - 1


def _viewed(image: Image, path: Path, window: Window) -> np.ndarray:
    image = as_rgb(image)
    if not image.is_grey_or_rgb:
        raise InputError(f"{path}: experiments and studies take grey or RGB images. Convert it.")
    with naming(path):
        image = Changes(bits=8, srgb=srgb.has_other_colours(image), upright=True).applied(image, window)
    pixels = image.pixels()
    colours = pixels[:, :, : COLOUR_CHANNELS[image.colour]]
    if (alpha := _alpha_channel(image)) is not None:
        opacity = pixels[:, :, alpha : alpha + 1] / np.float32(255)
        front = colours if PREMULTIPLIED in image.extras else colours * opacity
        colours = np.rint(front + GREY * (1 - opacity)).clip(0, 255)
    return np.ascontiguousarray(colours, np.uint8)


def _filled_in(own: Metadata, originals: Metadata) -> Metadata:
    """A profile or a turn that a decoded file states for itself is what a viewer applies, right or wrong."""
    base = own if turning.orientation(own) != 1 else originals
    return dataclasses.replace(base, icc_profile=own.icc_profile or originals.icc_profile)


def _grey_if_colourless(pixels: np.ndarray) -> np.ndarray:
    """Some formats, such as WebP, store grey as colour."""
    return pixels[:, :, pixels.shape[2] // 2, None] if np.ptp(pixels, axis=2).max() <= _COLOUR_ROUNDING else pixels


def _loaded(page: Image) -> Image:
    return dataclasses.replace(page, rows=page.pixels())


def _read_decoded(path: Path, layers: LayerChoice) -> Image:
    if layers is None:
        return open_decoded(path)
    if not holds_jpeg2000(path):
        raise InputError(f"{path}: only a .jp2 or .j2k file has layers to choose from. Leave out --layers.")
    with naming(path):
        return decode_image(*with_layers([Jpeg2000.read(path, None)], layers)[0])


class Picture:
    """An image's first page, and what encoders make of it, as 8-bit pixels for a panel.

    Sessions before format version 4 showed the stored values, and so are not `as_viewed`. They go on as they began.
    """

    def __init__(self, path: Path, as_viewed: bool) -> None:
        self.path = path
        self.page = _loaded(next(open_pages(path)))
        self._as_viewed = as_viewed
        self._window = _window_in_use(self.page)
        self._source = _loaded(turning.upright(self.page)) if as_viewed else self.page
        self.original = self._shown(self._source, self._window)
        self._patches: tuple[list[object], Patches] | None = None
        self._sizes: dict[tuple[Options, tuple[float, ...]], dict[float, int]] = {}

    def encode_at_8_bits(self) -> None:
        """As a validation did before format version 4."""
        self._source = image_from_array(self.original)

    def _shown(self, image: Image, window: Window) -> np.ndarray:
        return _viewed(image, self.path, window) if self._as_viewed else as_photograph(image, self.path)

    @property
    def pixel_count(self) -> int:
        return self._source.width * self._source.height

    @functools.cached_property
    def is_transparent(self) -> bool:
        return FLATTENED in adjustments(self.page)

    def codestream(self, options: Options) -> bytes:
        """What `vtlab encode` would write, at the image's own depth."""
        out = io.BytesIO()
        encode_image(self._source, options, out, boxed=False, threads=None)
        return out.getvalue()

    def sizes_by_tolerance(self, options: Options, tolerances: tuple[float, ...]) -> dict[float, int]:
        if (options, tolerances) not in self._sizes:
            self._sizes[options, tolerances] = sizes_by_tolerance(self._source, options, tolerances)
        return self._sizes[options, tolerances]

    def decoded(self, codestream: bytes, options: Options) -> np.ndarray:
        if options.chain == IRREVERSIBLE_53:  # no decoder reads it
            pixels = believed_pixels(make_plan(self._source, options), 1)
        else:
            pixels = decode_image(Jpeg2000.parse(codestream)).pixels()
        return self._shown(dataclasses.replace(self._source, rows=pixels), self._window)

    def decoded_patch(self, options: Options, area: Rect) -> np.ndarray:
        """Quicker than decoding a large image. The pixels are a decoder's, but for its rounding on the 9/7 chain."""
        plan = make_plan(self._source, options)
        kind = [getattr(options, field.name) for field in dataclasses.fields(options) if field.name != "tolerance"]
        if not self._patches or self._patches[0] != kind:
            self._patches = kind, Patches(plan)
        pixels = self._patches[1].pixels(plan, area)
        return self._shown(dataclasses.replace(self._source, rows=pixels), self._window)

    def _readings(self, decoded: Image) -> Iterator[np.ndarray]:
        """By its own labels, and by the original's, which most codecs' tools drop without applying them."""
        page = self.page
        is_as_deep = (decoded.depth_bits, decoded.signed) == (page.depth_bits, page.signed)
        yield self._shown(decoded, self._window if is_as_deep else None)
        if self._as_viewed and decoded.colour == page.colour:
            for labels in dict.fromkeys(_filled_in(decoded.metadata, one.metadata) for one in (page, self._source)):
                view = {"view": page.view, "is_inverted": page.is_inverted} if is_as_deep else {}
                relabelled = dataclasses.replace(decoded, metadata=labels, **view)  # type: ignore[arg-type]
                yield self._shown(relabelled, self._window if is_as_deep else None)

    def decoded_elsewhere(self, path: Path, layers: LayerChoice) -> np.ndarray:
        readings = self._readings(_loaded(_read_decoded(path, layers)))
        if self.original.shape[2] == 1:
            readings = map(_grey_if_colourless, readings)
        fitting = [one for one in readings if one.shape == self.original.shape]
        if not fitting:
            raise InputError(f"{path}: its size or colours differ from {self.path}. Use its own original.")
        return min(fitting, key=lambda pixels: mse(self.original, pixels))
