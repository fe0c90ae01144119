"""vtlab run and vtlab validate."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from vtlab.cli import options, output
from vtlab.cli.audience import Audience
from vtlab.data.layer_choice import parse_layers

_IN_A_BROWSER = "In a browser"
_PROCEDURES = """
bisection: Halve the range of steps again and again, as Liu et al. did. All 48 subbands take 5 to 10 hours.
bayes: Choose each trial from the answers so far. It needs far fewer trials.
constant: Show a fixed list of steps in random order. List the steps in --protocol."""
_MODES = """
3afc: Three pictures side by side. The observer picks the one that differs.
flicker: Two pictures, one of which switches between original and compressed. It is unsafe for people with epilepsy."""
_CROPS = """
random: At random places.
worst: Where a model predicts that the error is most visible.
FILE: At the places in a table with the columns image, left and top."""
_CODECS = """
jpeg: Ordinary JPEG.
jxl: JPEG XL.
avif: AVIF, the image format based on AV1 video.
webp: Lossy WebP."""

Folder = Annotated[
    Path,
    Argument(
        metavar="FOLDER", help="The folder to save the session in. If it already holds the session, that is resumed."
    ),
]
Observer = Annotated[str | None, Option(metavar="ID", help="A short name or code for the person who takes the test.")]
Observers = Annotated[
    str | None,
    Option(
        metavar="N|FILE",
        help="Run a study with several observers. Give their number, or a file of their names. It needs --browser "
        "or --simulate.",
    ),
]
Browser = Annotated[
    bool,
    Option(
        "--browser",
        help="Show the trials in a web browser, rather than in a PsychoPy window.",
        rich_help_panel=_IN_A_BROWSER,
    ),
]
NoOpen = Annotated[
    bool, Option("--no-open", help="Print the link without opening a browser.", rich_help_panel=_IN_A_BROWSER)
]
Host = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="This computer's network address, so that other computers can open the links.  [default: only this "
        "computer can]",
        rich_help_panel=_IN_A_BROWSER,
    ),
]
Port = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The network port to serve on.  [default: the one used before, or any that is free]",
        rich_help_panel=_IN_A_BROWSER,
    ),
]
PublicUrl = Annotated[
    str | None,
    Option(
        metavar="URL",
        help="The address that observers' links start with, if they reach vtlab through another web server (a proxy).",
        rich_help_panel=_IN_A_BROWSER,
    ),
]
Display = Annotated[
    str | None,
    Option(
        metavar="DISPLAY",
        help="The monitor in use. With --browser you may leave it out, and each observer then measures their own "
        "screen." + options.DISPLAYS,
    ),
]
Protocol = Annotated[
    Path | None,
    Option(metavar="FILE.toml", help="A file of settings for the trials, such as their timing, layout and keys."),
]
Simulate = Annotated[
    str | None,
    Option(
        metavar="TABLE",
        help="Let the computer answer, as an observer with this table's thresholds would. Try liu2020. No window "
        "opens.",
    ),
]
Seed = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The seed for the random choices. The same seed and answers give the same trials.  [default: random]",
    ),
]


def run(
    folder: Folder,
    observer: Observer = None,
    display: Display = None,
    chain: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The colour and wavelet transforms to measure thresholds for.  [default: reversible]" + options.CHAINS,
        ),
    ] = None,
    subbands: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Which subbands to measure, like Y:HL1,Cb:HL3. Y alone means all 16 of brightness; Cb and Cr are "
            "colour. 'vtlab stimulus --help' explains the names.  [default: all 48]",
        ),
    ] = None,
    procedure: Annotated[
        str | None,
        Option(metavar="NAME", help="How the step of each trial is chosen.  [default: bisection]" + _PROCEDURES),
    ] = None,
    protocol: Protocol = None,
    simulate: Simulate = None,
    seed: Seed = None,
    xi: options.Xi = None,
    delta: options.Delta = None,
    prior: Annotated[
        list[str] | None,
        Option(
            metavar="TABLE", help="With --procedure bayes, start from an earlier observer's table. May be repeated."
        ),
    ] = None,
    observers: Observers = None,
    browser: Browser = False,
    no_open: NoOpen = False,
    host: Host = None,
    port: Port = None,
    public_url: PublicUrl = None,
) -> None:
    """Measure an observer's visibility thresholds.

    Each trial shows three panels, and the observer picks the one that differs. That panel holds the error of one
    quantizer step in one subband (a range of detail size, direction and colour). The threshold is the step at which 75%
    of the answers are right.

    Every answer is saved at once. Run the same command again to resume, and 'vtlab analyze' when the session is
    complete.

    Example:
        vtlab run anna --observer anna --display lab.toml --procedure bayes
        vtlab run study --observers 20 --procedure bayes --subbands Y --browser
    """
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
    images: Annotated[list[Path], Argument(metavar="IMAGE...", help="The original images.")],
    observer: Observer = None,
    display: Display = None,
    table: Annotated[
        list[str] | None,
        Option(
            metavar="TABLE",
            help="Test vtlab's encoder with this table. May be repeated.  [default: liu2020]" + options.TABLES,
        ),
    ] = None,
    rule: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="How the thresholds decide which detail is kept. Repeat it to test several rules with each table.  "
            "[default: guarded]" + options.RULES,
        ),
    ] = None,
    decoded: Annotated[
        list[Path] | None,
        Option(
            metavar="FOLDER",
            help="Test the compressed or decoded images in this folder, each named like its original. May be repeated.",
        ),
    ] = None,
    layers: Annotated[
        str | None,
        Option(
            metavar="LAYERS",
            help="Show only the first quality layers of the JPEG 2000 files in --decoded." + options.LAYERS,
        ),
    ] = None,
    mode: Annotated[
        str | None, Option(metavar="NAME", help="How each trial is shown.  [default: 3afc]" + _MODES)
    ] = None,
    tolerance: Annotated[
        list[float] | None,
        Option(metavar="X", help="Let the encoder make X times as much error. May be repeated.  [default: 1]"),
    ] = None,
    find_tolerance: Annotated[
        bool,
        Option(
            "--find-tolerance",
            help="Search for the tolerance at which the observer gets 75% of the trials right, for each image.",
        ),
    ] = False,
    crops: Annotated[
        str | None,
        Option(
            metavar="WHERE",
            help="Where to cut the patches from each image.  [default: random; worst in a search]" + _CROPS,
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
            metavar="NAME",
            help="Search for the quality setting at which this codec's error becomes visible. Its options follow a "
            "colon, like avif:speed=4. May be repeated. Add --rule to include vtlab's encoder." + _CODECS,
        ),
    ] = None,
    ladder: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE.csv",
            help="Search among files that another encoder made at a series of settings. List them in a table with the "
            "columns image, setting and file. For files that are already decoded, add a column of bytes. May be "
            "repeated.",
        ),
    ] = None,
) -> None:
    """Test whether people can see the compression in your images.

    Each trial shows patches of an original and of its compressed version, and the observer picks the compressed one.
    You can test vtlab's encoder, other codecs, or files that you made yourself.

    Run the same command again to resume, and 'vtlab analyze' when the session is complete.

    Example:
        vtlab validate check a.png b.png --observer ben --display lab.toml
        vtlab validate search a.png --observer ben --browser --find-tolerance
    """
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
