"""Decoding through OpenJPEG, and opening any image, JPEG 2000 included. vtlab has no decoder of its own."""

from __future__ import annotations

import dataclasses
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.files import naming, open_input
from vtlab.data.images import read
from vtlab.data.images.image import CMYK, Image, not_kept, sample_type
from vtlab.vt_encoder.codestream.structure import corrupt
from vtlab.vt_encoder.layers import BARE_SUFFIXES, BOXED_SUFFIXES, Jpeg2000, is_jpeg2000
from vtlab.vt_encoder.options import thread_count

IMAGE_SUFFIXES = read.SUFFIXES | {*BOXED_SUFFIXES, *BARE_SUFFIXES}


def _samples(file: Jpeg2000, layers: int | None) -> np.ndarray:
    import imagecodecs
    import PIL.Image

    container, kinds = file.container, {component[:2] for component in file.stream.components}
    subsampled = any(component.subsampling != (1, 1) for component in file.stream.components)
    if len(kinds) > 1 or max(kinds)[0] > limits.MAX_DEPTH_BITS or (subsampled and kinds != {(8, False)}):
        raise InputError(
            "the components differ in depth or sampling, or have over 16 bits. Decode it with opj_decompress."
        )
    codestream = file.first_layers(layers)
    try:
        if subsampled:  # only Pillow's OpenJPEG upsamples, and it keeps only 8 bits of colour
            return np.array(PIL.Image.open(io.BytesIO(container.around(codestream))))
        return imagecodecs.jpeg2k_decode(container.for_decoder(codestream), planar=False, numthreads=thread_count(None))
    except (RuntimeError, OSError, ValueError, SyntaxError) as error:
        raise corrupt(f"OpenJPEG says '{error}'") from error


def decode_image(file: Jpeg2000, layers: int | None = None) -> Image:
    samples = _samples(file, layers)
    samples = samples.reshape(*samples.shape[:2], -1)
    depth_bits, signed, _ = file.stream.components[0]
    depth_bits = file.container.palette_depth_bits() or depth_bits
    colour, extras = file.container.channel_meanings(samples.shape[2])
    rows = np.ascontiguousarray(samples, sample_type(depth_bits, signed))
    return Image(rows, depth_bits, signed, colour, extras, file.container.metadata())


def open_pages(path: Path, max_pixels: int | None = limits.MAX_PIXELS) -> Iterator[Image]:
    """Each page or frame of an image file in any format."""
    with open_input(path) as opened:
        head = opened.read(16)
    if not is_jpeg2000(head):
        yield from read.read_pages(path, max_pixels)
        return
    file = Jpeg2000.read(path, max_pixels)
    with naming(path):
        image = decode_image(file)
    yield dataclasses.replace(image, warnings=not_kept(file.container.unread_boxes()))


def read_photograph(path: Path) -> np.ndarray:
    """An image's first page as (height, width, 1 or 3) 8-bit values, for experiments and studies."""
    image = next(open_pages(path))
    if image.colour == CMYK or image.signed:
        raise InputError(f"{path}: experiments and studies take grey or RGB images. Convert it.")
    colours = image.pixels()[:, :, : image.channels - len(image.extras)]
    return np.ascontiguousarray(colours if image.depth_bits == 8 else np.rint(colours * (255 / image.peak)), np.uint8)
