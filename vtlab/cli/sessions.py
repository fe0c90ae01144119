"""vtlab run and vtlab validate."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vtlab.cli import options, output
from vtlab.cli.audience import Audience
from vtlab.data.layer_choice import parse_layers

Folder = Annotated[Path, Argument(metavar="DIR", help="The session's folder. One that holds a session is resumed.")]
Observer = Annotated[str | None, Option(metavar="ID", help="Who is observing.")]
Observers = Annotated[
    str | None,
    Option(
        metavar="N|FILE", help="A study: so many observers, or a file of their names. With --browser or --simulate."
    ),
]
Browser = Annotated[bool, Option("--browser", help="Show the trials in a web browser, and not in a PsychoPy window.")]
NoOpen = Annotated[bool, Option("--no-open", help="Only print the link.")]
Host = Annotated[str | None, Option(metavar="H", help="The address to listen at.  [default: only this computer]")]
Port = Annotated[int | None, Option(metavar="N", help="[default: the one used before, or any that is free]")]
PublicUrl = Annotated[str | None, Option(metavar="URL", help="The start of each link, if a proxy stands in between.")]
Display = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE",
        help="asus-pa328q, or a display file. Without one, a browser's observer measures their screen.",
    ),
]
Protocol = Annotated[Path | None, Option(metavar="FILE.toml", help="Timing, layout and procedure settings.")]
Simulate = Annotated[str | None, Option(metavar="TABLE", help="Use an observer simulated from a table, and no screen.")]
Seed = Annotated[int | None, Option(help="Fixes every trial.  [default: random]")]


def run(
    folder: Folder,
    observer: Observer = None,
    display: Display = None,
    chain: Annotated[str | None, Option(metavar=options.CHAINS, help="[default: reversible]")] = None,
    subbands: Annotated[str | None, Option(help="Like Y:HL1,Cb:HL3, or Y for a component.  [default: all 48]")] = None,
    procedure: Annotated[str | None, Option(metavar="bisection|bayes|constant", help="[default: bisection]")] = None,
    protocol: Protocol = None,
    simulate: Simulate = None,
    seed: Seed = None,
    xi: options.Xi = None,
    delta: options.Delta = None,
    prior: Annotated[
        list[str] | None, Option(metavar="TABLE", help="Bayes: an earlier observer's table; may be repeated.")
    ] = None,
    observers: Observers = None,
    browser: Browser = False,
    no_open: NoOpen = False,
    host: Host = None,
    port: Port = None,
    public_url: PublicUrl = None,
) -> None:
    """Measure thresholds in a 3AFC session."""
    from vtlab.experiments.start_subbands import prepare_session

    audience = Audience(observer, observers, display, simulate is not None, browser, no_open, host, port, public_url)
    prepare = functools.partial(
        prepare_session,
        chain=chain,
        subbands=subbands,
        procedure=procedure,
        protocol=protocol,
        simulate=simulate,
        prior=prior or (),
        dead_zone=options.dead_zone(xi, delta),
    )
    audience.conduct(folder, prepare, seed)


def validate(
    folder: Folder,
    images: Annotated[list[Path], Argument(metavar="IMAGE", help="The originals.")],
    observer: Observer = None,
    display: Display = None,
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
    observers: Observers = None,
    browser: Browser = False,
    no_open: NoOpen = False,
    host: Host = None,
    port: Port = None,
    public_url: PublicUrl = None,
    codec: Annotated[
        list[str] | None,
        Option(
            metavar="jpeg|jxl|avif|webp",
            help="Search this codec's own quality setting; may be repeated. Options follow a colon, like avif:speed=4. "
            "Add --rule to search vtlab's encoder too.",
        ),
    ] = None,
    ladder: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE.csv",
            help="Search among files that another encoder made; may be repeated. It has the columns image, setting "
            "and file, and bytes for files that are already decoded.",
        ),
    ] = None,
) -> None:
    """Test decoded images against their originals."""
    from vtlab.experiments.designs.spool import StudyCache
    from vtlab.experiments.sessions.wording import FLICKER_RISK
    from vtlab.experiments.start_pictures import prepare_validation

    if (mode or "").lower() == "flicker" and simulate is None:
        output.warn([FLICKER_RISK])
    audience = Audience(observer, observers, display, simulate is not None, browser, no_open, host, port, public_url)
    prepare = functools.partial(
        prepare_validation,
        images=images,
        table=table or (),
        rule=rule or (),
        tolerance=tolerance or (),
        crops=crops,
        find_tolerance=find_tolerance,
        on_wait=output.say,
        decoded=decoded or (),
        layers=parse_layers(layers),
        mode=mode,
        codec=codec or (),
        ladder=ladder or (),
        cache=StudyCache() if observers else None,
        protocol=protocol,
        simulate=simulate,
    )
    audience.conduct(folder, prepare, seed)
