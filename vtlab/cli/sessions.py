"""vtlab run and vtlab validate."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from vtlab.cli import options, output
from vtlab.data.layer_choice import parse_layers

if TYPE_CHECKING:
    from vtlab.experiments.sessions.session import SessionStatus

Folder = Annotated[Path, Argument(metavar="DIR", help="The session's folder. One that holds a session is resumed.")]
Observer = Annotated[str, Option(metavar="ID", help="Who is observing.")]
Display = Annotated[str, Option(metavar="NAME|FILE", help="asus-pa328q, or a display file.")]
Protocol = Annotated[Path | None, Option(metavar="FILE.toml", help="Timing, layout and procedure settings.")]
Simulate = Annotated[str | None, Option(metavar="TABLE", help="Use an observer simulated from a table, and no screen.")]
Seed = Annotated[int | None, Option(help="Fixes every trial.  [default: random]")]


def _report(status: SessionStatus, simulated: bool) -> None:
    counted = "trial is" if status.trials == 1 else "trials are"
    trials = f"{status.trials} {'simulated ' * simulated}{counted} in {status.folder / 'trials.csv'}"
    if status.finished:
        print(f'The session is complete: {trials}. Next: vtlab analyze "{status.folder}" -o results')
    else:
        print(f"The session is paused: {trials}. Run the same command to resume.")


def run(
    folder: Folder,
    observer: Observer,
    display: Display,
    chain: Annotated[str | None, Option(metavar=options.CHAINS, help="[default: reversible]")] = None,
    subbands: Annotated[str | None, Option(help="Like Y:HL1,Cb:HL3, or Y for a component.  [default: all 48]")] = None,
    procedure: Annotated[str | None, Option(metavar="bisection|bayes", help="[default: bisection]")] = None,
    protocol: Protocol = None,
    simulate: Simulate = None,
    seed: Seed = None,
    xi: options.Xi = None,
    delta: options.Delta = None,
    prior: Annotated[
        list[str] | None, Option(metavar="TABLE", help="Bayes: an earlier observer's table; may be repeated.")
    ] = None,
) -> None:
    """Measure thresholds in a 3AFC session."""
    from vtlab.experiments.start_subbands import run_session

    output.announce_compiling()
    with output.printed_warnings(), output.progress("Trials") as advance:
        status = run_session(
            folder,
            observer=observer,
            display=display,
            chain=chain,
            subbands=subbands,
            procedure=procedure,
            protocol=protocol,
            simulate=simulate,
            seed=seed,
            prior=prior or (),
            dead_zone=options.dead_zone(xi, delta),
            on_progress=advance,
        )
    _report(status, simulate is not None)


def validate(
    folder: Folder,
    images: Annotated[list[Path], Argument(metavar="IMAGE", help="The originals.")],
    observer: Observer,
    display: Display,
    table: Annotated[list[str] | None, Option(help="An encoder to test; may be repeated.  [default: liu2020]")] = None,
    rule: Annotated[
        list[str] | None, Option(help="Tested with each table; may be repeated.  [default: guarded]")
    ] = None,
    decoded: Annotated[
        list[Path] | None, Option(metavar="FOLDER", help="Encoded or decoded images to test, named like the originals.")
    ] = None,
    layers: Annotated[
        str | None,
        Option(metavar="N|threshold", help="Show only the first layers of the JPEG 2000 files in --decoded."),
    ] = None,
    mode: Annotated[str | None, Option(metavar="3afc|flicker", help="[default: 3afc]")] = None,
    tolerance: Annotated[
        list[float] | None, Option(metavar="X", help="Multiplies the error allowed; may be repeated.  [default: 1]")
    ] = None,
    find_tolerance: Annotated[
        bool, Option("--find-tolerance", help="Search for the tolerance at which each image is seen 75% of the time.")
    ] = False,
    crops: Annotated[
        str | None,
        Option(
            metavar="random|worst|FILE",
            help="Where to cut the patches. A file has the columns image, left and top.  "
            "[default: random; worst with --find-tolerance]",
        ),
    ] = None,
    protocol: Protocol = None,
    simulate: Simulate = None,
    seed: Seed = None,
) -> None:
    """Test decoded images against their originals."""
    from vtlab.experiments.sessions.wording import FLICKER_RISK
    from vtlab.experiments.start_pictures import run_validation

    if (mode or "").lower() == "flicker" and simulate is None:
        output.warn([FLICKER_RISK])
    output.announce_compiling()
    with output.printed_warnings(), output.progress("Trials") as advance:
        status = run_validation(
            folder,
            images,
            observer=observer,
            display=display,
            table=table or (),
            rule=rule or (),
            tolerance=tolerance or (),
            crops=crops,
            find_tolerance=find_tolerance,
            on_wait=output.say,
            decoded=decoded or (),
            layers=parse_layers(layers),
            mode=mode,
            protocol=protocol,
            simulate=simulate,
            seed=seed,
            on_progress=advance,
        )
    _report(status, simulate is not None)
