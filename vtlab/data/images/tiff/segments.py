"""A page's samples as they are stored. Large pages are read by strip or tile, as their rows are wanted."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from vtlab.data import limits
from vtlab.data.errors import InputError
from vtlab.data.images import embedded
from vtlab.data.images.conversions import unclipped_rgb
from vtlab.data.images.image import Rows, sample_type
from vtlab.data.images.raw_rows import RawRows
from vtlab.data.images.refusals import corrupt, decoding
from vtlab.data.images.tiff import codecs, tags
from vtlab.data.images.tiff.directories import Page

_WHOLE_PAGE_BYTES = 32 * 2**20
_TALLEST_SEGMENT_ROWS = 2048
_LARGE_TILE_PIXELS = 4096**2
_SAMPLED_TILES = 16
_CODING_ERROR, _STRAY_PIXELS = 0.15, 0.03  # shares of the range, and of the pixels
_RGB_WRITERS = ("tifffile", "OME Bio-Formats")


class SegmentRows:
    """Strips or tiles, decoded where they cross the rows that are asked for."""

    def __init__(self, path: Path, directory: Any) -> None:
        self.path, self.directory, self.holds_ycc = path, directory, False
        self.shape = height, width, _ = (directory.imagelength, directory.imagewidth, directory.samplesperpixel)
        self.tall, self.wide = (
            (directory.tilelength, directory.tilewidth)
            if directory.is_tiled
            else (directory.rowsperstrip or height, width)
        )
        self.down, self.across, self.planes = -(-height // self.tall), -(-width // self.wide), directory.shaped[0]
        self.count = self.down * self.across * self.planes
        self.dtype = sample_type(directory.bitspersample, directory.dtype.kind == "i")

        directory.decode  # noqa: B018  # tifffile makes this from the file, which may be closed when rows are wanted

    def check_layout(self) -> None:
        directory = self.directory
        if self.count > limits.MAX_TIFF_SEGMENTS:
            raise InputError(
                f"the TIFF is past the limit of {limits.MAX_TIFF_SEGMENTS:,} strips or tiles. Save it with larger ones."
            )
        if self.tall * self.wide > max(_LARGE_TILE_PIXELS, 4 * self.shape[0] * self.shape[1]):
            raise InputError(
                f"its tiles are {self.wide}×{self.tall}, past the limit for an image of this size. "
                "Save it with smaller ones."
            )
        if min(len(directory.dataoffsets), len(directory.databytecounts)) < self.count:
            raise corrupt("TIFF", "it lists too few strips or tiles")
        size_bytes = self.path.stat().st_size
        if any(at + length > size_bytes for at, length in self._places()):
            raise corrupt("TIFF", "it ends before its last pixel")
        may_be_sparse = directory.is_tiled or any(
            code in directory.tags for code in (tags.GEO_KEYS, tags.GDAL_METADATA, tags.GDAL_NO_DATA)
        )
        if any(not (at and length) and (at or length or not may_be_sparse) for at, length in self._places()):
            raise corrupt("TIFF", "a strip or tile was never written")

    def _places(self) -> list[tuple[int, int]]:
        return list(zip(self.directory.dataoffsets[: self.count], self.directory.databytecounts, strict=False))

    def absent_count(self) -> int:
        return sum(not length for _, length in self._places())

    def _stored(self, file: BinaryIO, index: int) -> bytes:
        file.seek(self.directory.dataoffsets[index])
        return file.read(self.directory.databytecounts[index])

    def _segment(self, stored: bytes, index: int) -> np.ndarray:
        """The part of a strip or tile that lies inside the image."""
        row, column = divmod(index % (self.down * self.across), self.across)
        height, width = (
            min(self.tall, self.shape[0] - row * self.tall),
            min(self.wide, self.shape[1] - column * self.wide),
        )
        channels, bits = self.shape[2] // self.planes, self.directory.bitspersample
        if not stored:  # a sparse file leaves empty segments out
            return np.full((height, width, channels), self.directory.nodata, self.dtype)
        shape = (self.tall if self.directory.is_tiled else height, self.wide, channels)
        samples = codecs.decode_segment(stored, index, self.directory, shape, self.holds_ycc)[:height, :width]
        if samples.shape != (height, width, channels) or samples.itemsize != self.dtype.itemsize:
            raise corrupt("TIFF", "a strip or tile has another size or depth than its directory states")
        if bits < 8 * samples.itemsize and samples.max() >= 1 << bits:
            raise corrupt("TIFF", f"a sample does not fit in the stated {bits} bits")
        return samples

    def __getitem__(self, rows: slice) -> np.ndarray:
        top, bottom, _ = rows.indices(self.shape[0])
        band = np.empty((bottom - top, *self.shape[1:]), self.dtype)
        with decoding(self.path), self.path.open("rb") as file:
            for plane, row, column in np.ndindex(self.planes, -(-bottom // self.tall) - top // self.tall, self.across):
                row += top // self.tall
                index, y, x = (plane * self.down + row) * self.across + column, row * self.tall, column * self.wide
                part = self._segment(self._stored(file, index), index)[max(top - y, 0) : bottom - y]
                band[max(y - top, 0) :][: len(part), x : x + part.shape[1], plane : plane + part.shape[2]] = part
        return band

    def tiles_hold_ycc(self) -> bool:
        """Whether JPEG 2000 tiles are YCbCr. libvips writes that just as others write RGB. So unless the tags
        and the tiles agree, the writer's name decides, and then whether the colours would lie within RGB."""
        directory, peak = self.directory, (1 << self.directory.bitspersample) - 1
        is_stated = directory.photometric == tags.YCBCR or directory.compression == tags.APERIO_YCC
        if not is_stated and (
            directory.compression != tags.LOSSY_JPEG_2000 or directory.software.startswith(_RGB_WRITERS)
        ):
            return False
        outside = []
        with self.path.open("rb") as file:
            for index in np.unique(np.linspace(0, self.count - 1, _SAMPLED_TILES).astype(int)).tolist():
                if codecs.is_plain_codestream(stored := self._stored(file, index)):
                    if is_stated and not codecs.transforms_colour(stored):
                        return True
                    rgb = unclipped_rgb(self._segment(stored, index), directory.bitspersample) / peak
                    outside.append((np.abs(rgb - 0.5) > 0.5 + _CODING_ERROR).any(axis=2).mean())
        return bool(outside) and float(np.mean(outside)) < _STRAY_PIXELS


def refuse_surplus(directory: Any) -> None:
    """tifffile ignores pixels past the stated size, which may be the part that is wrong."""
    listed = np.atleast_1d(
        directory.tags.valueof(tags.TILE_BYTE_COUNTS, directory.tags.valueof(tags.STRIP_BYTE_COUNTS, 0))
    )
    is_one_strip = len(listed) == 1 and directory.compression == tags.UNCOMPRESSED and not directory.is_tiled
    may_be_padded = directory.imagelength < np.max(directory.tags.valueof(tags.ROWS_PER_STRIP, 0)) < 2**16
    holds_more_pages = is_one_strip and not may_be_padded and listed[0] >= 2 * directory.nbytes + 8
    if holds_more_pages or listed[math.prod(directory.chunked) :].any():
        raise corrupt("TIFF", "it holds more pixels than its directory states")


def unread_bytes(directory: Any) -> list[str]:
    """Only a warning, because writers overstate the length of uncompressed strips."""
    if directory.compression != tags.UNCOMPRESSED:
        return []
    width = directory.tilewidth if directory.is_tiled else directory.imagewidth
    row_bytes = codecs.row_bytes(directory, width, directory.samplesperpixel // directory.shaped[0])
    rows = codecs.most_rows(directory)
    is_longer = max(directory.databytecounts) >= rows * row_bytes + codecs.least_surplus_bytes(row_bytes)
    return ["the bytes after a strip's or tile's last row"] * is_longer


def first_extras(path: Path, directory: Any) -> embedded.Extras:
    """What the first strip or tile holds besides pixels. Writers that wrap whole files repeat it in the others."""
    if directory.compression not in (*tags.JPEG, *tags.JPEG_2000) or not directory.databytecounts[0]:
        return embedded.Extras()
    with path.open("rb") as file:
        file.seek(directory.dataoffsets[0])
        return codecs.extras(file.read(directory.databytecounts[0]), directory)


def is_raw(directory: Any) -> bool:
    plain = directory.predictor == 1 and directory.fillorder == 1
    return plain and directory.bitspersample in (8, 16) and directory.is_contiguous and directory.dataoffsets[0] > 0


def raw_rows(path: Path, page: Page) -> RawRows:
    directory = page.directory
    shape = (directory.imagelength, directory.imagewidth, directory.samplesperpixel)
    start = directory.dataoffsets[0] + page.slice_index * directory.nbytes
    if 0 < sum(directory.databytecounts) < directory.nbytes or start <= directory.offset < start + directory.nbytes:
        raise corrupt("TIFF", "it holds fewer pixels than its directory states")
    return RawRows(
        path, start, shape, directory.dtype.newbyteorder(directory.parent.byteorder), directory.shaped[0] > 1
    )


def loaded_if_small(rows: Rows, directory: Any) -> Rows:
    """Rows stay on disk only where reading a band of them is cheap."""
    is_tall = isinstance(rows, SegmentRows) and rows.tall > _TALLEST_SEGMENT_ROWS
    return rows[:] if directory.nbytes <= _WHOLE_PAGE_BYTES or is_tall else rows
