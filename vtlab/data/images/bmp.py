"""BMP. Read here because Pillow ignores its colour space, and misreads some palettes and run lengths."""

from __future__ import annotations

import dataclasses
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vtlab.data.images.image import Image, Metadata, image_from_array, not_kept, trailing_data
from vtlab.data.images.refusals import corrupt, unsupported
from vtlab.data.images.request import Request

_FILE_HEADER, _CORE_HEADER, _INFO_HEADER, _V4_HEADER, _V5_HEADER = 14, 12, 40, 108, 124
_OS2_HEADERS = (16, 64)
_PLAIN, _RLE8, _RLE4, _MASKS, _MASKS_WITH_ALPHA = 0, 1, 2, 3, 6
_DEPTHS = {
    _PLAIN: (1, 2, 4, 8, 16, 24, 32),
    _RLE8: (8,),
    _RLE4: (4,),
    _MASKS: (16, 24, 32),
    _MASKS_WITH_ALPHA: (16, 32),
}
_OTHER_COMPRESSIONS = {4: "JPEG", 5: "PNG", 11: "CMYK", 12: "CMYK", 13: "CMYK"}
_BYTE_MASKS = [0xFF0000, 0xFF00, 0xFF]
_END_OF_ROW, _END_OF_IMAGE, _JUMP = 0, 1, 2
_COLOUR_SPACE = slice(56, 60)
_CALIBRATED, _EMBEDDED, _SRGB = bytes(4), b"DEBM", (b"BGRs", b" niW", b"sRGB")


class _Header(NamedTuple):
    size: int
    width: int
    height: int  # negative where the top row comes first
    bits: int
    compression: int = _PLAIN
    across_per_metre: int = 0
    down_per_metre: int = 0
    colours: int = 0

    @property
    def stride(self) -> int:
        return -(-self.width * self.bits // 32) * 4


def _header(content: bytes) -> _Header:
    size = int.from_bytes(content[14:18], "little")
    if size == _CORE_HEADER:
        header = _Header(*struct.unpack_from("<IHH2xH", content, _FILE_HEADER))
    else:
        fields = content[_FILE_HEADER : _FILE_HEADER + size].ljust(_INFO_HEADER, b"\0")
        header = _Header(*struct.unpack_from("<Iii2xHI4xiiI", fields))
    if size in _OS2_HEADERS and header.compression > _RLE4:
        raise unsupported("an OS/2 bitmap with Huffman or 24-bit run-length compression")
    if header.bits not in _DEPTHS.get(header.compression, ()):
        storage = _OTHER_COMPRESSIONS.get(header.compression, f"{header.bits}-bit, type {header.compression}")
        raise unsupported(f"a BMP of {storage} data")
    return header


def _unpacked(packed: np.ndarray, bits: int) -> np.ndarray:
    """The indices in bytes on the last axis, highest bits first."""
    parts = packed[..., None] >> np.arange(8 - bits, -1, -bits, dtype=np.uint8) & (1 << bits) - 1
    return parts.reshape(*packed.shape[:-1], -1)


def _run_length_indices(data: memoryview, header: _Header) -> np.ndarray:
    """Pixels that the runs skip take the first colour."""
    indices, position, x, y = np.zeros((abs(header.height), header.width), np.uint8), 0, 0, 0
    per_byte = 8 // header.bits
    while position + 2 <= len(data):
        count, code, position = data[position], data[position + 1], position + 2
        if count == 0 and code == _END_OF_IMAGE:
            return indices
        if count == 0 and code == _END_OF_ROW:
            x, y = 0, y + 1
        elif count == 0 and code == _JUMP:
            x, y, position = x + data[position], y + data[position + 1], position + 2
        else:
            length = -(-(count or code) // per_byte)
            run = bytes([code]) * length if count else data[position : position + length]
            position += 0 if count else length + length % 2
            values = _unpacked(np.frombuffer(run, np.uint8), header.bits)[: count or code]
            if y >= len(indices) or x + len(values) > header.width + -header.width % (4 * per_byte):
                raise corrupt("BMP", "a run passes the image's edge")
            indices[y, x : x + len(values)] = values[: max(header.width - x, 0)]  # some writers code the padding
            x += len(values)
    if y + (x >= header.width) < len(indices):
        raise corrupt("BMP", "its runs end before its last pixel")
    return indices


def _stored_rows(data: memoryview, header: _Header) -> np.ndarray:
    used = -(-header.width * header.bits // 8)
    stride, height = header.stride, abs(header.height)
    if len(data) < stride * (height - 1) + used:
        raise corrupt("BMP", "it ends before its last pixel")
    return np.ndarray((height, used), np.uint8, data, strides=(stride, 1))


def _from_palette(indices: np.ndarray, table: bytes, header: _Header) -> Image:
    entry_bytes = 3 if header.size == _CORE_HEADER else 4
    count = min(header.colours or 1 << header.bits, len(table) // entry_bytes)
    palette = np.frombuffer(table, np.uint8, count * entry_bytes).reshape(count, entry_bytes)[:, 2::-1]
    if indices.max() >= count:
        raise corrupt("BMP", "a pixel lies outside its palette")
    if palette.tolist() == [[0] * 3, [255] * 3]:
        return image_from_array(indices, 1)
    return image_from_array(indices if (np.arange(count) == palette.T).all() else palette[indices])


def _from_masks(rows: np.ndarray, content: bytes, header: _Header) -> tuple[Image, list[str]]:
    """Channels of under 8 bits are stretched to 8, as every viewer does."""
    masks = [0x7C00, 0x3E0, 0x1F] if header.bits == 16 else _BYTE_MASKS
    if header.compression != _PLAIN:
        has_alpha = header.size >= _INFO_HEADER + 16 or header.compression == _MASKS_WITH_ALPHA
        stated = struct.unpack_from(f"<{3 + has_alpha}I", content, _FILE_HEADER + _INFO_HEADER)
        masks = [*stated[:3], *filter(None, stated[3:])] if any(stated) else masks
    pixels = rows.reshape(len(rows), header.width, -1)
    if masks == _BYTE_MASKS and header.bits == 24:
        return image_from_array(pixels[:, :, ::-1]), []
    words = np.pad(pixels, ((0, 0), (0, 0), (0, 4 - pixels.shape[2]))).view("<u4")[:, :, 0]
    peaks = [mask // (mask & -mask or 1) for mask in masks]
    if any(not 0 < peak < 2**16 or peak & peak + 1 for peak in peaks):
        raise unsupported("a BMP with a channel that is empty, scattered or over 16 bits")
    peak = max(255, *peaks)
    samples = np.empty((*words.shape, len(masks)), np.min_scalar_type(peak))
    for channel, (mask, own_peak) in enumerate(zip(masks, peaks, strict=True)):
        samples[:, :, channel] = (words & mask) // (mask & -mask) * peak // own_peak
    spare = words & (~sum(masks) & 0xFFFFFFFF)
    lost = ["the bits that the header calls unused, which may be alpha"] if spare.min() != spare.max() else []
    return image_from_array(samples, peak.bit_length()), lost


def _with_colour_space(image: Image, content: bytes, header: _Header) -> Image:
    fields = content[_FILE_HEADER : _FILE_HEADER + header.size]
    if header.size < _V4_HEADER or (space := fields[_COLOUR_SPACE]) in _SRGB:
        return image
    if space == _EMBEDDED and header.size == _V5_HEADER:
        offset, size = struct.unpack_from("<II", fields, 112)
        if len(profile := content[_FILE_HEADER + offset :][:size]) < size:
            raise corrupt("BMP", "its ICC profile runs past its end")
        return dataclasses.replace(image, metadata=dataclasses.replace(image.metadata, icc_profile=profile))
    if space == b"KNIL":
        raise unsupported("a BMP whose ICC profile is in another file", "Embed the profile.")
    if space != _CALIBRATED:
        return image.warned(*not_kept(["the colour space, which is of no known kind"]))
    corners, gammas = np.reshape(struct.unpack_from("<9i", fields, 60), (3, 3)), struct.unpack_from("<3I", fields, 96)
    if not corners.any() and not any(gammas):
        return image
    from vtlab.data.images import profiles

    stated = profiles.Colorimetry()
    if corners.sum(axis=1).all():
        primaries = corners[:, :2] / corners.sum(axis=1, keepdims=True)
        is_xy = np.allclose(corners.sum(axis=1), 2**30, rtol=0.01)  # most writers give x, y, z, which has no white
        white = profiles.D65 if is_xy else tuple(corners.sum(axis=0)[:2] / corners.sum())
        stated = profiles.Colorimetry(white=white, primaries=tuple(primaries.ravel()))
    if all(gammas):
        exponents = np.array(gammas) / 2**16
        curve = exponents[0] if len(set(gammas)) == 1 else profiles.CURVE_INPUTS ** exponents[:, None]
        stated = dataclasses.replace(stated, curve=curve)
    return profiles.labelled(image, stated, "the BMP's colour space")


def read_pages(path: Path, request: Request) -> Iterator[Image]:
    with path.open("rb") as file:
        header = _header(file.read(_FILE_HEADER + _V5_HEADER))
    request.check_size(header.width, abs(header.height))
    request.pages(1)
    content = path.read_bytes()
    start, lost = int.from_bytes(content[10:14], "little"), list[str]()
    if start < _FILE_HEADER + header.size:
        raise corrupt("BMP", "its pixels start inside its header")
    order = slice(None, None, -1 if header.height > 0 else 1)
    table, data = content[_FILE_HEADER + header.size : start], memoryview(content)[start:]
    if header.compression in (_RLE8, _RLE4):
        image = _from_palette(_run_length_indices(data, header)[order], table, header)
    elif header.bits <= 8:
        image = _from_palette(_unpacked(_stored_rows(data, header), header.bits)[order, : header.width], table, header)
    else:
        image, lost = _from_masks(_stored_rows(data, header)[order], content, header)
    if header.compression not in (_RLE8, _RLE4) and content[_FILE_HEADER:start][_COLOUR_SPACE] != _EMBEDDED:
        lost += trailing_data(bytes(data[header.stride * abs(header.height) :]))
    resolution = (header.across_per_metre, header.down_per_metre)
    metadata = Metadata(pixels_per_metre=resolution if min(resolution) > 0 else None)
    yield _with_colour_space(dataclasses.replace(image, metadata=metadata, warnings=not_kept(lost)), content, header)
