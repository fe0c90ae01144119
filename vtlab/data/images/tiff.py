"""TIFF and BigTIFF. Large pages are read by strip or tile, as their rows are wanted."""

from __future__ import annotations

import dataclasses
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.images import image as kinds
from vtlab.data.images.image import Image, Metadata, Rows, not_kept
from vtlab.data.images.raw_rows import RawRows

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _SEPARATED, _YCBCR = 0, 1, 2, 3, 5, 6
_COLOURS = {_MIN_IS_WHITE: kinds.GREY, _MIN_IS_BLACK: kinds.GREY, _RGB: kinds.RGB, _SEPARATED: kinds.CMYK}
_FAX_COMPRESSIONS, _JPEG_COMPRESSIONS = (2, 3, 4), (6, 7)
_EXTRAS = {1: kinds.PREMULTIPLIED, 2: kinds.ALPHA}
_UNITS_PER_METRE = {2: 1 / kinds.METRES_PER_INCH, 3: 100.0}
_WHOLE_PAGE_BYTES = 32 * 2**20
_TALLEST_SEGMENT_ROWS = 2048

_ICC_TAG, XMP_TAG, ORIENTATION_TAG = 34675, 700, 274
# Description, make, model, software, date, artist and copyright, which EXIF shares with TIFF.
_TEXT_TAGS = (270, 271, 272, 305, 306, 315, 33432)
# Tags that say how the samples were stored, and so mean nothing once they are decoded.
_STORAGE_TAGS = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 280, 281, 282, 283, 284, 296, 297),
    *(317, 320, 322, 323, 324, 325, 332, 338, 339, 347, 529, 530, 531, 532),
}


class _SegmentRows:
    """Compressed strips or tiles, decoded where they cross the rows that are asked for."""

    def __init__(self, path: Path, page: Any, shape: tuple[int, int, int]) -> None:
        self.path, self.page, self.shape = path, page, shape
        self.decode = page.decode

    def __getitem__(self, rows: slice) -> np.ndarray:
        page, (height, width, channels) = self.page, self.shape
        top, bottom, _ = rows.indices(height)
        tall, wide = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
        down, across = -(-height // tall), -(-width // wide)
        band = np.zeros((bottom - top, width, channels), page.dtype)
        try:
            with self.path.open("rb") as file:
                for plane in range(page.shaped[0]):
                    first, last = plane * down + top // tall, plane * down + (bottom - 1) // tall
                    for index in range(first * across, (last + 1) * across):
                        file.seek(page.dataoffsets[index])
                        self._paste(file.read(page.databytecounts[index]), index, band, top)
        except (OSError, ValueError, RuntimeError, IndexError) as error:
            raise InputError(f"{self.path}: the TIFF is corrupt ({error}). Restore it from a copy.") from error
        return band

    def _paste(self, stored: bytes, index: int, band: np.ndarray, top: int) -> None:
        if not stored:  # a sparse file leaves empty segments out
            return
        segment, (plane, _, y, x, _), _ = self.decode(
            stored, index, jpegtables=self.page.jpegtables, jpegheader=self.page.jpegheader
        )
        part = segment[0, max(top - y, 0) : top + len(band) - y, : band.shape[1] - x]
        row = max(y - top, 0)
        band[row : row + part.shape[0], x : x + part.shape[1], plane : plane + part.shape[2]] = part


def _fax_rows(path: Path, page: Any) -> np.ndarray:
    """Only the newest imagecodecs reads fax compression, which bilevel scans mostly use."""
    from vtlab.data.images.pillow import open_lazily

    with open_lazily(path, ("TIFF",)) as opened:
        opened.seek(page.index)
        is_set = np.array(opened) != 0
    # Pillow has inverted a page in which 0 is white.
    return (~is_set if page.photometric == _MIN_IS_WHITE else is_set).astype(np.uint8)[:, :, None]


def _rows(path: Path, page: Any, shape: tuple[int, int, int]) -> Rows:
    size_bytes = path.stat().st_size
    if any(at + count > size_bytes for at, count in zip(page.dataoffsets, page.databytecounts, strict=False)):
        raise InputError("the TIFF is cut off before its last pixel. Copy or export it again.")
    if page.compression in _FAX_COMPRESSIONS and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        return _fax_rows(path, page)
    if page.bitspersample in (8, 16) and page.nbytes > _WHOLE_PAGE_BYTES:
        if page.is_contiguous and page.predictor == 1 and page.fillorder == 1:
            stored_type = page.dtype.newbyteorder(page.parent.byteorder)
            return RawRows(path, page.dataoffsets[0], shape, stored_type, planar=page.shaped[0] > 1)
        if (page.tilelength if page.is_tiled else page.rowsperstrip) <= _TALLEST_SEGMENT_ROWS:
            return _SegmentRows(path, page, shape)
    planes = page.asarray(squeeze=False).reshape(page.shaped)[:, 0]
    samples = np.moveaxis(planes, 0, -1).reshape(shape)
    return np.ascontiguousarray(samples, kinds.sample_type(page.bitspersample, page.dtype.kind == "i"))


def _from_palette(indices: np.ndarray, palette: np.ndarray) -> tuple[np.ndarray, int]:
    """RGB samples and their depth. TIFF palettes have 16 bits, most often an 8-bit value twice or shifted."""
    colours = palette.T
    if colours.max() < 256:
        colours = colours.astype(np.uint8)
    elif not (colours % 257).any() or not (colours % 256).any():
        colours = (colours >> 8).astype(np.uint8)
    return np.ascontiguousarray(colours[indices[:, :, 0]]), 8 * colours.itemsize


def _exif(page: Any) -> bytes | None:
    """The orientation and the descriptive text, as a little-endian TIFF structure."""
    entries = [(ORIENTATION_TAG, 3, struct.pack("<H", page.tags.valueof(ORIENTATION_TAG, 1)))]
    for tag in _TEXT_TAGS:
        if isinstance(text := page.tags.valueof(tag), str) and text:
            entries.append((tag, 2, text.encode() + b"\0"))
    if len(entries) == 1 and ORIENTATION_TAG not in page.tags:
        return None
    directory, values = b"", b""
    for tag, kind, value in sorted(entries):
        directory += struct.pack("<HHI", tag, kind, len(value) if kind == 2 else 1)
        if len(value) <= 4:
            directory += value.ljust(4, b"\0")
        else:
            directory += struct.pack("<I", 14 + 12 * len(entries) + len(values))
            values += value + b"\0" * (len(value) % 2)
    return b"II*\0" + struct.pack("<IH", 8, len(entries)) + directory + bytes(4) + values


def _metadata(page: Any) -> Metadata:
    resolution = None
    if "XResolution" in page.tags and page.resolutionunit in _UNITS_PER_METRE:
        across, down = (dots * _UNITS_PER_METRE[page.resolutionunit] for dots in page.resolution)
        resolution = (across, down)
    xmp = page.tags.valueof(XMP_TAG)
    return Metadata(page.tags.valueof(_ICC_TAG), resolution, _exif(page), xmp.encode() if isinstance(xmp, str) else xmp)


def _check_samples(page: Any) -> None:
    if page.dtype is not None and page.dtype.kind in "fc":
        raise InputError(
            "the samples are floating-point, and JPEG 2000 Part 1 holds integers. Convert them to 16 bits."
        )
    if page.dtype is None or not isinstance(page.bitspersample, int) or page.imagedepth != 1:
        raise InputError("the TIFF is a volume, or its channels differ in depth. Save it as 8- or 16-bit pages.")
    if page.bitspersample > limits.MAX_DEPTH_BITS:
        raise InputError(f"the samples have {page.bitspersample} bits, and vtlab takes 1 to 16. Convert them.")


def _image(path: Path, page: Any, max_pixels: int | None) -> Image:
    shape = (page.imagelength, page.imagewidth, page.samplesperpixel)
    limits.check_image_size(shape[1], shape[0], shape[2], max_pixels)
    _check_samples(page)
    rows, depth_bits, photometric = _rows(path, page, shape), page.bitspersample, page.photometric
    signed, warnings = page.dtype.kind == "i", []
    if photometric == _PALETTE:
        colours, depth_bits = _from_palette(rows[:], page.colormap)
        extra = rows[:][:, :, 1:].astype(colours.dtype) * ((2**depth_bits - 1) // (2**page.bitspersample - 1))
        rows, photometric = np.concatenate([colours, extra], axis=2), _RGB
    elif photometric == _MIN_IS_WHITE:
        rows = rows[:]
        rows[:, :, 0] = ~rows[:, :, 0] if signed else (1 << depth_bits) - 1 - rows[:, :, 0]
        warnings.append("0 is white in this TIFF and black in JPEG 2000, so the samples are inverted")
    elif photometric == _YCBCR and page.compression in _JPEG_COMPRESSIONS:
        photometric = _RGB  # the JPEG decoder has converted it
    colour = _COLOURS.get(photometric)
    if colour is None or rows.shape[2] < kinds.COLOUR_CHANNELS[colour]:
        raise InputError(
            f"the colour space is {getattr(photometric, 'name', photometric)} with {shape[2]} channels. "
            "Convert the image to grey, RGB or CMYK."
        )
    stated = [_EXTRAS.get(kind, kinds.OTHER) for kind in page.extrasamples] + [kinds.OTHER] * shape[2]
    extras = tuple(stated[: rows.shape[2] - kinds.COLOUR_CHANNELS[colour]])
    kept = {*_STORAGE_TAGS, *_TEXT_TAGS, _ICC_TAG, XMP_TAG, ORIENTATION_TAG}
    warnings += not_kept([f"the {tag.name} tag" for tag in page.tags if tag.code not in kept])
    return Image(rows, depth_bits, signed, colour, extras, _metadata(page), warnings=tuple(warnings))


def _check_directory_chain(tiff: Any) -> None:
    """tifffile stops quietly at a page that lies past the end of the file, which would lose pages."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)):
        raise InputError("the TIFF is cut off or corrupt: a page is missing. Copy or export it again.")


def read_pages(path: Path, max_pixels: int | None) -> Iterator[Image]:
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise InputError("the TIFF is cut off before its first page. Copy or export it again.")
        every_page = list(tiff.pages[: limits.MAX_PAGES + 1])
        if len(every_page) <= limits.MAX_PAGES:
            _check_directory_chain(tiff)
        pages = [page for page in every_page if not page.is_reduced] or every_page
        lost = not_kept(["the TIFF's reduced-size previews"] if len(pages) < len(every_page) else [])
        for number, page in enumerate(pages, start=1):
            image = _image(path, page, max_pixels)
            yield dataclasses.replace(image, warnings=image.warnings + lost, page=number, page_count=len(pages))
