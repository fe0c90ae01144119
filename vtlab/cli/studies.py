"""vtlab study."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from vtlab.cli import output
from vtlab.cli.options import Distance, Figures, OutputFolder, figure_format
from vtlab.data.displays import PAPER_DISPLAY, load_display
from vtlab.data.table_files import load_table

if TYPE_CHECKING:
    from vtlab.analysis.studies.common import Study

commands = typer.Typer(help="Rerun a paper's experiment on your images.", no_args_is_help=True, rich_markup_mode=None)

Images = Annotated[list[Path], Argument(metavar="IMAGE", help="Colour or grey images.")]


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
    table: Annotated[list[str] | None, Option(help="Your table for a chain; may be given for each.")] = None,
    jod: Annotated[bool, Option("--jod", help="Add ColorVideoVDP's prediction (the cvvdp extra).")] = False,
    display: Annotated[str, Option(metavar="NAME|FILE", help="The display for --jod.")] = PAPER_DISPLAY.name,
    figures: Figures = None,
) -> None:
    """Liu et al.: the bits that the reversible chain costs."""
    from vtlab.analysis.studies.penalty import run

    with _study(images, out, figures) as study:
        run(study, [load_table(name) for name in table or []], load_display(display) if jod else None)


@commands.command()
def dead_zone(images: Images, out: OutputFolder, figures: Figures = None) -> None:
    """Martínez-Rach et al.: the best dead zone."""
    from vtlab.analysis.studies.dead_zone import run

    with _study(images, out, figures) as study:
        run(study)


@commands.command()
def non_uniform(
    images: Images,
    out: OutputFolder,
    kappa: Annotated[float, Option(help="Deviations from each mean to the next boundary.")] = 1.0,
    figures: Figures = None,
) -> None:
    """Srivastava and Panigrahi: bins that follow the data."""
    from vtlab.analysis.studies.non_uniform import run

    with _study(images, out, figures) as study:
        run(study, kappa)


@commands.command()
def forward_adaptive(images: Images, out: OutputFolder, figures: Figures = None) -> None:
    """Savic et al.: an adaptive block quantizer."""
    from vtlab.analysis.studies.forward_adaptive import run

    with _study(images, out, figures) as study:
        run(study)


@commands.command()
def ciwam(
    images: Images,
    out: OutputFolder,
    display: Annotated[
        str | None, Option(metavar="NAME|FILE", help="[default: the paper's 19-inch monitor at 50 cm]")
    ] = None,
    distance: Distance = None,
    figures: Figures = None,
) -> None:
    """Moreno et al.: a perceptual pre-quantizer."""
    from vtlab.analysis.studies.ciwam import PAPER_MONITOR, run

    with _study(images, out, figures) as study:
        viewing = load_display(display or PAPER_MONITOR, distance)
        output.warn(viewing.warnings())
        run(study, viewing)
