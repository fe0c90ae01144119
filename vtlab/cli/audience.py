"""Who takes the session that `vtlab run` or `vtlab validate` asks for, and where."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from vtlab.cli import output
from vtlab.data.errors import InputError, InputWarning

if TYPE_CHECKING:
    from vtlab.data.displays import Display
    from vtlab.experiments.conducting import Serving
    from vtlab.experiments.sessions.session import SessionStatus
    from vtlab.experiments.starting import Launch

    Prepare = Callable[[Path, str, str | Display, int | None], Launch]  # from a folder, observer, display and seed


def _report_session(status: SessionStatus, simulated: bool) -> None:
    counted = "trial is" if status.trials == 1 else "trials are"
    trials = f"{status.trials} {'simulated ' * simulated}{counted} in {status.folder / 'trials.csv'}"
    if status.finished:
        print(f'The session is complete: {trials}. Next: vtlab analyze "{status.folder}" -o results')
    else:
        print(f"The session is paused: {trials}. Run the same command to resume.")


def _report_study(folder: Path, statuses: Sequence[SessionStatus], simulated: bool) -> None:
    finished = sum(status.finished for status in statuses)
    counts = f"{finished} of {len(statuses)} {'simulated ' * simulated}observers have finished"
    if finished == len(statuses):
        print(f'The study is complete: {counts}. Next: vtlab analyze "{folder}" -o results')
    else:
        print(f"The study is paused: {counts}. Run the same command to resume it; the links stay the same.")


@dataclass(frozen=True)
class Audience:
    observer: str | None
    observers: str | None
    display: str | None
    is_simulated: bool
    in_browser: bool
    no_open: bool = False
    host: str | None = None
    port: int | None = None
    public_url: str | None = None

    def __post_init__(self) -> None:
        if (self.observer is None) == (self.observers is None):
            raise InputError("say who is observing. Give either --observer ID, or --observers with a number or a file.")
        if self.in_browser and self.is_simulated:
            raise InputError("a simulated observer needs no browser. Leave out --browser or --simulate.")
        if self.observers is not None and not (self.in_browser or self.is_simulated):
            raise InputError(
                "a PsychoPy window can test only one observer at a time. With --observers, add --browser or --simulate."
            )
        if self.display is None and self.observers is None and not self.in_browser:
            raise InputError("no display is named. Give --display, or --browser to let the observer measure theirs.")
        if not self.in_browser and (self.no_open or {self.host, self.port, self.public_url} != {None}):
            raise InputError("--no-open, --host, --port and --public-url are for a browser. Add --browser.")

    def serving(self, before_link: str) -> Serving:
        from vtlab.experiments.browser.serving import Address
        from vtlab.experiments.conducting import Serving

        def announce(url: str) -> None:
            output.say(f"{before_link} Ctrl-C pauses.")
            print(url, flush=True)

        address = Address(host=self.host or Address.host, port=self.port, public_url=self.public_url)
        return Serving(address=address, opens_browser=not self.no_open, on_ready=announce, on_error=output.print_error)

    def conduct(self, folder: Path, prepare: Prepare, seed: int | None) -> None:
        from vtlab.data.displays import OWN_SCREENS
        from vtlab.experiments.starting import run_sitting

        output.announce_compiling()
        display = self.display or OWN_SCREENS
        if self.observer is None:
            self._conduct_study(folder, prepare, display, seed)
            return
        with output.printed_warnings(), output.progress("Trials") as advance:
            launch = prepare(folder, self.observer, display, seed)
            if self.in_browser:
                from vtlab.experiments.conducting import serve_session

                status = serve_session(launch.prepared, self.serving("The session is at this link."), advance)
            else:
                status = run_sitting(launch, advance)
        _report_session(status, self.is_simulated)

    def _conduct_study(self, folder: Path, prepare: Prepare, display: str | Display, seed: int | None) -> None:
        from vtlab.analysis.sessions.quality import flags_so_far
        from vtlab.experiments import conducting
        from vtlab.experiments.observers import LINKS_NAME, own_seed, study_observers

        conducting.require_study_folder(folder)
        with output.printed_warnings(), output.progress("Observers") as advance:
            names = study_observers(self.observers or "", folder)
            warnings.simplefilter("once", InputWarning)  # every session has the same ones
            launches = [prepare(folder / code, code, display, own_seed(seed, code)) for code in names]
            if self.is_simulated:
                statuses = conducting.simulate_study(folder, launches, names, advance)
            else:
                how = self.serving(
                    f"Give each observer their link from {folder / LINKS_NAME}. The link below shows their progress, "
                    "and is only for you."
                )
                statuses = conducting.serve_study(folder, [one.prepared for one in launches], names, how, flags_so_far)
        _report_study(folder, statuses, self.is_simulated)
