"""Opening an input of any format, JPEG 2000 included."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

from vtlab.data import limits
from vtlab.data.files import naming, open_input
from vtlab.data.images import formats, pnm, read
from vtlab.data.images.dicom.classes import non_image_name
from vtlab.data.images.image import Image, not_kept, trailing_data
from vtlab.data.images.refusals import unsupported
from vtlab.data.images.request import Request
from vtlab.vt_encoder.codestream import comment, markers
from vtlab.vt_encoder.codestream.box_channels import Channels, read_channels
from vtlab.vt_encoder.codestream.structure import corrupt
from vtlab.vt_encoder.reading.container_check import header_disagrees
from vtlab.vt_encoder.reading.decode import decode_image, is_subsampled
from vtlab.vt_encoder.reading.jpeg2000 import BARE_SUFFIXES, BOXED_SUFFIXES, Jpeg2000, is_jpeg2000

IMAGE_SUFFIXES = formats.SUFFIXES | {*BOXED_SUFFIXES, *BARE_SUFFIXES, ".jpc"}
DECODED_SUFFIXES = IMAGE_SUFFIXES | {".jxl", ".avif"}


def _head(path: Path) -> bytes:
    with open_input(path) as opened:
        return opened.read(formats.HEAD_BYTES)


def is_image(path: Path) -> bool:
    """Whether the content is an image, even in a format that we refuse. A file that cannot be read is an error.

    The ending of such a format counts too, so that a file that has been emptied or zeroed is a failure.
    """
    if path.suffix.lower() in formats.REFUSED_SUFFIXES:
        return True
    if path.is_file() and path.stat().st_size == 0:
        return False
    if (found := formats.identify(head := _head(path))) is None:
        return is_jpeg2000(head)
    return found.name != "PNM" or not pnm.is_note(head, path.stat().st_size)


def dicom_non_image(path: Path) -> str | None:
    """What a DICOM file is, if it is of a kind that holds no pixels."""
    return non_image_name(path) if formats.is_dicom(_head(path)) else None


def holds_jpeg2000(path: Path) -> bool:
    return is_jpeg2000(_head(path))


def open_pages(
    path: Path,
    max_pixels: int | None = limits.MAX_PIXELS,
    page: int | None = None,
    tile: tuple[int, int] | None = None,
) -> Iterator[Image]:
    """Each page or frame of an image file in any format, or only `page`, which counts from 1.

    A single page keeps its own number, and the file's `page_count`. With the `tile` that the pages will be
    encoded in, the limit on tiles is checked before they are decoded.
    """
    head, request = _head(path), Request(max_pixels, page, tile)
    if is_jpeg2000(head):
        with naming(path):
            image = _from_jpeg2000(Jpeg2000.read(path, max_pixels), request)
        yield image
    else:
        yield from read.read_pages(path, head, request)


def format_name(path: Path) -> str | None:
    found = formats.identify(head := _head(path))
    return "JPEG 2000" if is_jpeg2000(head) else found.name if found else None


def open_decoded(path: Path, max_pixels: int | None = limits.MAX_PIXELS) -> Image:
    """The first page of what an encoder made. That may be JPEG XL or AVIF, which are no input to our own."""
    if (name := format_name(path)) not in ("JPEG XL", "AVIF"):
        return next(open_pages(path, max_pixels, 1))
    from vtlab.data.images.other_codecs import read_pixels

    return read_pixels(path, name, Request(max_pixels))


def original_page(original: Path, made: Path | None, page: int | None, max_pixels: int | None) -> Image:
    """Of an original with several pages, `page`, or the one in the name of a file `made` like `scan-0002.jp2`."""
    [image] = open_pages(original, max_pixels, 1 if page is None else page)
    numbered = made and re.search(r"-([0-9]{4})$", made.stem)
    if page is None and numbered and image.page_count > 1 and int(numbered[1]) != image.page:
        [image] = open_pages(original, max_pixels, int(numbered[1]))
    return image


def _unclear_feature(file: Jpeg2000, channels: Channels) -> str | None:
    if markers.SOC + bytes([0xFF, markers.SIZ]) in file.stream.trailing:
        return "a file with several codestreams"
    if file.stream.has_extensions:  # OpenJPEG passes over most of them
        return "a codestream with Part 2 extensions"
    if file.container.before and not channels.is_stated:
        if file.channel_count > 3 and not file.container.bodies(b"cdef"):
            return "an unnamed colour space of four or more channels (which may be CMYK)"
        if file.stream.components[0].depth_bits == 1:
            return "the colour space bi-level (in which 1 may be black)"
    return None


def _from_jpeg2000(file: Jpeg2000, request: Request) -> Image:
    request.pages(1)
    request.check_size(file.stream.area.width, file.stream.area.height, file.channel_count)
    channels = read_channels(file.container, file.channel_count)
    if feature := channels.unknown or file.container.composition() or _unclear_feature(file, channels):
        raise unsupported(feature)
    if header_disagrees(file):
        raise corrupt("its header and its codestream disagree on the image's size")
    image, lost = decode_image(file, keep_ycc=True), list[str]()
    lost += ["the codestream's comment"] * any(not comment.is_ours(text) for text in file.stream.comments())
    lost += ["the image's offset"] * any(file.stream.area[:2])
    lost += trailing_data(file.stream.trailing)
    if is_subsampled(file):
        image = image.warned("the subsampled colours are enlarged to RGB, so the file is not an exact copy of them")
    if not channels.is_stated and image.channels > 1 and (image.extras or not file.stream.transforms_colour):
        read_as = " and ".join([image.colour_name, *dict.fromkeys(image.extras)])
        image = image.warned(f"the file does not say what its channels are, so they are read as {read_as}")
    records = file.records()
    was_lossy = not records[-1].lossless if records else not file.stream.style.components[0].reversible
    return dataclasses.replace(image, was_lossy=was_lossy).warned(*not_kept(lost))
