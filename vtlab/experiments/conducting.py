"""Running sessions in a browser, and running a study, in which each of many observers has a session."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import socket
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from vtlab.data.csv_output import write_csv
from vtlab.data.errors import InputError
from vtlab.data.files import make_folder
from vtlab.data.locks import exclusive_use
from vtlab.data.protected import LOG_NAME, SETUP_NAME
from vtlab.experiments.browser import launch, serving
from vtlab.experiments.browser.links import Secrets, keep_private
from vtlab.experiments.browser.overview import FindFlags, Overview
from vtlab.experiments.browser.seat import Seat
from vtlab.experiments.browser.server import make_app
from vtlab.experiments.observers import LINKS_NAME, LINKS_VERSION
from vtlab.experiments.sessions.session import OnProgress, PreparedSession, SessionStatus, reserve_session
from vtlab.experiments.sessions.sittings import JUDGED_UNEVEN
from vtlab.experiments.sessions.trial_log import read_log
from vtlab.experiments.sessions.wording import UNEVEN_PATTERN
from vtlab.experiments.starting import Launch, run_sitting, warn

_UNENCRYPTED = (
    "others on the network could read the links and answers. For people outside your lab, "
    "serve the study at an https address, as docs/browser.md shows"
)


@dataclass(frozen=True, kw_only=True)
class Serving:
    """`on_ready` is given the link to open: the observer's, or in a study the experimenter's."""

    address: serving.Address
    opens_browser: bool
    on_ready: Callable[[str], None]
    on_error: Callable[[str], None]


def _status(seat: Seat) -> SessionStatus:
    trials = len(read_log(seat.folder, seat.setup.shown_type)) if (seat.folder / LOG_NAME).exists() else 0
    return SessionStatus(seat.folder, trials, finished=seat.is_finished)


def _listen(folder: Path, secrets: Secrets, address: serving.Address, stack: contextlib.ExitStack) -> socket.socket:
    listener = stack.enter_context(serving.listen(address, secrets.port))
    secrets.port = listener.getsockname()[1]
    secrets.write(folder)
    if not address.is_encrypted:
        warn([_UNENCRYPTED])
    return listener


def serve_session(
    prepared: PreparedSession,
    how: Serving,
    on_progress: OnProgress | None = None,
    results: Callable[[], Path] | None = None,
) -> SessionStatus:
    """To one observer, until the session ends or Ctrl-C is pressed."""
    name = prepared.setup.observer
    secrets = Secrets.read(prepared.folder, [name])
    seat = Seat(prepared, secrets.observers[name], on_progress, results)
    with contextlib.ExitStack() as stack:
        stack.callback(seat.close)
        seat.open()
        if not seat.is_finished:
            listener = _listen(prepared.folder, secrets, how.address, stack)
            app = make_app([seat], how.address.origins(secrets.port), {}, functools.cache(how.on_error))
            url = f"{how.address.base_url(secrets.port)}/{seat.token}/"
            if how.opens_browser:
                stack.enter_context(
                    launch.opened(url, stays_open=bool(results or prepared.setup.protocol.completion_url))
                )
            stack.enter_context(serving.running(app, listener, how.address))
            with contextlib.suppress(KeyboardInterrupt):
                how.on_ready(url)
                serving.wait_for([seat], how.on_error, stops_early=True)
    if seat.checks and seat.checks.pixel_pattern == JUDGED_UNEVEN:
        raise InputError(UNEVEN_PATTERN)
    return _status(seat)


def _write_links(folder: Path, names: Mapping[str, str], links: Mapping[str, str]) -> None:
    rows = [{"observer": code, "url": links.get(code), "name": names[code], "version": LINKS_VERSION} for code in names]
    write_csv(folder / LINKS_NAME, rows)
    keep_private(folder / LINKS_NAME)


def require_study_folder(folder: Path) -> None:
    if (folder / SETUP_NAME).exists():
        raise InputError(f"{folder}: it holds one observer's session. Use --observer, or a new folder.")


def serve_study(
    folder: Path, sessions: Sequence[PreparedSession], names: Mapping[str, str], how: Serving, find_flags: FindFlags
) -> list[SessionStatus]:
    """Until every session has ended, or Ctrl-C is pressed. `names` are the people's own, by their pseudonyms."""
    make_folder(folder)
    with exclusive_use(folder, "study"), contextlib.ExitStack() as stack:
        secrets = Secrets.read(folder, names)
        seats = [Seat(prepared, secrets.observers[prepared.setup.observer]) for prepared in sessions]
        for seat in seats:
            stack.callback(seat.close)
        seats[0].open()  # a design that cannot be made is refused before anything is stored
        listener = _listen(folder, secrets, how.address, stack)
        base_url = how.address.base_url(secrets.port)
        links = {seat.setup.observer: f"{base_url}/{seat.token}/" for seat in seats}
        _write_links(folder, names, links)
        for prepared in sessions:
            reserve_session(prepared)
        overviews = {secrets.experimenter: Overview(folder.resolve().name, seats, links, find_flags)}
        app = make_app(seats, how.address.origins(secrets.port), overviews, functools.cache(how.on_error))
        stack.enter_context(serving.running(app, listener, how.address))
        with contextlib.suppress(KeyboardInterrupt):
            how.on_ready(url := f"{base_url}/{secrets.experimenter}/")
            if how.opens_browser:
                launch.open_usual_browser(url)
            serving.wait_for(seats, how.on_error, stops_early=False)
    return list(map(_status, seats))


def simulate_study(
    folder: Path, launches: Sequence[Launch], names: Mapping[str, str], on_progress: OnProgress
) -> list[SessionStatus]:
    """With simulated people, who differ from the table as real ones do."""
    statuses = []
    make_folder(folder)
    if any(names.values()):
        _write_links(folder, names, {})
    for done, (prepared, simulated) in enumerate(launches):
        on_progress(done, len(launches))
        person = simulated and simulated.as_someone(prepared.setup.seed)
        varied = dataclasses.replace(prepared, setup=dataclasses.replace(prepared.setup, is_varied=True))
        statuses.append(run_sitting(Launch(varied, person), None))
    return statuses
