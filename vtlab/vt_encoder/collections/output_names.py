"""Finding a batch's inputs, and naming the output of each."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from vtlab.data.errors import InputError
from vtlab.vt_encoder.reading.inputs import IMAGE_SUFFIXES, open_pages


def _images_under(folder: Path, output_folder: Path) -> list[Path]:
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [f for f in folders if f[0] != "." and Path(parent, f).resolve() != output_folder.resolve()]
        found += [Path(parent, n) for n in names if n[0] != "." and Path(n).suffix.lower() in IMAGE_SUFFIXES]
    if not found:
        raise InputError(f"{folder}: the folder holds no image files. Check its name, or name the files.")
    return sorted(found)


def name_outputs(inputs: Sequence[Path], folder: Path, suffix: str, max_pixels: int | None) -> dict[Path, Path]:
    """Each input file's output. A folder's subfolders are mirrored. Refuses names that would collide."""
    outputs: dict[Path, Path] = {}
    if not any(given.exists() for given in inputs):
        raise InputError(f"{inputs[0]}: no such file or folder. Check the name.")
    for given in inputs:
        for source in _images_under(given, folder) if given.is_dir() else [given]:
            relative = source.relative_to(given) if given.is_dir() else Path(source.name)
            outputs[source] = folder / relative.with_suffix(suffix)
    sources = {source.resolve() for source in outputs}
    owners: dict[str, Path] = {}  # in lower case, as Windows and macOS compare names
    for source, output in outputs.items():
        if output.resolve() in sources:
            raise InputError(f"{output}: this is also an input, and would be lost. Choose another folder.")
        if (owner := owners.setdefault(str(output).casefold(), source)) != source:
            raise _collision(owner, source, output)
    for source, output in outputs.items():
        if numbered := re.fullmatch(r"(.*)-([0-9]{4})", output.stem):
            owner_of_pages = owners.get(str(output.with_stem(numbered.group(1) or "-")).casefold())
            if owner_of_pages and _page_count(owner_of_pages, max_pixels) >= max(2, int(numbered.group(2))):
                raise _collision(owner_of_pages, source, output)
    return outputs


def _collision(first: Path, second: Path, output: Path) -> InputError:
    return InputError(f"{first} and {second} would both be written to {output}. Rename one of them.")


def _page_count(path: Path, max_pixels: int | None) -> int:
    try:
        return next(open_pages(path, max_pixels)).page_count
    except InputError:  # its own job reports this
        return 0
