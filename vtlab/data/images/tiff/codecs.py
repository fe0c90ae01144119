"""Decoding one strip or tile, with an ear for damage."""

from __future__ import annotations

import struct
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from vtlab.data.images import jpeg_stream
from vtlab.data.images.conversions import rgb_from_ycc
from vtlab.data.images.refusals import corrupt, decoder_warnings, refuse_damage, unsupported
from vtlab.data.images.tiff import tags

_CODESTREAM_START, _CODING_STYLE = b"\xff\x4f\xff\x51", b"\xff\x52\0"
_LONG = 4


def check_compression(directory: Any) -> None:
    compression = directory.compression
    if compression not in (tags.UNCOMPRESSED, *tags.FAX) and compression not in tifffile.TIFF.DECOMPRESSORS:
        raise unsupported(f"the TIFF compression {getattr(compression, 'name', compression)}", "Save it with LZW.")
    is_predicted = directory.predictor != 1 and compression not in (*tags.JPEG, *tags.JPEG_2000, *tags.FAX)
    if is_predicted and (directory.predictor not in (2, 34892, 34893) or directory.bitspersample not in (8, 16)):
        raise unsupported(f"TIFF predictor {int(directory.predictor)} on {directory.bitspersample}-bit integers")


def _through_libtiff(stored: bytes, directory: Any, height: int, width: int, bits: int) -> np.ndarray:
    """Only libtiff reports damage to fax and PackBits data. It gets the segment as a file of its own."""
    fields = {
        tags.IMAGE_WIDTH: width,
        tags.IMAGE_LENGTH: height,
        tags.BITS_PER_SAMPLE: bits,
        tags.COMPRESSION: directory.compression,
        tags.PHOTOMETRIC: tags.MIN_IS_BLACK,
        tags.FILL_ORDER: directory.fillorder,
        tags.STRIP_OFFSETS: 8,
        tags.ROWS_PER_STRIP: height,
        tags.STRIP_BYTE_COUNTS: len(stored),
    }
    if directory.compression == 3:
        fields[tags.T4_OPTIONS] = directory.tags.valueof(tags.T4_OPTIONS, 0)
    entries = b"".join(struct.pack("<HHII", code, _LONG, 1, value) for code, value in fields.items())
    file = b"II*\0" + struct.pack("<I", 8 + len(stored)) + stored + struct.pack("<H", len(fields)) + entries + bytes(4)
    with decoder_warnings("imagecodecs") as heard:
        try:
            return imagecodecs.tiff_decode(file, verbose=1).reshape(height, width, 1)
        except ValueError:  # older imagecodecs gives single bits only as RGBA
            return imagecodecs.tiff_decode(file, asrgb=True, verbose=1)[:, :, :1] != 0
        finally:
            refuse_damage("TIFF", heard)


def _check_stated_size(width: int, height: int, shape: tuple[int, int, int]) -> None:
    if width * height > 4 * max(shape[0], 2048) * max(shape[1], 64):
        raise corrupt("TIFF", f"a strip or tile claims to be {width}×{height}")


def _check_jpeg(stored: bytes, directory: Any, shape: tuple[int, int, int]) -> None:
    if directory.compression == tags.OLD_JPEG and not stored.startswith(jpeg_stream.START):
        raise unsupported("old-style JPEG in TIFF", "Convert it with libtiff's tiffcp.")
    front = directory.jpegheader or (directory.jpegtables or b"").removesuffix(jpeg_stream.END)
    stream = jpeg_stream.parse_jpeg(front + stored + jpeg_stream.END)
    _check_stated_size(stream.frame.width, stream.frame.height, shape)
    stream.refuse_damage()


def is_plain_codestream(stored: bytes) -> bool:
    """OpenJPEG itself makes RGB of a tile that has JP2 boxes or subsampled colour."""
    return stored.startswith(_CODESTREAM_START) and stored[40:42] == b"\0\3" and stored[46:48] == b"\1\1"


def transforms_colour(codestream: bytes) -> bool:
    return bool(codestream[codestream.index(_CODING_STYLE) + 8])


def _jpeg_2000(stored: bytes, directory: Any, shape: tuple[int, int, int], holds_ycc: bool) -> np.ndarray:
    width, height = struct.unpack_from(">8xII", stored, max(stored.find(_CODESTREAM_START), 0))
    _check_stated_size(width, height, shape)
    with decoder_warnings("imagecodecs") as heard:
        samples = imagecodecs.jpeg2k_decode(stored, planar=False, verbose=2)
    refuse_damage("TIFF", heard)
    samples = samples.reshape(*samples.shape[:2], -1)
    return rgb_from_ycc(samples, directory.bitspersample) if holds_ycc and is_plain_codestream(stored) else samples


def decode_segment(
    stored: bytes, index: int, directory: Any, shape: tuple[int, int, int], holds_ycc: bool
) -> np.ndarray:
    """(rows, columns, channels), of the given `shape` unless the writer cut it at the image's edge."""
    height, width, channels = shape
    if directory.compression in tags.FAX:
        return _through_libtiff(stored, directory, height, width, 1)
    if directory.compression in tags.JPEG_2000:
        return _jpeg_2000(stored, directory, shape, holds_ycc)
    if directory.compression in tags.JPEG:
        _check_jpeg(stored, directory, shape)
        if directory.planarconfig == 2:  # tifffile would ask for the colours of a single plane
            return np.atleast_3d(imagecodecs.jpeg_decode(stored, tables=directory.jpegtables))
    elif directory.compression == tags.PACKBITS:
        _through_libtiff(stored, directory, height, -(-width * channels * directory.bitspersample // 8), 8)
    return directory.decode(stored, index, jpegtables=directory.jpegtables, jpegheader=directory.jpegheader)[0][0]
