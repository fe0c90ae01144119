"""The encoders that a validation tests."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vtlab.data.errors import InputError
from vtlab.data.files import sha256_of
from vtlab.data.subbands import IRREVERSIBLE_53
from vtlab.data.table_files import BUILT_IN_TABLES, load_table
from vtlab.data.tables import Table
from vtlab.experiments.sessions.picture_setups import Encoder
from vtlab.vt_encoder import arrays
from vtlab.vt_encoder.planning.options import DEFAULT_RULE, Options
from vtlab.vt_encoder.reading.inputs import IMAGE_SUFFIXES
from vtlab.vt_encoder.reading.photographs import read_photograph


@dataclass(frozen=True)
class Candidate:
    """An encoder under test. `decode` maps an original's path and pixels to what a viewer would get."""

    identity: Encoder
    decode: Callable[[Path, np.ndarray], np.ndarray]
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

    def decode(_: Path, pixels: np.ndarray) -> np.ndarray:
        if table.chain == IRREVERSIBLE_53:  # no decoder reads it
            return arrays.measure(pixels, table, rule=rule, tolerance=tolerance).pixels
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of the table, which the session gives once
            content = arrays.encode(pixels, table, rule=rule, tolerance=tolerance, lossless=False)
        return arrays.decode(content).reshape(pixels.shape)

    name = encoder_name(table.name, options.rule, options.tolerance)
    return Candidate(Encoder(name, table.checksum, table.ppd, options.rule), decode, options)


def folder_candidate(folder: Path, name: str, originals: Sequence[Path]) -> Candidate:
    """Images that something else decoded, such as a study, named like their originals."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Name a folder of decoded images.")
    by_stem = {path.stem: path for path in sorted(folder.iterdir()) if path.suffix.lower() in IMAGE_SUFFIXES}
    if missing := [path.stem for path in originals if path.stem not in by_stem]:
        raise InputError(f"{folder}: it has no image named {', '.join(missing)}. Name each like its original.")

    def decode(original: Path, pixels: np.ndarray) -> np.ndarray:
        decoded = read_photograph(by_stem[original.stem])
        if decoded.shape != pixels.shape:
            raise InputError(
                f"{by_stem[original.stem]}: its size or colours differ from {original}. Use its own original."
            )
        return decoded

    checksum = hashlib.sha256("".join(sha256_of(by_stem[path.stem]) for path in originals).encode()).hexdigest()
    return Candidate(Encoder(name, checksum[:12]), decode)


def make_candidates(
    tables: Sequence[Table],
    rules: Sequence[str],
    tolerances: Sequence[float],
    folders: Sequence[Path],
    originals: Sequence[Path],
) -> list[Candidate]:
    """Each table with each rule at each tolerance, and then each folder of decoded images."""
    own = itertools.product(tables, rules or [DEFAULT_RULE], tolerances or [1])
    found = list(itertools.starmap(table_candidate, own))
    found += map(folder_candidate, folders, short_names(folders), [originals] * len(folders))
    for names in ([path.name for path in originals], [candidate.identity.name for candidate in found]):
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(
                f"{twice}: two images or encoders have this name, so the log could not tell them apart. Rename one."
            )
    return found
