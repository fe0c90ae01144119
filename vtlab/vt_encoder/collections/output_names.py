"""Naming outputs, and refusing names that would collide."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from vtlab.data.errors import InputError
from vtlab.vt_encoder.collections.discovery import real_path
from vtlab.vt_encoder.reading.inputs import IMAGE_SUFFIXES, open_pages

_NUMBERED = re.compile(r"(.+)-([0-9]{4})(\.[^./\\]+)", re.DOTALL)


def page_name(output: Path, page: int) -> Path:
    return output.with_name(f"{output.stem}-{page:04d}{output.suffix}")


def page_outputs(output: Path, page_count: int, only_page: int | None) -> dict[int, Path]:
    """The file for each page that is to be written."""
    if only_page or page_count == 1:
        return {only_page or 1: output}
    return {page: page_name(output, page) for page in range(1, page_count + 1)}


def as_page(name: str) -> tuple[str, int] | None:
    """The plain name and the page that a name like `scan-0002.jp2` could stand for."""
    found = _NUMBERED.fullmatch(name)
    return (found.group(1) + found.group(3), int(found.group(2))) if found else None


def folded(name: Path | str) -> str:
    """A name as Windows and macOS compare them: in any letter case, and however its accents are stored."""
    return unicodedata.normalize("NFD", str(name)).casefold()


def output_name(place: Path, suffix: str) -> Path:
    """Only an image's own ending is replaced: in a name like 1.2.3.100, the rest tells files apart."""
    return place.with_name((place.stem if place.suffix.lower() in IMAGE_SUFFIXES else place.name) + suffix)


def refuse_collisions(outputs: Mapping[Path, Path], numbers_pages: bool, max_pixels: int | None) -> None:
    real_folder = functools.cache(real_path)
    names = {source: folded(real_folder(output.parent) / output.name) for source, output in outputs.items()}
    owners: dict[str, Path] = {}
    for source, name in names.items():
        if (owner := owners.setdefault(name, source)) != source:
            raise _collision(owner, source, outputs[source])
    page_count = functools.cache(lambda source: _page_count(source, max_pixels))
    for source, name in names.items() if numbers_pages else ():
        plain, page = as_page(name) or ("", 0)
        if page and plain in owners and page_count(owners[plain]) >= max(2, page):
            raise _collision(owners[plain], source, outputs[source])


def _collision(first: Path, second: Path, output: Path) -> InputError:
    return InputError(f"{first} and {second} would both be written to {output}. Rename one of them.")


def _page_count(path: Path, max_pixels: int | None) -> int:
    try:
        return next(open_pages(path, max_pixels)).page_count
    except InputError:  # its own job reports this
        return 0
