"""The encoders that a validation tests."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vtlab.data.errors import InputError
from vtlab.data.files import sha256_of
from vtlab.data.layer_choice import LayerChoice
from vtlab.data.table_files import BUILT_IN_TABLES, load_table
from vtlab.data.tables import Table
from vtlab.experiments.ladders.viewing import Picture
from vtlab.experiments.sessions.picture_setups import Encoder
from vtlab.vt_encoder.planning.options import DEFAULT_RULE, Options
from vtlab.vt_encoder.reading.inputs import DECODED_SUFFIXES


@dataclass(frozen=True)
class Candidate:
    """An encoder under test. `decode` gives what a viewer would get of a picture."""

    identity: Encoder
    decode: Callable[[Picture], np.ndarray]
    options: Options | None = None  # where the encoder is ours


def short_names(paths: Sequence[Path]) -> list[str]:
    """Each path's last part, with as many of its folders as tell it from the others."""
    parts = [Path(os.path.abspath(path)).parts for path in paths]  # noqa: PTH100 (a link keeps its own name)

    def name(own: tuple[str, ...]) -> str:
        count = next(n for n in itertools.count(1) if all(other == own or other[-n:] != own[-n:] for other in parts))
        return "/".join(own[-count:])

    return list(map(name, parts))


def named_apart(tables: Sequence[str | Path | Table]) -> list[Table]:
    loaded = list(map(load_table, tables))
    names = short_names(
        [
            Path(table.name if isinstance(given, Table) or str(given).lower() in BUILT_IN_TABLES else given)
            for given, table in zip(tables, loaded, strict=True)
        ]
    )
    return [dataclasses.replace(table, name=name) for table, name in zip(loaded, names, strict=True)]


def encoder_name(table_name: str, rule: str, tolerance: float = 1) -> str:
    return f"{table_name} {rule}" if tolerance == 1 else f"{table_name} {rule} at tolerance {tolerance:.10g}"


def table_candidate(table: Table, rule: str, tolerance: float) -> Candidate:
    options = Options(tables=(table,), rule=rule, tolerance=tolerance, lossless=False)
    name = encoder_name(table.name, options.rule, options.tolerance)
    return Candidate(
        Encoder(name, table.checksum, table.ppd, options.rule),
        lambda picture: picture.decoded(picture.codestream(options), options),
        options,
    )


def _decoded_file(folder: Path, files: Sequence[Path], original: Path) -> Path:
    named_alike = [path for path in files if path.stem == original.stem and not path.samefile(original)]
    if len(named_alike) > 1:
        raise InputError(
            f"{folder}: {' and '.join(path.name for path in named_alike)} could each be the decoded {original.name}. "
            "Keep one of them, or give each encoder a folder of its own."
        )
    return named_alike[0] if named_alike else original


def folder_candidate(folder: Path, name: str, originals: Sequence[Path], layers: LayerChoice) -> Candidate:
    """Images that something else encoded or decoded, such as a study, named like their originals."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Name a folder of decoded images.")
    files = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in DECODED_SUFFIXES and path.is_file()]
    stems = {path.stem for path in files}
    if missing := [path.stem for path in originals if path.stem not in stems]:
        raise InputError(f"{folder}: it has no image named {', '.join(missing)}. Name each like its original.")
    decoded = {original: _decoded_file(folder, files, original) for original in originals}
    contents = "".join(map(sha256_of, decoded.values())) + ("" if layers is None else f" layers {layers}")
    identity = Encoder(name, hashlib.sha256(contents.encode()).hexdigest()[:12])
    return Candidate(identity, lambda picture: picture.decoded_elsewhere(decoded[picture.path], layers))


def make_candidates(
    tables: Sequence[Table],
    rules: Sequence[str],
    tolerances: Sequence[float],
    folders: Sequence[Path],
    originals: Sequence[Path],
    layers: LayerChoice = None,
) -> list[Candidate]:
    """Each table with each rule at each tolerance, and then each folder of decoded images."""
    own = itertools.product(tables, rules or [DEFAULT_RULE], tolerances or [1])
    candidates = list(itertools.starmap(table_candidate, own))
    for folder, name in zip(folders, short_names(folders), strict=True):
        candidates.append(folder_candidate(folder, name, originals, layers))
    return candidates


def require_names_apart(*lists: Sequence[str]) -> None:
    for names in lists:
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(
                f"{twice}: two images or encoders have this name, so the log could not tell them apart. Rename one."
            )
