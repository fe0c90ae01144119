"""From what a user asks for to a running threshold session."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vtlab.chain.chains import get_chain
from vtlab.data.displays import Display
from vtlab.data.errors import InputError
from vtlab.data.settings import check_range
from vtlab.data.subbands import REVERSIBLE, parse_subbands
from vtlab.data.table_files import Tables, load_table, load_tables
from vtlab.data.tables import STANDARD_DEAD_ZONE, Table, require_subbands
from vtlab.experiments.designs.subbands import (
    ThresholdDesign,
    background_of,
    background_warnings,
    earlier_observer,
    make_conditions,
    previous_jnd_doubts,
)
from vtlab.experiments.sessions.backgrounds import Background
from vtlab.experiments.sessions.protocol_file import Protocol, load_protocol
from vtlab.experiments.sessions.session import OnProgress, PreparedSession, SessionStatus
from vtlab.experiments.sessions.subband_setup import PROCEDURES, SubbandSetup, procedure_keys
from vtlab.experiments.simulated_observer import SimulatedObserver
from vtlab.experiments.starting import Launch, Start, run_sitting, setting_warnings, warn
from vtlab.inference.error_scales import Condition
from vtlab.stimuli.patterns import check_dead_zone
from vtlab.visibility.masking import Masking
from vtlab.visibility.plausibility import table_warnings

_PAPER_VIEW_SECONDS = 10.0


def _with_settled_protocol(setup: SubbandSetup) -> SubbandSetup:
    """Fill in the defaults, and refuse keys that the procedure would ignore."""
    protocol = setup.protocol
    changed = set(protocol.changed_keys())
    for name, other in PROCEDURES.items():
        if changed & set(procedure_keys(name)) - set(procedure_keys(setup.procedure_name)):
            raise InputError(other.keys_without_it)
    check_range("max_trials", protocol.max_trials, len(setup.conditions))
    setup.procedure.check(setup.measured)
    fewest_trials = setup.procedure.fewest_trials(len(setup.conditions))
    return dataclasses.replace(setup, protocol=protocol.with_defaults(_PAPER_VIEW_SECONDS, fewest_trials))


def _conditions(
    start: Start[SubbandSetup], subbands: str | Iterable[str] | None, chain: str, protocol: Protocol | None
) -> tuple[tuple[Condition, ...], tuple[str, ...]]:
    """And the subbands that have none. Without a new `protocol`, the files that the old one names are not needed."""
    stored = start.stored
    if stored and subbands is None:
        if protocol is None:
            return stored.conditions, stored.unshown
        subbands = [*(condition.subband for condition in stored.conditions), *stored.unshown]
    asked = parse_subbands(subbands)
    conditions = make_conditions(asked, chain, start.protocol(protocol))
    shown = {subband for condition in conditions for subband in condition.subbands}
    return conditions, tuple(str(subband) for subband in asked if subband not in shown)


def _with_prior(setup: SubbandSetup, tables: Sequence[Table], stored: SubbandSetup | None) -> SubbandSetup:
    if tables:
        return dataclasses.replace(setup, earlier_observers=tuple(earlier_observer(table, setup) for table in tables))
    if stored and stored.conditions == setup.conditions:
        return dataclasses.replace(setup, earlier_observers=stored.earlier_observers)
    return setup


def _simulated_observer(table: Table, setup: SubbandSetup, ground: np.ndarray) -> SimulatedObserver:
    require_subbands(table, [subband for condition in setup.conditions for subband in condition.subbands])
    protocol = setup.protocol
    observer = SimulatedObserver(table, protocol.simulated_slope, protocol.simulated_lapse, dead_zone=setup.dead_zone)
    if setup.background and table.background != setup.background.in_table:  # or else the table allows for it already
        observer.masking = Masking(ground, setup.display).elevation
    return observer


def run_session(
    folder: str | Path,
    *,
    observer: str,
    display: str | Path | Display,
    chain: str | None = None,
    subbands: str | Iterable[str] | None = None,
    procedure: str | None = None,
    protocol: str | Path | Protocol | None = None,
    simulate: str | Path | Table | None = None,
    seed: int | None = None,
    dead_zone: tuple[float, float] | None = None,
    on_progress: OnProgress | None = None,
    prior: Tables = (),
) -> SessionStatus:
    """Measure thresholds with a person at a PsychoPy screen, or with an observer simulated from a table.

    Each answer goes to `folder/trials.csv` at once, and calling this again resumes. The defaults are the
    reversible chain (or that of `simulate`), all 48 subbands, and `procedure="bisection"`; the others are
    `"constant"` and `"bayes"`, whose `prior` is the tables of a lab's earlier observers, in place of the published
    ones. `on_progress(done, total)` is called before each trial.

    >>> run_session("demo", observer="sim", display="asus-pa328q", subbands="Y:HL1", simulate="liu2020").finished
    True
    """
    options: dict[str, Any] = {"chain": chain, "subbands": subbands, "procedure": procedure, "protocol": protocol}
    options |= {"simulate": simulate, "dead_zone": dead_zone, "prior": prior}
    return run_sitting(prepare_session(Path(folder), observer, display, seed, **options), on_progress)


def prepare_session(
    folder: Path,
    observer: str,
    display: str | Path | Display,
    seed: int | None,
    *,
    chain: str | None = None,
    subbands: str | Iterable[str] | None = None,
    procedure: str | None = None,
    protocol: str | Path | Protocol | None = None,
    simulate: str | Path | Table | None = None,
    dead_zone: tuple[float, float] | None = None,
    prior: Tables = (),
) -> Launch:
    simulated = None if simulate is None else load_table(simulate)
    start = Start(folder, SubbandSetup)
    stored = start.stored
    transforms = get_chain(start.option("chain", chain or None, simulated.chain if simulated else REVERSIBLE))
    xi, delta = start.option("dead_zone", dead_zone or None, STANDARD_DEAD_ZONE)
    check_dead_zone(transforms, (xi, delta))
    given_protocol = None if protocol is None else load_protocol(protocol)
    conditions, unshown = _conditions(start, subbands, transforms.name, given_protocol)
    background: Background | None
    if stored and stored.background and given_protocol is None:  # the picture itself is no longer needed
        background, ground = stored.background, stored.background.stored_panel(folder)
    else:
        background, ground = background_of(start.protocol(given_protocol).background)
    setup = SubbandSetup(
        **start.common_settings(observer, display, seed, simulated),
        protocol=start.protocol(given_protocol),
        chain=transforms.name,
        procedure_name=start.option("procedure_name", procedure or None, SubbandSetup.procedure_name),
        xi=xi,
        delta=delta,
        conditions=conditions,
        unshown=unshown,
        background=background,
    )
    if stored and (setup.procedure_name, setup.chain) != (stored.procedure_name, stored.chain):
        # Opening the session refuses this by name. It must not trip over the stored defaults first.
        setup = dataclasses.replace(setup, protocol=stored.protocol)
    else:
        setup = _with_settled_protocol(setup)
        # Both linear chains have the same units, so the 9/7 tables can place a simulated 5/3 observer.
        if simulated and (simulated.chain == REVERSIBLE) != transforms.reversible:
            raise InputError(
                f"{simulated.name}: it was measured on the {simulated.chain} chain, but this session uses "
                f"{setup.chain}. Simulate {'liu2020' if transforms.reversible else 'arizona97'}, or change --chain."
            )
    if not stored:
        setup = dataclasses.replace(setup, unshown_flags=previous_jnd_doubts(setup))
        warn(setup.unshown_flags)
    earlier_tables = load_tables(prior)
    setup = _with_prior(setup, earlier_tables, stored)
    warn(warning for table in earlier_tables for warning in table_warnings(table))
    warn([*setting_warnings(setup, given_protocol), *background_warnings(background, ground)])
    stand_in = _simulated_observer(simulated, setup, ground) if simulated else None
    return Launch(PreparedSession(folder, setup, lambda: ThresholdDesign(setup, ground)), stand_in)
