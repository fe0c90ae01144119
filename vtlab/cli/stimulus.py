"""vtlab stimulus."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from vtlab.cli import options, output
from vtlab.data.errors import InputError
from vtlab.data.subbands import REVERSIBLE, parse_subband, parse_subbands
from vtlab.data.tables import STANDARD_DEAD_ZONE


def stimulus(
    out: options.OutputImage,
    step: Annotated[
        float,
        Option(
            metavar="STEP",
            help="The quantizer step, on the scale of pixel values (0 to 255). A larger step makes a larger error.",
        ),
    ],
    subband: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The subband, like Y:HL1. With --sheet you can also give a list, or just Y, Cb or Cr."
        ),
    ] = None,
    chain: Annotated[
        str, Option(metavar="NAME", help="The colour and wavelet transforms to use." + options.CHAINS)
    ] = REVERSIBLE,
    variance: Annotated[
        float | None,
        Option(
            metavar="X",
            help="The variance of the random wavelet coefficients that are quantized.  [default: the published one]",
        ),
    ] = None,
    seed: Annotated[
        int,
        Option(
            metavar="N",
            help="The seed of the random pattern. Give a seed from trials.csv to remake that trial's panel.",
        ),
    ] = 0,
    xi: options.Xi = None,
    delta: options.Delta = None,
    sheet: Annotated[
        bool,
        Option(
            "--sheet",
            help="Draw several subbands side by side, with their contrast raised. Without --subband, it draws all 48.",
        ),
    ] = False,
) -> None:
    """Save a test pattern exactly as an observer sees it.

    The pattern is a grey panel of 512×512 pixels. It holds the error that one quantizer step causes in one subband.

    A subband's name, like Y:HL1, has three parts. Y is brightness, and Cb and Cr are colour. HL is vertical detail, LH
    horizontal and HH diagonal. The level runs from 1 (finest) to 5 (coarsest). LL5 is the smooth remainder.

    Example:
        vtlab stimulus --subband Y:HL3 --step 16 -o panel.png
        vtlab stimulus --sheet --subband Y --step 16 -o sheet.png
    """
    if subband is None and not sheet:
        raise InputError("no subband was named. Add one, like --subband Y:HL1, or --sheet.")
    subbands = parse_subbands(subband) if sheet else [parse_subband(subband or "")]
    from vtlab.data.images.write import write_pixels
    from vtlab.stimuli import patterns
    from vtlab.stimuli.sheet import contact_sheet

    output.announce_compiling()
    dead_zone = options.dead_zone(xi, delta) or STANDARD_DEAD_ZONE
    panels = {
        s: patterns.stimulus(s, step, chain=chain, variance=variance, seed=seed, dead_zone=dead_zone) for s in subbands
    }
    write_pixels(contact_sheet(panels) if sheet else panels[subbands[0]], out)
    print(f"Wrote {out}")
