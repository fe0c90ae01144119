"""A TIFF's pages. Every wanted page is checked before any is decoded."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tifffile

from vtlab.data.images.conversions import NOT_EXACT
from vtlab.data.images.image import Image, Rows, not_kept
from vtlab.data.images.request import Request
from vtlab.data.images.tiff import codecs, directories, meaning, metadata, segments, tags
from vtlab.data.images.tiff.directories import Page


def _check(path: Path, directory: Any, request: Request, is_stack: bool) -> None:
    directories.skipped_tags(directory)
    request.check_size(directory.imagewidth, directory.imagelength, directory.samplesperpixel)
    meaning.check_meaning(directory)
    metadata.check_metadata_sizes(directory)
    codecs.check_compression(directory)
    if not segments.is_raw(directory):
        segments.SegmentRows(path, directory).check_layout()
    if not is_stack:
        segments.refuse_surplus(directory)


def _stored_rows(path: Path, page: Page) -> tuple[Rows, list[str]]:
    directory, warnings = page.directory, []
    if segments.is_raw(directory):
        return segments.raw_rows(path, page), []
    rows = segments.SegmentRows(path, directory)
    if absent := rows.absent_count():
        warnings.append(
            f"the TIFF leaves out {absent} of its {rows.count} tiles, which are filled with {directory.nodata}"
        )
    if directory.compression in tags.JPEG_2000 and directory.photometric in (tags.RGB, tags.YCBCR):
        rows.holds_ycc = rows.tiles_hold_ycc()
    if rows.holds_ycc:
        warnings.append(f"its JPEG 2000 tiles are taken to be YCbCr, as Aperio and libvips write them; {NOT_EXACT}")
    return rows, warnings


def _image(path: Path, page: Page, number: int, count: int, lost_parts: list[str]) -> Image:
    directory = page.directory
    rows, warnings = _stored_rows(path, page)
    stated, doubts = metadata.read_metadata(page)
    profile, lost_inside = segments.first_extras(path, directory).beside(stated.icc_profile)
    stored = Image(
        segments.loaded_if_small(rows, directory),
        directory.bitspersample,
        signed=directory.dtype.kind == "i",
        metadata=dataclasses.replace(stated, icc_profile=profile),
        warnings=(*warnings, *doubts),
        no_data=metadata.no_data(directory),
        was_lossy=directory.compression in tags.LOSSY and directory.bitspersample <= 12,  # deeper JPEG is lossless
    )
    lost = metadata.lost_tags(directory, number, count) + directories.skipped_tags(directory) + lost_parts
    lost += lost_inside + segments.unread_bytes(directory)
    return meaning.interpreted(stored, directory).warned(*not_kept(lost))


def read_pages(path: Path, request: Request) -> Iterator[Image]:
    with tifffile.TiffFile(path, is_scanimage=False) as tiff:  # or tifffile would guess at the directories
        contents = directories.contents(tiff)
        count, hints = len(contents.pages), directories.thumbnail_hints(contents.pages)
        wanted = {number: contents.pages[number - 1] for number in request.pages(count)}
        has_stacks = any(page.slice_index for page in contents.pages)
        for page in wanted.values():
            if page.slice_index == 0 or len(wanted) == 1:
                _check(path, page.directory, request, has_stacks)
        lost = contents.lost + metadata.lost_with_other_directories(contents)
        for number, page in wanted.items():
            image = _image(path, page, number, count, lost).warned(*[hints[number]] if number in hints else [])
            yield dataclasses.replace(image, page=number, page_count=count)
