"""vtlab study."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from vtlab.cli import output
from vtlab.cli.options import DISPLAYS, Distance, Figures, OutputFolder, figure_format
from vtlab.data.displays import PAPER_DISPLAY, load_display
from vtlab.data.table_files import load_table

if TYPE_CHECKING:
    from vtlab.analysis.studies.common import Study

commands = typer.Typer(
    help="""Rerun a paper's experiment on your images.

    Each study compresses your images in several ways, and writes results.csv, report.html and the decoded images. You
    need no observer, because quality is computed.

    Example:
        vtlab study dead-zone photo.png -o dead-zone
    """,
    no_args_is_help=True,
    rich_markup_mode=None,
)

Images = Annotated[
    list[Path], Argument(metavar="IMAGE...", help="Colour or grey images, at least 32 pixels wide and high.")
]


@contextlib.contextmanager
def _study(images: list[Path], out: Path, figures: str | None) -> Iterator[Study]:
    from vtlab.analysis.studies.common import Study

    output.announce_compiling()
    with output.progress("Images") as advance:
        yield Study(images, out, figure_format(figures), advance)
    print(f"Wrote {out / 'results.csv'}, {out / 'report.html'} and the decoded images under {out / 'images'}")


@commands.command()
def penalty(
    images: Images,
    out: OutputFolder,
    table: Annotated[
        list[str] | None,
        Option(
            metavar="TABLE",
            help="Use your own table in place of the built-in one for the same wavelet. May be repeated.",
        ),
    ] = None,
    jod: Annotated[
        bool,
        Option("--jod", help="Also score the quality with the ColorVideoVDP model. It needs vtlab's 'cvvdp' extra."),
    ] = False,
    display: Annotated[
        str, Option(metavar="DISPLAY", help="The display that --jod assumes." + DISPLAYS)
    ] = PAPER_DISPLAY.name,
    figures: Figures = None,
) -> None:
    """Measure the extra bits of the reversible wavelet.

    This follows Liu et al. 2020. It encodes each image at its thresholds with the reversible 5/3 wavelet and with the
    irreversible ones, and compares the sizes.

    Example:
        vtlab study penalty a.png b.png -o penalty
    """
    from vtlab.analysis.studies.penalty import run

    with _study(images, out, figures) as study:
        run(study, [load_table(name) for name in table or []], load_display(display) if jod else None)


@commands.command()
def dead_zone(images: Images, out: OutputFolder, figures: Figures = None) -> None:
    """Find the best width for the quantizer's dead zone.

    This follows Martínez-Rach et al. The dead zone is the range of small values that become zero. The study searches
    for the width that needs the fewest bits at equal quality.

    Example:
        vtlab study dead-zone photo.png -o dead-zone
    """
    from vtlab.analysis.studies.dead_zone import run

    with _study(images, out, figures) as study:
        run(study)


@commands.command()
def non_uniform(
    images: Images,
    out: OutputFolder,
    kappa: Annotated[
        float,
        Option(
            metavar="X", help="How many standard deviations lie between each mean and the next boundary between steps."
        ),
    ] = 1.0,
    figures: Figures = None,
) -> None:
    """Test a quantizer whose steps follow the data.

    This follows Srivastava and Panigrahi. It sets uneven steps from the mean and standard deviation of the wavelet
    coefficients, and compares them with even steps.

    Example:
        vtlab study non-uniform photo.png -o non-uniform
    """
    from vtlab.analysis.studies.non_uniform import run

    with _study(images, out, figures) as study:
        run(study, kappa)


@commands.command()
def forward_adaptive(images: Images, out: OutputFolder, figures: Figures = None) -> None:
    """Test a quantizer that adapts to each block of pixels.

    This follows Savic et al. It scales the quantizer to each small block of the image, and reports the size and quality
    that result.

    Example:
        vtlab study forward-adaptive photo.png -o forward-adaptive
    """
    from vtlab.analysis.studies.forward_adaptive import run

    with _study(images, out, figures) as study:
        run(study)


@commands.command()
def ciwam(
    images: Images,
    out: OutputFolder,
    display: Annotated[
        str | None,
        Option(
            metavar="DISPLAY",
            help="The display that the model assumes.  [default: the paper's 19-inch monitor at 50 cm]" + DISPLAYS,
        ),
    ] = None,
    distance: Distance = None,
    figures: Figures = None,
) -> None:
    """Test removing detail with a model of vision.

    This follows Moreno et al. Before an image is compressed, the CIWaM model weakens the detail that it predicts to be
    invisible at the viewing distance.

    Example:
        vtlab study ciwam photo.png -o ciwam --display lab.toml
    """
    from vtlab.analysis.studies.ciwam import PAPER_MONITOR, run

    with _study(images, out, figures) as study:
        viewing = load_display(display or PAPER_MONITOR, distance)
        output.warn(viewing.warnings())
        run(study, viewing)
