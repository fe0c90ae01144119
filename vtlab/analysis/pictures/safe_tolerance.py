"""The one tolerance that holds for every image and observer, what it saves, and the command that uses it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from vtlab.analysis.pictures.best_estimate import SharedSetting
from vtlab.analysis.pictures.tolerances import Grounds, ImageTolerance, NoteKind, Search
from vtlab.data.errors import InputError
from vtlab.data.files import sha256_of
from vtlab.data.subbands import REVERSIBLE
from vtlab.data.table_files import BUILT_IN_TABLES, load_table, save_table
from vtlab.data.tables import Table, weakest_source
from vtlab.experiments.designs.candidates import encoder_name
from vtlab.experiments.ladders.crops import Original
from vtlab.experiments.ladders.ladder_file import Ladder, path_from, table_path
from vtlab.experiments.sessions.picture_setups import CONVERTED, FLATTENED, TURNED, WORST_CROPS, Encoder
from vtlab.experiments.sessions.setup import Named


@dataclass(frozen=True)
class SafeTolerance:
    """A `tolerance` that was encoded, and is under every image's and observer's interval; None if there is none.

    Encode with it, `table`, `rule` and `upright`. `critical` is the image and observer that set it. The sizes are over
    all the images, without a lossless layer. `best_tolerance` is the best estimate of the highest one that holds, and
    so is as likely to be too high as too low.

    Unless `worst_crops`, it speaks only of the crops that were shown. With a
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
    upright: bool = False
    best_tolerance: float | None = None
    best_bits_per_pixel: float | None = None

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
    unfinished: Sequence[str]  # the observers who have finished no session
    without_error: Sequence[str]  # the images whose crops have none at the safe tolerance
    shown_as_stored: Sequence[str]  # the images that an earlier release showed on their side, or as opaque
    is_seen_throughout: bool  # the critical image, at every tolerance that leaves any error
    shared: SharedSetting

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
        words: list[object] = ["vtlab", "encode", *paths, "-o", _new_folder(), "--table", named, "--rule", safe.rule]
        words += ["--tolerance", f"{safe.tolerance:g}"]
        if safe.upright:
            words.append("--upright")
        return [*words, "--no-lossless"] if table.chain == REVERSIBLE else words


def _new_folder() -> str:
    """So that the command's lossy files replace no masters."""
    names = itertools.chain(["encoded"], (f"encoded-{number}" for number in itertools.count(2)))
    return next(name for name in names if not Path(name).exists())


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


def _was_shown_as_stored(image: Named, paths: Sequence[Path]) -> bool:
    path = next((path for path in paths if _holds(path, image)), None)
    return path is not None and bool({TURNED, FLATTENED, CONVERTED}.intersection(Original.read(path).adjustments))


def _highest_safe(ladders: Sequence[Ladder], grounds: Mapping[ImageTolerance, Grounds]) -> float | None:
    """Every image must allow it, and at least one must show that its error there goes unseen."""
    limit = min(min(own.limit for own in grounds.values()), max(cell.ci_low for cell in grounds))
    allowed = [rung.tolerance for rung in ladders[0].rungs if rung.tolerance <= limit]
    with_error = [t for t in allowed if any(t > ladder.scale.exact_up_to for ladder in ladders)]
    # A higher tolerance does not always make a smaller file, and is then only a risk.
    return min(with_error, key=lambda t: (mean_bits_per_pixel(ladders, t), t), default=None)


def _advice(tested: Sequence[tuple[Search, Encoder]]) -> Advice:
    grounds = {
        cell: own for search, encoder in tested for cell, own in search.grounds.items() if cell.encoder == encoder.name
    }
    setups = [session.setup for search, _ in tested for session in search.sessions]
    ladders: dict[Named, list[Ladder]] = {}
    for search, encoder in tested:
        for image in search.sessions[0].setup.images:
            own = [ladder for ladder in search.ladders if (ladder.encoder, ladder.image) == (encoder.name, image.name)]
            ladders.setdefault(image, []).extend(own)
    places = {image: list(dict.fromkeys(ladder.path for ladder in own)) for image, own in ladders.items()}
    first_with_error = [min(own, key=lambda ladder: ladder.scale.exact_up_to) for own in ladders.values()]

    unfinished = sorted({cell.observer for cell, own in grounds.items() if not own.is_finished})
    tolerance = None if unfinished else _highest_safe(first_with_error, grounds)
    without_error = [one.image for one in first_with_error if tolerance and tolerance <= one.scale.exact_up_to]
    evidence = [cell for cell in grounds if cell.image not in without_error]
    critical = min(evidence, key=lambda cell: (grounds[cell].limit, cell.ci_high))

    moving = sorted({cell.image for cell, own in grounds.items() if own.note_kind is NoteKind.UNTESTED_CROP})
    as_stored = {image for setup in setups if not setup.as_viewed for image in setup.images}
    shown_as_stored = sorted(image.name for image in as_stored if _was_shown_as_stored(image, places[image]))
    at_worst = {image for setup in setups if setup.crops == WORST_CROPS for image in setup.images}
    shared = SharedSetting(grounds)
    best = shared.best()
    safe = SafeTolerance(
        tolerance,
        _shown_table(*tested[0]),
        tested[0][1].rule or "",
        critical,
        None if tolerance is None else mean_bits_per_pixel(first_with_error, tolerance),
        mean_bits_per_pixel(first_with_error, 1),
        worst_crops=at_worst == ladders.keys() and not moving and not shown_as_stored,
        source=critical.source,
        upright=any(adjusted.kind == TURNED for setup in setups for adjusted in setup.adjustments),
        best_tolerance=best.setting if best else None,
        best_bits_per_pixel=best.bits_per_pixel if best else None,
    )
    is_seen_throughout = grounds[critical].note_kind is NoteKind.SEEN_THROUGHOUT or critical.estimate == 0
    return Advice(safe, places, moving, unfinished, without_error, shown_as_stored, is_seen_throughout, shared)


def advise(searches: Sequence[Search]) -> list[Advice]:
    """For each table and rule, under whatever name or group. Where any person took part, rehearsals do not count."""
    tested: dict[tuple[str, str | None], list[tuple[Search, Encoder]]] = {}
    for search in [s for s in searches if not s.sessions[0].setup.simulated_from] or searches:
        for encoder in search.sessions[0].setup.encoders:
            if encoder.rule:
                tested.setdefault((encoder.checksum, encoder.rule), []).append((search, encoder))
    return list(map(_advice, tested.values()))
