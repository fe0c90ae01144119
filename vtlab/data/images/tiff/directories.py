"""Which of a TIFF's directories are pages, and which are masks, pyramid levels and a slide's labels."""

from __future__ import annotations

import json
import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import tifffile

from vtlab.data import limits
from vtlab.data.images.refusals import corrupt, unsupported
from vtlab.data.images.tiff import tags

_DIRECTORIES_PER_PAGE = 10  # with its levels and mask, in a file at the limit on pages
_REDUCED = 1
_LARGEST_ICON = 256
_TAG_TYPES = (*range(1, 14), 16, 17, 18)


@dataclass(frozen=True)
class Page:
    directory: Any
    slice_index: int = 0  # in a stack that lies behind one directory
    preview: Any = None  # the directory above it, where TIFF/EP puts the metadata


@dataclass(frozen=True)
class Contents:
    pages: list[Page]
    lost: list[str]
    others: list[Any]  # the directories that are no pages


def _size(directory: Any) -> str:
    return f"{directory.imagewidth}×{directory.imagelength}"


def _area(directory: Any) -> int:
    return directory.imagewidth * directory.imagelength


def _is_scaled_copy(small: Any, large: Any) -> bool:
    """Whether both sides are shorter by one factor, within their rounding."""
    if not 0 < _area(small) < _area(large):
        return False
    across, down = small.imagewidth / large.imagewidth, small.imagelength / large.imagelength
    return abs(across - down) <= 1 / large.imagewidth + 1 / large.imagelength


def _is_mask(directory: Any) -> bool:
    return directory.is_mask or directory.photometric == tags.MASK


def _with_children(directory: Any, seen: set[int]) -> Iterator[Any]:
    if directory.offset in seen:
        return
    seen.add(directory.offset)
    yield directory
    for offset in directory.subifds or ():
        while offset and offset not in seen:
            directory.parent.filehandle.seek(offset)
            try:
                child = tifffile.TiffPage(directory.parent, index=len(seen))
            except tifffile.TiffFileError:
                if directory.is_reduced:  # so the image itself was there
                    raise
                break  # editors copy the tag without what it points to; a warning names it
            if _is_scaled_copy(child, directory):  # a level or thumbnail, flagged or not
                child.subfiletype |= _REDUCED
            yield from _with_children(child, seen)
            offset = _entries(child)[1]


def _entries(directory: Any) -> tuple[list[tuple[int, int]], int]:
    """The code and type of each tag as the file has them, and the offset of the next directory."""
    file, layout = directory.parent.filehandle, directory.parent.tiff
    file.seek(directory.offset)
    (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    table = file.read(count * layout.tagsize)
    entries = [struct.unpack_from(f"{layout.byteorder}HH", table, at) for at in range(0, len(table), layout.tagsize)]
    return entries, struct.unpack(layout.offsetformat, file.read(layout.offsetsize).ljust(layout.offsetsize, b"\0"))[0]


def skipped_tags(directory: Any) -> list[str]:
    """tifffile passes over a tag that it cannot read. One of an unknown type may be; any other is damage."""
    skipped = [(code, kind) for code, kind in _entries(directory)[0] if code and code not in directory.tags]
    for code, kind in skipped:
        if kind in _TAG_TYPES or code <= tags.REFERENCE_BLACK_WHITE:
            raise corrupt("TIFF", f"its {tifffile.TIFF.TAGS.get(code, code)} tag cannot be read")
    return [f"the {code} tag, which is of no known type" for code, _ in skipped]


def _directories(tiff: Any) -> list[Any]:
    if not tiff.pages:
        raise corrupt("TIFF", "it ends before its first page")
    found, chain, seen, full_size = [], set[int](), set[int](), 0
    for top_level in tiff.pages:
        if top_level.offset in chain:
            raise corrupt("TIFF", "its list of pages loops back on itself")
        chain.add(top_level.offset)
        for directory in _with_children(top_level.aspage(), seen):
            found.append(directory)
            full_size += not (directory.is_reduced or _is_mask(directory))
            limits.check_page_count(max(full_size, len(found) // _DIRECTORIES_PER_PAGE))
    if _entries(top_level)[1]:  # tifffile stops quietly at a page past the end of the file
        raise corrupt("TIFF", "a page is missing")
    return found


def _is_slide(first: Any) -> bool:
    scanners = (first.is_svs, first.is_ndpi, first.is_scn, first.is_bif, first.is_qpi, first.is_philips)
    return any(scanners) or first.software.startswith("MedScan") or first.description.startswith("Aperio")


def _slide_part(directory: Any, larger: list[Any], is_leica: bool) -> str | None:
    """Scanners flag few of these. Only Leica's files hold scans of several sizes."""
    scaled = [other for other in larger if _is_scaled_copy(directory, other)]
    if is_leica:
        factors = (other.imagewidth / directory.imagewidth for other in scaled)
        return "pyramid levels" if any(abs(math.log2(f) - round(math.log2(f))) < 0.05 for f in factors) else None
    named = re.search(r"(?im)^(label|macro)|<ImageType>(Label|Overview)<", directory.description)
    if named or directory.tags.valueof(tags.NDPI_LENS, 0) < 0 or (larger and not scaled and not directory.is_tiled):
        return f"the slide's label or overview ({_size(directory)})"
    return "pyramid levels" if larger else None


def _part_name(directory: Any, sizes: list[Any], first: Any) -> str | None:
    """What a directory is, if it is no page. `sizes` has one directory of each size and flag."""
    if _is_mask(directory):
        return "the transparency mask" if sizes else None
    if not (directory.is_reduced or _is_slide(first)):
        return None
    larger = [other for other in sizes if _area(other) > _area(directory)]
    if _is_slide(first) and (name := _slide_part(directory, larger, first.is_scn)):
        return name
    if directory.is_reduced and any(not o.is_reduced or _is_scaled_copy(directory, o) for o in larger):
        return "the TIFF's reduced-size previews"
    return None


def _declared_slices(directory: Any) -> int:
    """ImageJ, MetaMorph and tifffile can store a whole stack behind its first directory."""
    if tags.METAMORPH_PLANES in directory.tags:
        return directory.tags[tags.METAMORPH_PLANES].count
    if directory.description.startswith("ImageJ=") and (
        found := re.search(r"(?m)^images=(\d+)", directory.description)
    ):
        return int(found[1])
    if re.match(r'\{(?=.*"shape": \[).*"truncated": true', directory.description):
        return math.prod(json.loads(directory.description)["shape"]) // directory.size
    return 1


def _counts_colours(directory: Any, declared: int, directory_count: int) -> bool:
    """Some writers count an RGB picture as three of ImageJ's images."""
    planes = math.prod(map(int, re.findall(r"(?m)^(?:slices|frames)=(\d+)", directory.description)))
    return planes <= directory_count and declared == directory_count * directory.samplesperpixel


def _slices(directory: Any, others: list[Any], lost: list[str]) -> int:
    declared = _declared_slices(directory)
    if declared <= 1 or (directory.is_imagej and declared <= len(others)):
        return 1
    start = directory.dataoffsets[0]
    later = [other.offset for other in others] + [tag.valueoffset for tag in directory.tags]
    end = min([offset for offset in later if offset > start], default=directory.parent.filehandle.size)
    is_plain = directory.is_contiguous and directory.bitspersample in (8, 16)
    if is_plain and end >= start + declared * directory.nbytes:
        return declared
    if directory.is_imagej and _counts_colours(directory, declared, len(others)):
        return 1
    if not directory.is_imagej and not is_plain:
        raise unsupported("a compressed stack behind one directory", "Save it with a directory for each slice.")
    was_cut = is_plain and directory.offset < start and len(others) == 1 and end > start + directory.nbytes + 16
    if was_cut or not directory.is_imagej:
        raise corrupt("TIFF", f"it holds fewer than the {declared} slices that it declares")
    # Programs that take pages out of an ImageJ stack copy its description.
    lost.append(f"any other slices: the description speaks of {declared}, and the file holds {len(others)}")
    return 1


def contents(tiff: Any) -> Contents:
    directories = _directories(tiff)
    if tags.DNG_VERSION in directories[0].tags:
        raise unsupported("camera raw (DNG)", "Develop it, and save it as TIFF.")
    sizes = list({(_size(d), d.is_reduced): d for d in directories if not _is_mask(d)}.values())
    parts = [_part_name(directory, sizes, directories[0]) for directory in directories]
    whole = [d for d, part in zip(directories, parts, strict=True) if part is None] or directories
    pages, lost = list[Page](), [part for part in parts if part and whole is not directories]
    others = [d for d, part in zip(directories, parts, strict=True) if part and whole is not directories]
    previews = {offset: d for d in others if d.is_reduced for offset in d.subifds or ()}
    for directory in whole:
        count = _slices(directory, whole, lost)
        limits.check_page_count(len(pages) + count)  # before a list of that length is made
        pages += [Page(directory, index, previews.get(directory.offset)) for index in range(count)]
    return Contents(pages, lost, others)


def thumbnail_hints(pages: list[Page]) -> dict[int, str]:
    """A warning for each page that is flagged as one, and looks like a small copy of the largest."""
    main, large = max(enumerate((page.directory for page in pages), start=1), key=lambda pair: _area(pair[1]))
    return {
        number: f"page {number} ({_size(small)}) looks like a thumbnail or pyramid level of page {main}; "
        f"--page {main} takes that page alone"
        for number, small in enumerate((page.directory for page in pages), start=1)
        if (_is_scaled_copy(small, large) and 3 * _area(small) <= _area(large))
        or (max(small.imagewidth, small.imagelength) <= _LARGEST_ICON and 16 * _area(small) <= _area(large))
    }
