"""Decoding one strip or tile, with an ear for damage."""

from __future__ import annotations

import re
import struct
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from vtlab.data.errors import InputError
from vtlab.data.images import embedded, jpeg_stream
from vtlab.data.images.conversions import rgb_from_ycc
from vtlab.data.images.refusals import corrupt, decoder_warnings, refuse_damage, unsupported
from vtlab.data.images.tiff import tags

_CODESTREAM_START, _CODING_STYLE = b"\xff\x4f\xff\x51", b"\xff\x52\0"
_LONG = 4
_JPEG_BLOCK = 16  # writers may round a JPEG's size up to whole blocks
_MOST_PADDED_PIXELS = 4096**2  # room is made for the padding, so a tag must not ask for any amount
_ALL_ROWS = 2**16 - 1  # a RowsPerStrip from here on only says that there is one strip
_SPARE_FAX_ROWS = 2


def check_compression(directory: Any) -> None:
    compression = directory.compression
    if compression not in (tags.UNCOMPRESSED, *tags.FAX) and compression not in tifffile.TIFF.DECOMPRESSORS:
        raise unsupported(f"the TIFF compression {getattr(compression, 'name', compression)}", "Save it with LZW.")
    is_predicted = directory.predictor != 1 and compression not in (*tags.JPEG, *tags.JPEG_2000, *tags.FAX)
    if is_predicted and (directory.predictor not in (2, 34892, 34893) or directory.bitspersample not in (8, 16)):
        raise unsupported(f"TIFF predictor {int(directory.predictor)} on {directory.bitspersample}-bit integers")


def row_bytes(directory: Any, width: int, channels: int) -> int:
    return -(-width * channels * directory.bitspersample // 8)


def most_rows(directory: Any) -> int:
    """What a strip or tile may hold: the last one can be padded to the height of the others."""
    if directory.is_tiled:
        return directory.tilelength
    stated = int(np.max(directory.tags.valueof(tags.ROWS_PER_STRIP, 0)))
    if not 0 < stated < _ALL_ROWS:
        return directory.rowsperstrip or directory.imagelength
    return min(stated, max(4 * directory.imagelength, _MOST_PADDED_PIXELS // directory.imagewidth))


def least_surplus_bytes(bytes_per_row: int) -> int:
    """Less than a row, or than a machine word, is padding."""
    return max(bytes_per_row, 8)


def _surplus() -> InputError:
    return corrupt("TIFF", "a strip or tile holds more pixels than its directory states")


def _refuse_larger(height: int, width: int, directory: Any, stated_width: int, block: int = 1) -> None:
    if height > -(-most_rows(directory) // block) * block or width > -(-stated_width // block) * block:
        raise _surplus()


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


def _fax(stored: bytes, directory: Any, height: int, width: int) -> np.ndarray:
    try:
        _through_libtiff(stored, directory, most_rows(directory) + _SPARE_FAX_ROWS, width, 1)
    except (InputError, RuntimeError):  # as it should be: the data ends where the rows do
        return _through_libtiff(stored, directory, height, width, 1)
    raise _surplus()


def _check_stated_size(width: int, height: int, shape: tuple[int, int, int]) -> None:
    if width * height > 4 * max(shape[0], 2048) * max(shape[1], 64):
        raise corrupt("TIFF", f"a strip or tile claims to be {width}×{height}")


def _jpeg(stored: bytes, directory: Any) -> tuple[jpeg_stream.JpegStream, embedded.Extras]:
    if directory.compression == tags.OLD_JPEG and not stored.startswith(jpeg_stream.START):
        raise unsupported("old-style JPEG in TIFF", "Convert it with libtiff's tiffcp.")
    content = (directory.jpegheader or (directory.jpegtables or b"").removesuffix(jpeg_stream.END)) + stored
    stream = jpeg_stream.parse_jpeg(content + jpeg_stream.END)
    return stream, embedded.of_jpeg(stream, content)


def extras(stored: bytes, directory: Any) -> embedded.Extras:
    """Of a JPEG or JPEG 2000 segment."""
    return _jpeg(stored, directory)[1] if directory.compression in tags.JPEG else embedded.of_codestream(stored)


def _check_jpeg(stored: bytes, directory: Any, shape: tuple[int, int, int]) -> None:
    stream, found = _jpeg(stored, directory)
    _check_stated_size(stream.frame.width, stream.frame.height, shape)
    _refuse_larger(stream.frame.height, stream.frame.width, directory, shape[1], _JPEG_BLOCK)
    if found.has_second_picture:
        raise _surplus()
    may_be_ycc = directory.photometric == tags.YCBCR and stream.frame.channels == 3
    if stream.is_lossless and may_be_ycc and stream.states_ycc() is not False:  # the decoder would call it RGB
        raise unsupported("YCbCr in a TIFF's lossless JPEG")
    stream.refuse_damage()


def is_plain_codestream(stored: bytes) -> bool:
    """OpenJPEG itself makes RGB of a tile that has JP2 boxes or subsampled colour."""
    return stored.startswith(_CODESTREAM_START) and stored[40:42] == b"\0\3" and stored[46:48] == b"\1\1"


def transforms_colour(codestream: bytes) -> bool:
    return bool(codestream[codestream.index(_CODING_STYLE) + 8])


def _jpeg_2000(stored: bytes, directory: Any, shape: tuple[int, int, int], holds_ycc: bool) -> np.ndarray:
    width, height = struct.unpack_from(">8xII", stored, max(stored.find(_CODESTREAM_START), 0))
    _check_stated_size(width, height, shape)
    if embedded.of_codestream(stored).has_second_picture:
        raise _surplus()
    with decoder_warnings("imagecodecs") as heard:
        samples = imagecodecs.jpeg2k_decode(stored, planar=False, verbose=2)
    refuse_damage("TIFF", heard)
    _refuse_larger(samples.shape[0], samples.shape[1], directory, shape[1])
    samples = samples.reshape(*samples.shape[:2], -1)
    return rgb_from_ycc(samples, directory.bitspersample) if holds_ycc and is_plain_codestream(stored) else samples


def _from_bytes(stored: bytes, directory: Any, shape: tuple[int, int, int]) -> np.ndarray | None:
    """A segment of LZW, Deflate and the like, with room for padding: tifffile would cut off any surplus unseen.

    None where it is short or cannot be decompressed, which tifffile then judges.
    """
    height, width, channels = shape
    per_row = row_bytes(directory, width, channels)
    too_many = most_rows(directory) * per_row + least_surplus_bytes(per_row)
    packed = imagecodecs.bitorder_decode(stored) if directory.fillorder == 2 else stored
    try:
        content = tifffile.TIFF.DECOMPRESSORS[directory.compression](packed, out=too_many)
    except RuntimeError as error:
        if re.search("TOO_SMALL|INSUFFICIENT_SPACE|too small", str(error)):
            raise _surplus() from error
        return None
    if isinstance(content, np.ndarray):
        content = content.tobytes()
    if len(content) >= too_many:
        raise _surplus()
    if len(content) < height * per_row:
        return None
    content, bits = content[: height * per_row], directory.bitspersample
    if bits in (8, 16):
        samples = np.frombuffer(content, directory.dtype.newbyteorder(directory.parent.byteorder))
    else:
        samples = imagecodecs.packints_decode(content, directory.dtype, bits, runlen=width * channels)
    samples = samples.reshape(shape).astype(directory.dtype)
    return tifffile.TIFF.UNPREDICTORS[directory.predictor](samples, axis=-2, out=samples)


def decode_segment(
    stored: bytes, index: int, directory: Any, shape: tuple[int, int, int], holds_ycc: bool
) -> np.ndarray:
    """(rows, columns, channels), of the given `shape` unless the writer cut it at the image's edge."""
    height, width, channels = shape
    if directory.compression in tags.FAX:
        return _fax(stored, directory, height, width)
    if directory.compression in tags.JPEG_2000:
        return _jpeg_2000(stored, directory, shape, holds_ycc)
    if directory.compression in tags.JPEG:
        _check_jpeg(stored, directory, shape)
        if directory.planarconfig == 2:  # tifffile would ask for the colours of a single plane
            return np.atleast_3d(imagecodecs.jpeg_decode(stored, tables=directory.jpegtables))
    elif directory.compression == tags.PACKBITS:
        _through_libtiff(stored, directory, height, row_bytes(directory, width, channels), 8)
    elif directory.compression in tifffile.TIFF.IMAGE_COMPRESSIONS and not directory.is_tiled:
        # tifffile refuses a tile that is too large, but cuts such a strip.
        rows = len(tifffile.TIFF.DECOMPRESSORS[directory.compression](stored))
        _refuse_larger(rows, width, directory, width)
    is_bytes = directory.compression not in (tags.UNCOMPRESSED, *tifffile.TIFF.IMAGE_COMPRESSIONS)
    if is_bytes and (samples := _from_bytes(stored, directory, shape)) is not None:
        return samples
    return directory.decode(stored, index, jpegtables=directory.jpegtables, jpegheader=directory.jpegheader)[0][0]
