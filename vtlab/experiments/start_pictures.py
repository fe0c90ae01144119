"""From what a user asks for to a running validation, or a search for tolerances."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from vtlab.data.displays import Display
from vtlab.data.errors import InputError, choose
from vtlab.data.layer_choice import LayerChoice, parse_layers
from vtlab.data.protected import LOG_NAME
from vtlab.data.settings import check_range
from vtlab.data.subbands import ALL_SUBBANDS
from vtlab.data.table_files import DEFAULT_TABLE, Tables, load_table
from vtlab.data.tables import Table, require_subbands
from vtlab.experiments.designs.candidates import (
    Candidate,
    make_candidates,
    named_apart,
    require_names_apart,
    short_names,
)
from vtlab.experiments.designs.pictures import ValidationDesign
from vtlab.experiments.designs.spool import StudyCache
from vtlab.experiments.designs.tolerances import ToleranceDesign
from vtlab.experiments.ladders.codecs import Codec, OwnRule
from vtlab.experiments.ladders.crops import Original, chosen_crops
from vtlab.experiments.ladders.library_codecs import LibraryCodec
from vtlab.experiments.ladders.listed_files import ListedFiles
from vtlab.experiments.ladders.shelf import Shelf
from vtlab.experiments.procedures.tolerance_search import default_trials
from vtlab.experiments.sessions.picture_setups import (
    RANDOM_CROPS,
    WORST_CROPS,
    Adjustment,
    PictureSetup,
    SearchSetup,
    ValidationSetup,
)
from vtlab.experiments.sessions.protocol_file import Protocol, load_protocol
from vtlab.experiments.sessions.records import ShownPatch
from vtlab.experiments.sessions.session import OnProgress, PreparedSession, SessionStatus
from vtlab.experiments.sessions.setup import PRESENTATIONS, THREE_PANELS, Named
from vtlab.experiments.sessions.trial_log import read_log
from vtlab.experiments.sessions.trials import Design
from vtlab.experiments.simulated_observer import SimulatedObserver
from vtlab.experiments.starting import Launch, Start, run_sitting, setting_warnings, warn
from vtlab.visibility.luminance import luminance_warnings
from vtlab.visibility.plausibility import table_warnings


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _search_setup(common: dict[str, Any], protocol: Protocol) -> SearchSetup:
    if protocol.trials_per_encoder != Protocol.trials_per_encoder:
        raise InputError(
            "a search decides as it goes how many trials each encoder gets. Give 'max_trials', not "
            "'trials_per_encoder'."
        )
    picture_count = len(common["own_crops"] or common["images"]) * len(common["encoders"])
    check_range("max_trials", protocol.max_trials, picture_count)
    max_trials = protocol.max_trials or default_trials(picture_count)
    return SearchSetup(**common, protocol=dataclasses.replace(protocol, max_trials=max_trials))


def _validation_setup(
    common: dict[str, Any], protocol: Protocol, originals: Sequence[Original], layers: LayerChoice
) -> ValidationSetup:
    unfaithful = [
        f"{original.path.name}: it has {original.page_count} pages, but only the first is shown"
        for original in originals
        if original.page_count > 1
    ]
    if not common["as_viewed"]:
        unfaithful += [
            f"{original.path.name}: an earlier vtlab began this session, which shows its stored values as they are"
            for original in originals
            if original.adjustments
        ]
    setup = ValidationSetup(
        **common, protocol=protocol, unfaithful=tuple(unfaithful), layers=None if layers is None else str(layers)
    )
    most_crops = max(collections.Counter(crop.name for crop in setup.own_crops).values(), default=0)
    if most_crops > (trials := protocol.trials_per_encoder // len(originals)):
        warn(
            [
                f"an image has {most_crops} crops but as few as {trials} trials; "
                "raise trials_per_encoder to show them all"
            ]
        )
    return setup


def _codecs(
    own: Sequence[Candidate], names: Sequence[str], files: Sequence[Path], images: Sequence[Path]
) -> list[Codec]:
    file_names = short_names([path.with_suffix("") if path.name else path for path in files])
    return [
        *(OwnRule(candidate.identity, candidate.options) for candidate in own if candidate.options),
        *map(LibraryCodec, names),
        *(ListedFiles(path, name, images) for path, name in zip(files, file_names, strict=True)),
    ]


def _simulated_observer(table: Table, setup: PictureSetup) -> SimulatedObserver:
    require_subbands(table, ALL_SUBBANDS)
    return SimulatedObserver(table, setup.protocol.simulated_slope, setup.protocol.simulated_lapse, setup.alternatives)


def run_validation(
    folder: str | Path,
    images: str | Path | Iterable[str | Path],
    *,
    observer: str,
    display: str | Path | Display,
    table: Tables = (),
    rule: str | Iterable[str] = (),
    tolerance: float | Iterable[float] = (),
    decoded: str | Path | Iterable[str | Path] = (),
    mode: str | None = None,
    crops: str | Path | None = None,
    find_tolerance: bool = False,
    protocol: str | Path | Protocol | None = None,
    simulate: str | Path | Table | None = None,
    seed: int | None = None,
    on_progress: OnProgress | None = None,
    on_wait: Callable[[str], None] | None = None,
    layers: LayerChoice = None,
    codec: str | Iterable[str] = (),
    ladder: str | Path | Iterable[str | Path] = (),
) -> SessionStatus:
    """Show encoded images against their originals, to a person or to an observer simulated from a table.

    It tests each `table` with each `rule` at each `tolerance`, and each folder of `decoded` images. With
    `find_tolerance` it searches instead for the tolerance at which each image is seen 75% of the time.
    `mode` is "3afc" or "flicker". `crops` is "random" (the default), "worst" (the default of a search), or a
    file with the columns image, left and top. Calling this again resumes. `on_progress(done, total)` is called
    before each trial, and `on_wait(message)` while a search prepares its pictures. Of JPEG 2000 files among the
    `decoded` images, the first `layers` are shown, or those up to the "threshold", or all.

    Each `codec` ("jpeg", "jxl", "avif" or "webp", with any options, like "avif:speed=4") and each `ladder` file is
    searched for its own setting at threshold. Name a `table` or a `rule` to search vtlab's own encoder beside them.

    >>> import numpy as np, PIL.Image
    >>> PIL.Image.fromarray(np.random.default_rng(1).integers(0, 256, (64, 64), np.uint8)).save("noise.png")
    >>> run_validation("check", "noise.png", observer="sim", display="asus-pa328q", simulate="liu2020").finished
    True
    """
    options: dict[str, Any] = {"table": table, "rule": rule, "tolerance": tolerance, "decoded": decoded, "mode": mode}
    options |= {"crops": crops, "find_tolerance": find_tolerance, "protocol": protocol, "simulate": simulate}
    options |= {"codec": codec, "ladder": ladder}
    launch = prepare_validation(
        Path(folder), observer, display, seed, images=images, on_wait=on_wait, layers=layers, **options
    )
    return run_sitting(launch, on_progress)


def prepare_validation(
    folder: Path,
    observer: str,
    display: str | Path | Display,
    seed: int | None,
    *,
    images: str | Path | Iterable[str | Path],
    table: Tables,
    rule: str | Iterable[str],
    tolerance: float | Iterable[float],
    decoded: str | Path | Iterable[str | Path],
    mode: str | None,
    crops: str | Path | None,
    find_tolerance: bool,
    protocol: str | Path | Protocol | None,
    simulate: str | Path | Table | None,
    on_wait: Callable[[str], None] | None,
    layers: LayerChoice,
    codec: str | Iterable[str],
    ladder: str | Path | Iterable[str | Path],
    cache: StudyCache | None = None,
) -> Launch:
    paths = [Path(path) for path in _listed(images)]
    decoded_folders = [Path(path) for path in _listed(decoded)]
    rules = _listed(rule)
    tolerances = _listed(tolerance)
    codec_names, ladder_files = _listed(codec), [Path(path) for path in _listed(ladder)]
    has_other_codecs = bool(codec_names or ladder_files)
    find_tolerance = find_tolerance or has_other_codecs
    simulated = None if simulate is None else load_table(simulate)
    start = Start(folder, PictureSetup)  # type: ignore[type-abstract]
    if find_tolerance and isinstance(start.stored, ValidationSetup):
        raise InputError(
            f"{folder}: it holds another session, which is not a search for a tolerance. Use a new folder for the "
            "search."
        )
    is_search = find_tolerance or isinstance(start.stored, SearchSetup)
    if is_search and (tolerances or decoded_folders):
        raise InputError("a search chooses the settings itself. Leave out --tolerance and --decoded.")

    given_presentation = PRESENTATIONS[choose(mode, PRESENTATIONS, "mode")] if mode else None
    if layers is not None and not decoded_folders:
        raise InputError(
            "--layers chooses among the layers of the files in --decoded. Add that, or leave --layers out."
        )
    if layers is None and isinstance(start.stored, ValidationSetup):
        layers = parse_layers(start.stored.layers)
    as_viewed = start.option("as_viewed", None, True)
    originals = [Original.read(path, as_viewed) for path in paths]
    adjustments = [Adjustment(one.path.name, kind) for one in originals for kind in one.adjustments if as_viewed]
    tests_own_encoder = rules or tolerances or not (decoded_folders or has_other_codecs)
    tables = named_apart(_listed(table) or ([DEFAULT_TABLE] if tests_own_encoder else []))
    candidates = make_candidates(tables, rules, tolerances, decoded_folders, paths, layers)
    codecs = _codecs(candidates, codec_names, ladder_files, paths) if is_search else []
    encoders = tuple(tested.identity for tested in codecs or candidates)
    require_names_apart([path.name for path in paths], [encoder.name for encoder in encoders])
    crop_kind, own_crops = chosen_crops(crops, originals) if crops else (None, None)
    common = start.common_settings(observer, display, seed, simulated) | {
        "presentation": start.option("presentation", given_presentation, THREE_PANELS),
        "images": tuple(Named(one.path.name, one.checksum) for one in originals),
        "encoders": encoders,
        "crops": start.option("crops", crop_kind, WORST_CROPS if is_search else RANDOM_CROPS),
        "own_crops": start.option("own_crops", own_crops, ()),
        "as_viewed": as_viewed,
        "adjustments": tuple(adjustments),
    }
    given_protocol = None if protocol is None else load_protocol(protocol)
    settings = start.protocol(given_protocol)
    setup = _search_setup(common, settings) if is_search else _validation_setup(common, settings, originals, layers)
    settings = setup.protocol.with_defaults(setup.presentation.view_seconds, setup.main_trials)
    setup = dataclasses.replace(setup, protocol=settings)
    warn([*setting_warnings(setup, given_protocol), *setup.viewing_warnings()])
    for tested in tables:
        warn([*table_warnings(tested), *luminance_warnings(tested, setup.display.white_cd_m2)])

    def make_design() -> Design:
        design: ToleranceDesign | ValidationDesign
        has_begun = (folder / LOG_NAME).exists()
        if isinstance(setup, SearchSetup):
            crop_seed = 0 if cache else setup.seed  # a study's observers see the same crops
            design = ToleranceDesign(setup, originals, codecs, Shelf(folder, setup, crop_seed, on_wait), has_begun)
        else:
            design = ValidationDesign(
                setup, paths, candidates, read_log(folder, ShownPatch) if has_begun else (), cache
            )
        warn(design.warnings())
        return design

    stand_in = _simulated_observer(simulated, setup) if simulated else None
    return Launch(PreparedSession(folder, setup, make_design), stand_in)
