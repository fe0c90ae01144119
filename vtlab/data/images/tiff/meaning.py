"""What a TIFF page's samples mean. Whatever is not listed here is refused by name."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from vtlab.data import limits
from vtlab.data.images import conversions, profiles
from vtlab.data.images import image as kinds
from vtlab.data.images.image import Image
from vtlab.data.images.refusals import corrupt, decoding, unsupported
from vtlab.data.images.tiff import tags

_COLOURS = {
    **dict.fromkeys((tags.MIN_IS_WHITE, tags.MIN_IS_BLACK, tags.PALETTE), kinds.GREY),  # a palette's indices
    tags.RGB: kinds.RGB,
    tags.SEPARATED: kinds.CMYK,
    tags.YCBCR: kinds.YCC,
}
_EXTRAS = {1: kinds.PREMULTIPLIED, 2: kinds.ALPHA}
_UNSIGNED, _SIGNED, _UNSTATED = 1, 2, 4
_BT_601 = (0.299, 0.587, 0.114)
COLORIMETRY_TAGS = (
    *(tags.TRANSFER_FUNCTION, tags.WHITE_POINT, tags.PRIMARIES),
    *(tags.GREY_RESPONSE_UNIT, tags.GREY_RESPONSE_CURVE),
)


def _numbers(directory: Any, code: int) -> np.ndarray | None:
    if (tag := directory.tags.get(code)) is None:
        return None
    values = np.array(tag.value if not isinstance(tag.value, bytes) else list(tag.value), float).ravel()
    return values[::2] / np.maximum(values[1::2], 1) if tag.dtype in (5, 10) else values  # the rational types


def photometric_of(directory: Any) -> int:
    """Where the tag is missing, libtiff's guess."""
    if tags.PHOTOMETRIC in directory.tags or directory.compression in (*tags.FAX, tags.OLD_JPEG):
        return directory.photometric
    return tags.RGB if directory.samplesperpixel >= 3 else tags.MIN_IS_BLACK


def _check_samples(directory: Any) -> None:
    formats = _numbers(directory, tags.SAMPLE_FORMAT)
    stated = {_UNSIGNED} if formats is None else set(formats[: directory.samplesperpixel])
    if not stated <= {_UNSIGNED, _SIGNED, _UNSTATED}:
        raise unsupported("a TIFF of floating-point or complex samples", "Convert them to 16-bit integers.")
    if len(stated) > 1 or not isinstance(directory.bitspersample, int):
        raise unsupported("a TIFF whose channels differ in depth or sign", "Save it with 8 or 16 bits in each.")
    if directory.bitspersample > limits.MAX_DEPTH_BITS or directory.dtype is None:
        sign = "signed " if stated == {_SIGNED} else ""
        raise unsupported(f"a TIFF whose {sign}samples have {directory.bitspersample} bits", "Convert them to 16 bits.")
    if directory.imagedepth != 1:
        raise unsupported("a TIFF volume (ImageDepth)", "Save its slices as pages.")
    if directory.planarconfig not in (1, 2) or directory.fillorder not in (1, 2):
        raise corrupt("TIFF", "its PlanarConfiguration or FillOrder is out of range")


def _check_ycc(directory: Any) -> None:
    is_jpeg = directory.compression in tags.JPEG
    is_decoded = (is_jpeg and directory.planarconfig == 1) or directory.compression in tags.JPEG_2000
    if not is_decoded and tuple(directory.tags.valueof(tags.YCC_SUBSAMPLING, (2, 2))) != (1, 1):
        raise unsupported("subsampled YCbCr outside interleaved JPEG")
    if directory.samplesperpixel > 3 or directory.dtype.kind == "i":
        raise unsupported("YCbCr that is signed or has extra channels")
    coefficients = _numbers(directory, tags.YCC_COEFFICIENTS)
    if coefficients is not None and not np.allclose(coefficients, _BT_601, atol=0.002):
        raise unsupported("YCbCr with other coefficients than BT.601's (YCbCrCoefficients)")


def _check_ranges(directory: Any, photometric: int) -> None:
    """Tags that move black and white away from the ends of the range."""
    peak = (1 << directory.bitspersample) - 1
    full, centred = [0, peak] * 3, [0, peak] + [(peak + 1) // 2, peak] * 2
    allowed = {tags.RGB: [full, centred], tags.YCBCR: [centred, *[full] * (directory.compression in tags.JPEG)]}
    if directory.bitspersample > 8:  # writers leave their 8-bit default, which cannot be meant of deeper YCbCr
        allowed[tags.YCBCR].append([0, 255, 128, 255, 128, 255])
    reference = _numbers(directory, tags.REFERENCE_BLACK_WHITE)
    if reference is not None and photometric in allowed and np.rint(reference).tolist() not in allowed[photometric]:
        raise unsupported("a TIFF with headroom or footroom (ReferenceBlackWhite)")
    for code in (tags.TRANSFER_RANGE, *[tags.DOT_RANGE] * (photometric == tags.SEPARATED)):
        ends = _numbers(directory, code)
        if ends is not None and (ends[::2].any() or (ends[1::2] != peak).any()):
            raise unsupported(f"a TIFF with a narrowed {directory.tags[code].name}")


def check_meaning(directory: Any) -> None:
    _check_samples(directory)
    photometric, channels = photometric_of(directory), directory.samplesperpixel
    if photometric not in _COLOURS or channels < kinds.COLOUR_CHANNELS[_COLOURS[photometric]]:
        raise unsupported(f"the colour space {getattr(photometric, 'name', photometric)} with {channels} channels")
    if photometric == tags.SEPARATED and directory.tags.valueof(tags.INK_SET, 1) != 1:
        raise unsupported("a TIFF with other inks than CMYK (InkSet)")
    if photometric != tags.PALETTE and directory.tags.valueof(tags.INDEXED, 0):
        raise unsupported("a palette of other colours than RGB (Indexed)")
    if photometric == tags.PALETTE and directory.dtype.kind == "i":
        raise unsupported("a palette with signed indices")
    if photometric == tags.MIN_IS_WHITE and 1 in directory.extrasamples:
        raise unsupported("premultiplied alpha in a TIFF whose 0 is white")
    if photometric == tags.YCBCR:
        _check_ycc(directory)
    _check_ranges(directory, photometric)


def _from_palette(image: Image, directory: Any) -> Image:
    """TIFF palettes have 16 bits, most often an 8-bit value twice or shifted."""
    if directory.colormap is None or np.ndim(directory.colormap) != 2:
        raise corrupt("TIFF", "its palette is missing")
    colours, needs_16_bits = directory.colormap.T.astype(np.uint16), image.extras and image.depth_bits > 8
    if colours.max() < 256:
        colours = colours * 257
    if not needs_16_bits and (not (colours % 257).any() or not (colours % 256).any()):
        colours = (colours >> 8).astype(np.uint8)
    peak, path = np.iinfo(colours.dtype).max, directory.parent.filehandle.path

    def paint(band: np.ndarray) -> np.ndarray:
        with decoding(path):
            if band[:, :, 0].max(initial=0) >= len(colours):
                raise corrupt("TIFF", "a pixel lies outside its palette")
        extras = band[:, :, 1:].astype(np.uint32) * peak // image.peak
        return np.concatenate([colours[band[:, :, 0]], extras.astype(colours.dtype)], axis=2)

    rows = conversions.mapped(image.rows, paint, image.channels + 2)
    return dataclasses.replace(image, rows=rows, depth_bits=8 * colours.itemsize, colour=kinds.RGB)


def _curve(directory: Any, photometric: int) -> np.ndarray | None:
    entries = 1 << directory.bitspersample
    light, densities = _numbers(directory, tags.TRANSFER_FUNCTION), _numbers(directory, tags.GREY_RESPONSE_CURVE)
    if light is None and densities is not None and photometric in (tags.MIN_IS_WHITE, tags.MIN_IS_BLACK):
        unit = 10.0 ** -directory.tags.valueof(tags.GREY_RESPONSE_UNIT, 2)
        light = 65535 * 10 ** (unit * (densities.min() - densities))
    if light is None:
        return None
    if photometric == tags.PALETTE or light.size not in (entries, 3 * entries):
        raise unsupported("a transfer curve on a palette, or of another length than the samples' range")
    curves = light.reshape(-1, entries) / 65535
    return curves[:, ::-1] if photometric == tags.MIN_IS_WHITE and curves[0, 0] > curves[0, -1] else curves


def _with_colorimetry(image: Image, directory: Any, photometric: int) -> Image:
    if image.metadata.icc_profile or not any(code in directory.tags for code in COLORIMETRY_TAGS):
        return image
    if image.colour == kinds.CMYK:
        return image.warned(*kinds.not_kept(["the TIFF's colorimetry tags, which say nothing of inks"]))
    curve = _curve(directory, photometric)
    white, primaries = _numbers(directory, tags.WHITE_POINT), _numbers(directory, tags.PRIMARIES)
    stated = profiles.Colorimetry(
        2.2 if curve is None else curve,  # TIFF's default
        profiles.D65 if white is None else tuple(white),
        profiles.SRGB_PRIMARIES if primaries is None else tuple(primaries),
    )
    return profiles.labelled(image, stated, "the TIFF's colorimetry tags")


def interpreted(stored: Image, directory: Any) -> Image:
    """The page with its colour space and extra channels, from its samples as the codec gave them."""
    photometric = photometric_of(directory)
    colour = _COLOURS[photometric]
    stated = [_EXTRAS.get(kind, kinds.OTHER) for kind in directory.extrasamples] + [kinds.OTHER] * stored.channels
    extras = tuple(stated[: stored.channels - kinds.COLOUR_CHANNELS[colour]])
    image = dataclasses.replace(stored, colour=colour, extras=extras)
    if tags.PHOTOMETRIC not in directory.tags and directory.compression not in (*tags.FAX, tags.OLD_JPEG):
        image = image.warned(f"the TIFF does not state its colour space, so it is read as {image.colour_name}, 0 black")
    if photometric == tags.PALETTE:
        image = _from_palette(image, directory)
    elif photometric == tags.MIN_IS_WHITE:
        image = conversions.inverted(image, "WhiteIsZero")
    elif photometric == tags.YCBCR and directory.compression in (*tags.JPEG, *tags.JPEG_2000):
        # The codec has made RGB of interleaved samples.
        image = (
            dataclasses.replace(image, colour=kinds.RGB) if directory.planarconfig == 1 else conversions.as_rgb(image)
        )
    return conversions.with_usable_profile(_with_colorimetry(image, directory, photometric))
