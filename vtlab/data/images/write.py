"""Writing images as PNG, TIFF or PNM, with every sample's value unchanged."""

from __future__ import annotations

import dataclasses
import io
import struct
import zlib
from pathlib import Path

import numpy as np

from vtlab.data.errors import InputError
from vtlab.data.files import naming, write_atomically
from vtlab.data.images import image as kinds
from vtlab.data.images.carried import directories, exif, geo
from vtlab.data.images.image import Image, Metadata, image_from_array, not_kept
from vtlab.data.images.png.chunks import SIGNATURE, XMP_KEYWORD, Chunk
from vtlab.data.images.tiff.tags import IPTC, ORIENTATION, XMP

_PNG_HEADER_BYTES = 33  # the signature and IHDR
_PNM_SUFFIXES = (".pgm", ".ppm", ".pnm")


def write_image(image: Image, path: Path) -> tuple[str, ...]:
    """Write the format that the name's ending asks for. Returns warnings about what it cannot hold."""
    suffix = path.suffix.lower()
    own_depths: tuple[int, ...]
    relabelled: tuple[str, ...] = ()
    if not image.is_grey_or_rgb and image.colour != kinds.CMYK:
        relabelled = not_kept([f"the {image.colour} label, so viewers will show the samples in wrong colours"])
        plain = kinds.RGB if kinds.COLOUR_CHANNELS[image.colour] == 3 else kinds.CMYK
        image = dataclasses.replace(image, colour=plain)
    with naming(path):
        if suffix == ".png":
            content, own_depths = png_bytes(image), (8, 16) if image.channels > 1 else (1, 2, 4, 8, 16)
        elif suffix in (".tif", ".tiff"):
            content, own_depths = _tiff_bytes(image), (1, 8, 16)
        elif suffix in _PNM_SUFFIXES:
            content, own_depths = _pnm_bytes(image), (image.depth_bits,)
        else:
            raise InputError("vtlab writes images as .png, .tif, .pgm or .ppm. Use one of these endings.")
    write_atomically(path, content)
    lost = ["EXIF other than the orientation"] if image.metadata.exif and suffix != ".png" else []
    if suffix == ".png":
        lost = Metadata(iptc=image.metadata.iptc, geo=image.metadata.geo).names()
    warnings = relabelled + not_kept(image.metadata.names() if suffix in _PNM_SUFFIXES else lost)
    if image.depth_bits not in own_depths:
        warnings += (
            f"the {image.depth_bits}-bit values are stored unscaled in a file with more bits, so they look dark in "
            "most viewers",
        )
    return warnings


def write_pixels(pixels: np.ndarray, path: Path) -> None:
    write_image(image_from_array(pixels), path)


def png_bytes(image: Image) -> bytes:
    import imagecodecs

    if image.signed or image.colour == kinds.CMYK or image.extras not in ((), (kinds.ALPHA,)):
        raise InputError("PNG cannot store signed samples, CMYK, or extra channels other than plain alpha. Use .tif.")
    if image.channels == 1 and image.depth_bits in (1, 2, 4):  # imagecodecs writes only 8 and 16 bits
        bits = np.unpackbits(image.pixels(), axis=2)[:, :, -image.depth_bits :].reshape(image.height, -1)
        scanlines = np.pad(np.packbits(bits, axis=1), ((0, 0), (1, 0)))
        header = struct.pack(">IIB4x", image.width, image.height, image.depth_bits)
        chunks = {b"IHDR": header, b"IDAT": zlib.compress(scanlines.tobytes()), b"IEND": b""}
        content = SIGNATURE + b"".join(Chunk(kind, body).packed() for kind, body in chunks.items())
    else:
        pixels = image.pixels()
        content = bytes(imagecodecs.png_encode(pixels[:, :, 0] if image.channels == 1 else pixels))
    metadata, extra = image.metadata, b""
    if metadata.icc_profile:
        extra += Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile)).packed()
    if metadata.pixels_per_metre and max(metadata.pixels_per_metre) < 2**31:
        extra += Chunk(b"pHYs", struct.pack(">IIB", *map(round, metadata.pixels_per_metre), 1)).packed()
    if metadata.exif:
        extra += Chunk(b"eXIf", metadata.exif).packed()
    if metadata.xmp:
        extra += Chunk(b"iTXt", XMP_KEYWORD + bytes(4) + metadata.xmp).packed()
    return content[:_PNG_HEADER_BYTES] + extra + content[_PNG_HEADER_BYTES:]


def _georeferencing_tags(stored: bytes) -> list[tuple[int, object, int, object]]:
    try:
        fields = geo.unpacked(stored)
    except directories.Damaged:
        raise InputError("the georeferencing is damaged, so no TIFF can hold it. Use .png.") from None
    return [
        (code, kind, len(content) // directories.value_bytes(kind, 1), content)
        for code, (kind, content, _) in fields.items()
    ]


def _tiff_bytes(image: Image) -> bytes:
    import tifffile

    metadata, pixels = image.metadata, image.pixels()
    tags: list[tuple[int, object, int, object]] = _georeferencing_tags(metadata.geo) if metadata.geo else []
    if metadata.iptc:
        tags.append((IPTC, 7, len(metadata.iptc), metadata.iptc))
    if metadata.xmp:
        tags.append((XMP, "B", len(metadata.xmp), metadata.xmp))
    if orientation := exif.orientation(metadata.exif):
        tags.append((ORIENTATION, "H", 1, orientation))
    resolution = metadata.pixels_per_metre
    if resolution and not 1e-3 < min(resolution) <= max(resolution) < 2**31:
        resolution = None
    if image.channels == 1:
        pixels = pixels[:, :, 0].astype(bool) if image.depth_bits == 1 and not image.signed else pixels[:, :, 0]
    content = io.BytesIO()
    tifffile.imwrite(
        content,
        pixels,
        photometric={kinds.GREY: "minisblack", kinds.RGB: "rgb", kinds.CMYK: "separated"}[image.colour],
        planarconfig="contig" if image.channels > 1 else None,
        extrasamples=[{kinds.PREMULTIPLIED: 1, kinds.ALPHA: 2}.get(extra, 0) for extra in image.extras] or None,
        resolution=resolution and tuple(dots * kinds.METRES_PER_INCH for dots in resolution),
        iccprofile=metadata.icc_profile,
        extratags=tags,
        metadata=None,
        software="vtlab",
    )
    return content.getvalue()


def _pnm_bytes(image: Image) -> bytes:
    if image.signed or image.extras or image.colour == kinds.CMYK:
        raise InputError("PGM and PPM hold no signed samples, alpha or CMYK. Use .tif.")
    header = f"P{6 if image.colour == kinds.RGB else 5}\n{image.width} {image.height}\n{image.peak}\n"
    return header.encode() + image.pixels().astype(">u2" if image.depth_bits > 8 else "u1").tobytes()
