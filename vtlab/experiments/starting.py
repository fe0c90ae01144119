"""What starting or resuming any experiment takes."""

from __future__ import annotations

import dataclasses
import secrets
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from vtlab.data.displays import Display, load_display
from vtlab.data.errors import InputError, InputWarning
from vtlab.data.files import naming
from vtlab.data.protected import SETUP_NAME
from vtlab.data.tables import Table
from vtlab.experiments.observers import LINKS_NAME
from vtlab.experiments.sessions.protocol_file import Protocol, load_protocol
from vtlab.experiments.sessions.session import OnProgress, PreparedSession, SessionStatus, open_session
from vtlab.experiments.sessions.session_file import read_setup
from vtlab.experiments.sessions.setup import SEED_LIMIT, Named, Setup
from vtlab.experiments.simulated_observer import SimulatedObserver
from vtlab.stimuli.panels import PanelRow

Experiment = TypeVar("Experiment", bound=Setup)


class Start(Generic[Experiment]):
    """A folder in which a session of this `kind` is to run. `stored` is the one that it holds already."""

    def __init__(self, folder: Path, kind: type[Experiment]) -> None:
        stored = read_setup(folder)[0] if (folder / SETUP_NAME).exists() else None
        if stored is not None and not isinstance(stored, kind):
            raise InputError(f"{folder}: it holds a {stored.description}. Use '{stored.command}', or a new folder.")
        if stored is None and next(folder.glob(f"*/{SETUP_NAME}"), None) and (folder / LINKS_NAME).exists():
            raise InputError(f"{folder}: it holds a study. Use --observers, or name one observer's folder in it.")
        self.stored: Experiment | None = stored

    def option(self, name: str, given: Any, default: Any) -> Any:
        """An option that is left out keeps its stored value. Only a new session takes the default."""
        if given is not None:
            return given
        return getattr(self.stored, name) if self.stored else default

    def protocol(self, given: str | Path | Protocol | None) -> Protocol:
        protocol = self.option("protocol", given and load_protocol(given), Protocol())
        if self.stored and protocol.max_trials is None:  # a search, and any session of version 1, stores its default
            return dataclasses.replace(protocol, max_trials=self.stored.protocol.max_trials)
        return protocol

    def common_settings(
        self, observer: str, display: str | Path | Display, seed: int | None, simulated: Table | None
    ) -> dict[str, Any]:
        return {
            "observer": observer,
            "display": load_display(display),
            "seed": self.option("seed", seed, secrets.randbelow(SEED_LIMIT)),
            "simulated_from": Named(simulated.name, simulated.checksum) if simulated else None,
        }


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=3)


def setting_warnings(setup: Setup, given: Protocol | None) -> list[str]:
    """Of an unlikely display, and of each key of a `given` protocol that this session has no use for."""
    unused = [key for key in (given.changed_keys() if given else ()) if key not in setup.used_keys()]
    return [
        *setup.display.warnings(),
        *(f"the protocol's '{key}' does nothing in this kind of session, and is ignored" for key in unused),
    ]


class Launch(NamedTuple):
    """A session that is ready to run, and who stands in for a person, if anyone."""

    prepared: PreparedSession
    simulated: SimulatedObserver | None


def run_sitting(launch: Launch, on_progress: OnProgress | None) -> SessionStatus:
    """With the simulated observer, or else with a person at the window."""
    prepared, simulated = launch
    setup = prepared.setup
    display, protocol = setup.display, setup.protocol
    with naming(display.name):
        row = PanelRow(display.width_px, display.height_px, setup.alternatives, protocol.gap, protocol.surround)
    with open_session(prepared, on_progress) as session:
        if session.status.finished:
            session.store_files()
        elif simulated:
            simulated.sit(session)
        else:
            from vtlab.experiments.screen.person import sit_at_window

            sit_at_window(session, row)
        return session.status
