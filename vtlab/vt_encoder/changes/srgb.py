"""Converting an image's colours to sRGB, through Little CMS."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from vtlab.data.errors import InputError
from vtlab.data.images.carried import exif, xmp
from vtlab.data.images.conversions import as_rgb, mapped
from vtlab.data.images.image import CMYK, COLOUR_CHANNELS, GREY, PREMULTIPLIED, RGB, YCC, Image
from vtlab.data.images.refusals import unsupported
from vtlab.vt_encoder.changes.depth import at_depth
from vtlab.vt_encoder.codestream.box_rules import as_labelled, is_restricted

SRGB = "srgb"
_SPACES = {GREY: "gray", RGB: "rgb", CMYK: "cmyk"}
_FAR = 24  # code values; a gamma of 1.8 is within it
_REMEDY = "Leave out --srgb, or convert it with another program."


@functools.cache
def _srgb_profile(is_grey: bool) -> bytes:
    import imagecodecs

    from vtlab.data.images.profiles import Colorimetry

    return Colorimetry().profile(GREY) if is_grey else imagecodecs.cms_profile("srgb")


def _converted(samples: np.ndarray, profile: bytes, colour: str) -> np.ndarray:
    """Colour channels of 8 or 16 bits, with the perceptual intent."""
    import imagecodecs

    # Little CMS's shortcuts are off by up to a tenth of the range, but for 8-bit curves and a matrix.
    has_exact_shortcut = samples.itemsize == 1 and colour == RGB and is_restricted(profile)
    try:
        return imagecodecs.cms_transform(
            np.ascontiguousarray(samples[:, :, 0] if colour == GREY else samples),
            profile,
            _srgb_profile(colour == GREY),
            colorspace=_SPACES[colour],
            outcolorspace="gray" if colour == GREY else "rgb",
            planar=False,
            intent=imagecodecs.CMS.INTENT.PERCEPTUAL,
            flags=0 if has_exact_shortcut else imagecodecs.CMS.FLAGS.NOOPTIMIZE,
        ).reshape(*samples.shape[:2], -1)
    except imagecodecs.CmsError as error:
        raise InputError(f"Little CMS cannot use its ICC profile ({error}). {_REMEDY}") from error


def _is_srgb(profile: bytes, colour: str) -> bool:
    """Whether converting would move no colour by more than rounding does. Fails on a profile that is unusable."""
    steps = np.arange(0, 256, 1 if colour == GREY else 15 if colour == RGB else 255, dtype=np.uint8)
    lattice = np.stack(np.meshgrid(*[steps] * COLOUR_CHANNELS[colour]), -1).reshape(1, -1, COLOUR_CHANNELS[colour])
    moved = _converted(lattice, profile, colour)
    return colour != CMYK and bool(np.abs(moved.astype(int) - lattice).max() <= 1)


def _usable_profile(image: Image) -> bytes | None:
    if image.colour == YCC:
        return None
    profile = as_labelled(image)[0].metadata.icc_profile
    if image.metadata.icc_profile and not profile:
        raise InputError(f"its ICC profile is damaged, or not for {image.colour_name} samples. {_REMEDY}")
    if not image.is_grey_or_rgb and not (profile and image.colour == CMYK):
        raise unsupported(f"converting {image.colour_name}{'' if profile else ' without an ICC profile'}", _REMEDY)
    return profile


def needs_converting(image: Image) -> bool:
    profile = _usable_profile(image)
    return not _is_srgb(profile, image.colour) if profile else image.colour == YCC


def has_other_colours(image: Image) -> bool:
    """Whether its profile makes a viewer show it differently from sRGB."""
    try:
        return bool(image.metadata.icc_profile) and needs_converting(image)
    except InputError:  # viewers pass over a damaged profile
        return False


def in_srgb(image: Image) -> Image:
    """An image without a profile is sRGB already, as a JP2 file labels it. Grey stays grey, on sRGB's curve."""
    stated, profile = image.metadata, _usable_profile(image)
    if not needs_converting(image):
        if profile and not is_restricted(profile):  # the label says as much, and keeps the file JP2
            plain = dataclasses.replace(image, metadata=dataclasses.replace(stated, icc_profile=None))
            return plain.warned("the ICC profile equals sRGB, so the samples are kept and labelled sRGB")
        return image
    if not profile:
        return as_rgb(image).changed(SRGB)
    if image.signed or PREMULTIPLIED in image.extras:
        raise unsupported("converting signed samples or premultiplied alpha", _REMEDY)
    colours, colour = COLOUR_CHANNELS[image.colour], GREY if image.colour == GREY else RGB

    def convert(band: np.ndarray) -> np.ndarray:
        return np.concatenate([_converted(band[:, :, :colours], profile, image.colour), band[:, :, colours:]], axis=2)

    words = image if image.depth_bits in (8, 16) else at_depth(image, 16)
    metadata = dataclasses.replace(
        stated,
        icc_profile=None,
        exif=stated.exif and exif.labelled_srgb(stated.exif),
        xmp=stated.xmp and xmp.labelled_srgb(stated.xmp),
    )
    rows = mapped(words.rows, convert, COLOUR_CHANNELS[colour] + len(image.extras))
    words = words.changed(SRGB, rows=rows, colour=colour, metadata=metadata)
    converted = words if words.depth_bits == image.depth_bits else at_depth(words, image.depth_bits)
    return converted.warned("the colours are converted to sRGB, so no layer is lossless")


def has_far_curve(image: Image) -> bool:
    """Whether its profile shows greys much lighter or darker than sRGB does, as for linear light."""
    if not (image.is_grey_or_rgb and image.metadata.icc_profile):
        return False
    ramp = np.arange(256, dtype=np.uint8)[None, :, None].repeat(COLOUR_CHANNELS[image.colour], axis=2)
    try:
        return bool(np.abs(_converted(ramp, image.metadata.icc_profile, image.colour) - ramp.astype(int)).max() > _FAR)
    except InputError:  # viewers pass over such a profile
        return False
