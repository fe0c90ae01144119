"""Finding a batch's inputs. Everything under a folder is an image to encode, or gets an outcome that says why not."""

from __future__ import annotations

import dataclasses
import os
import stat
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from vtlab.data.errors import InputError
from vtlab.data.files import open_input
from vtlab.vt_encoder.collections.results import FAILED, NOT_AN_IMAGE, Outcome
from vtlab.vt_encoder.reading.inputs import IMAGE_SUFFIXES, dicom_non_image, is_image

_APPLE_DOUBLE = b"\0\x05\x16\x07"  # macOS keeps a file's attributes beside it, under "._" and its name


class Input(NamedTuple):
    source: Path
    place: Path  # under the folder that was named


@dataclass
class Found:
    """Each file by its origin: its path, with the links to the named folder resolved."""

    images: dict[Path, Input] = field(default_factory=dict)
    others: dict[Path, Outcome] = field(default_factory=dict)
    folders: list[Path] = field(default_factory=list)


def real_path(path: Path | str) -> Path:
    return Path(os.path.realpath(path))  # `Path.resolve` raises an error on a loop of links


def located(path: Path | str) -> Path:
    """One spelling of a file's place, however its folder was reached."""
    return real_path(Path(path).parent) / Path(path).name


def _failed(path: Path, problem: str) -> Outcome:
    return Outcome(source=path, status=FAILED, message=f"{path}: {problem}")


def _passed_over(path: Path, reason: str) -> Outcome:
    return Outcome(source=path, status=NOT_AN_IMAGE, message=reason)


def _sorted_out(path: Path) -> Outcome | None:
    """None for a file to encode. An unknown one with an image's ending is that, so that damage is a failure."""
    try:
        status = path.stat()
        is_file = stat.S_ISREG(status.st_mode)
        if path.name.startswith("._") and is_file and status.st_size:
            with open_input(path) as file:
                if file.read(len(_APPLE_DOUBLE)) == _APPLE_DOUBLE:
                    return _passed_over(path, "macOS's attributes of another file")
        if is_file and status.st_size and (name := dicom_non_image(path)):
            return _passed_over(path, f"a DICOM file of a kind that holds no pixels ({name})")
        if path.suffix.lower() in IMAGE_SUFFIXES:
            return None
        if not is_file:
            return _passed_over(path, "a device, pipe or socket")
        return None if is_image(path) else _passed_over(path, "in no known image format")
    except InputError as error:
        return Outcome(source=path, status=FAILED, message=str(error))
    except OSError as error:
        if os.path.islink(path):  # noqa: PTH114 (this one never raises)
            return _failed(path, f"the link leads nowhere ({error.strerror}). Repair it, or remove it.")
        return _failed(path, f"cannot be read ({error.strerror}). Check its permissions.")


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # it is then reported as a file
        return False


def _walk(root: Path, is_own: Callable[[Path], bool]) -> Iterator[Path | Outcome]:
    """Links are followed, and last, so that a folder is read once, and under its own name if it has one here."""
    waiting, seen = deque([root]), dict[Path, Path]()
    while waiting:
        folder = waiting.popleft()
        real = real_path(folder)
        if real in seen:
            yield _passed_over(folder, f"a link to {seen[real]}, whose files are counted there")
            continue
        if real in root.parents:
            yield _passed_over(folder, f"a link to {real}, which is above the input folder and is not read")
            continue
        seen[real] = folder
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
        except OSError as error:
            yield _failed(folder, f"the folder cannot be read ({error.strerror}). Check its permissions.")
            continue
        for entry in entries:
            path = folder / entry.name
            if is_own(real / entry.name):
                continue
            if not _is_folder(entry):
                yield _sorted_out(path) or path
            elif entry.is_symlink():
                waiting.append(path)
            else:
                waiting.appendleft(path)


def _add_folder(found: Found, given: Path, is_own: Callable[[Path], bool]) -> None:
    found.folders.append(root := real_path(given))
    entries = list(_walk(root, is_own))
    if all(isinstance(entry, Outcome) and entry.status == NOT_AN_IMAGE for entry in entries):
        only = next(
            (f", only others such as {entry.source.name}" for entry in entries if isinstance(entry, Outcome)), ""
        )
        raise InputError(f"{given}: the folder holds no image files{only}. Check its name, or name the files.")
    spelled = given.absolute()
    for entry in entries:
        if isinstance(entry, Path):
            place = entry.relative_to(root)
            found.images[entry] = Input(spelled / place, place)
        else:
            found.others[entry.source] = dataclasses.replace(entry, source=spelled / entry.source.relative_to(root))


def find_inputs(inputs: Sequence[Path], is_own: Callable[[Path], bool]) -> Found:
    """A file that is named counts as an image. `is_own` knows the batch's own files by their real paths."""
    if not any(map(os.path.exists, inputs)):
        raise InputError(f"{inputs[0]}: no such file or folder. Check the name.")
    found = Found()
    for given in inputs:
        if os.path.isdir(given):  # noqa: PTH112 (this one never raises)
            _add_folder(found, given, is_own)
        else:
            found.images[located(given)] = Input(given.absolute(), Path(given.name))
    found.others = {path: outcome for path, outcome in sorted(found.others.items()) if path not in found.images}
    found.images = dict(sorted(found.images.items()))
    return found
