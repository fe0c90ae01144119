"""The one tolerance that holds for every image and observer, what it saves, and the command that uses it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from vtlab.analysis.pictures.tolerances import ImageTolerance, NoteKind, Search
from vtlab.data.errors import InputError
from vtlab.data.files import sha256_of
from vtlab.data.subbands import REVERSIBLE
from vtlab.data.table_files import BUILT_IN_TABLES, load_table, save_table
from vtlab.data.tables import Table, weakest_source
from vtlab.experiments.designs.candidates import encoder_name
from vtlab.experiments.designs.ladder_file import Ladder, path_from, table_path
from vtlab.experiments.sessions.picture_setups import WORST_CROPS, Encoder
from vtlab.experiments.sessions.setup import Named


@dataclass(frozen=True)
class SafeTolerance:
    """A `tolerance` that was encoded, and is under every image's and observer's interval; None if there is none.

    Encode with it, `table` and `rule`. `critical` is the image and observer that set it. The sizes are over all the
    images, without a lossless layer. Unless `worst_crops`, it speaks only of the crops that were shown. With a
    simulated `source` it speaks of no person, and its table is marked so.

    >>> import vtlab
    >>> cell = vtlab.ImageTolerance("liu2020 guarded", "scan.png", "anna", 2.0, 1.7, 2.4, 1.2, source="measured")
    >>> SafeTolerance(1.6, vtlab.load_table("liu2020"), "guarded", cell, 1.5, 2.0, True, "measured").saving
    0.25
    """

    tolerance: float | None
    table: Table
    rule: str
    critical: ImageTolerance
    bits_per_pixel: float | None
    bits_per_pixel_at_1: float
    worst_crops: bool
    source: str

    @property
    def saving(self) -> float | None:
        """The share of the bits at a tolerance of 1. A cost is negative."""
        return None if self.bits_per_pixel is None else 1 - self.bits_per_pixel / self.bits_per_pixel_at_1


def _holds(path: Path, image: Named) -> bool:
    try:
        return sha256_of(path).startswith(image.checksum)
    except InputError:
        return False


@dataclass(frozen=True)
class Advice:
    """A safe tolerance, and the images that it is for."""

    safe: SafeTolerance
    places: Mapping[Named, Sequence[Path]]  # where its sessions last had each image
    moving: Sequence[str]  # the images that are first seen in a crop which was not shown at the safe end

    @functools.cached_property
    def _paths(self) -> dict[Named, Path | None]:
        return {
            image: next((path for path in paths if _holds(path, image)), None) for image, paths in self.places.items()
        }

    @property
    def lost(self) -> list[str]:
        """The images that have moved or changed since they were shown."""
        return [image.name for image, path in self._paths.items() if not path]

    def command(self, folder: Path) -> list[object]:
        """Its words, for the working directory. A table that is not built in goes into `folder`, named by content."""
        safe, table = self.safe, self.safe.table
        named = table.name if table.name in BUILT_IN_TABLES else folder / f"table-{table.source}-{table.checksum}.csv"
        if isinstance(named, Path):
            save_table(table, named)
        paths = [path_from(Path(), path or self.places[image][0]) for image, path in self._paths.items()]
        words: list[object] = ["vtlab", "encode", *paths, "-o", "encoded", "--table", named, "--rule", safe.rule]
        words += ["--tolerance", f"{safe.tolerance:g}"]
        return [*words, "--no-lossless"] if table.chain == REVERSIBLE else words


def _shown_table(search: Search, encoder: Encoder) -> Table:
    """The user's own file may have changed since."""
    session = search.sessions[0]
    path = table_path(session.folder, session.setup, encoder.name)
    if not path.exists() or (table := load_table(path)).checksum != encoder.checksum:
        raise InputError(f"{path}: it is missing or changed. Run the session's 'vtlab validate' command to remake it.")
    if session.setup.simulated_from:  # so that the comment in a file says what its tolerance rests on
        return dataclasses.replace(table, source=weakest_source([table.source, session.setup.source]))
    name = next((name for name in BUILT_IN_TABLES if encoder.name == encoder_name(name, encoder.rule or "")), None)
    known = load_table(name) if name else table
    return known if (known.checksum, known.source) == (table.checksum, table.source) else table


def mean_bits_per_pixel(ladders: Sequence[Ladder], tolerance: float) -> float:
    return sum(x.pixels * x.bits_per_pixel(tolerance) for x in ladders) / sum(x.pixels for x in ladders)


def _advice(tested: Sequence[tuple[Search, Encoder]]) -> Advice:
    cells = [cell for search, encoder in tested for cell in search.tolerances if cell.encoder == encoder.name]
    critical = min(cells, key=lambda cell: (cell.ci_low, cell.ci_high))
    setups = [(search, search.sessions[0].setup) for search, _ in tested]
    images = {
        image: search.ladder(encoder.name, image.name)
        for search, encoder in tested
        for image in search.sessions[0].setup.images
    }
    at_worst = {image for _, setup in setups if setup.crops == WORST_CROPS for image in setup.images}
    note_kinds = {cell: kind for search, _ in tested for cell, kind in search.note_kinds.items()}
    moving = sorted({cell.image for cell in cells if note_kinds[cell] is NoteKind.UNTESTED_CROP})
    ladders = list(images.values())
    allowed = [rung.tolerance for rung in ladders[0].rungs if rung.tolerance <= critical.ci_low]
    # A higher tolerance does not always make a smaller file, and is then only a risk.
    tolerance = min(allowed, key=lambda t: (mean_bits_per_pixel(ladders, t), t), default=None)
    safe = SafeTolerance(
        tolerance,
        _shown_table(*tested[0]),
        tested[0][1].rule or "",
        critical,
        None if tolerance is None else mean_bits_per_pixel(ladders, tolerance),
        mean_bits_per_pixel(ladders, 1),
        worst_crops=at_worst == images.keys() and not moving,
        source=critical.source,
    )
    places: dict[Named, list[Path]] = {}
    for search, setup in setups:
        for image in setup.images:
            places.setdefault(image, []).extend({x.path: None for x in search.ladders if x.image == image.name})
    return Advice(safe, places, moving)


def advise(searches: Sequence[Search]) -> list[Advice]:
    """For each table and rule, under whatever name or group. Where any person took part, rehearsals do not count."""
    tested: dict[tuple[str, str | None], list[tuple[Search, Encoder]]] = {}
    for search in [s for s in searches if not s.sessions[0].setup.simulated_from] or searches:
        for encoder in search.sessions[0].setup.encoders:
            tested.setdefault((encoder.checksum, encoder.rule), []).append((search, encoder))
    return list(map(_advice, tested.values()))
