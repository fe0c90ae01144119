"""Decoding through OpenJPEG. vtlab has no decoder of its own."""

from __future__ import annotations

import io

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.images.image import Image, sample_type
from vtlab.vt_encoder.codestream.structure import corrupt
from vtlab.vt_encoder.planning.options import thread_count
from vtlab.vt_encoder.reading.jpeg2000 import Jpeg2000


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
