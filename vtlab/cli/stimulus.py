"""vtlab stimulus."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from vtlab.cli import options, output
from vtlab.data.errors import InputError
from vtlab.data.subbands import REVERSIBLE, parse_subband, parse_subbands
from vtlab.data.tables import STANDARD_DEAD_ZONE


def stimulus(
    out: options.OutputFile,
    step: Annotated[float, Option(help="The quantizer step, in 8-bit code values.")],
    subband: Annotated[str | None, Option(help="Like Y:HL1. A sheet takes a list or a component.")] = None,
    chain: Annotated[str, Option(metavar=options.CHAINS, help="The transforms.")] = REVERSIBLE,
    variance: Annotated[float | None, Option(help="Of the coefficients.  [default: the published one]")] = None,
    seed: Annotated[int, Option(help="A trial's seed remakes its panel.")] = 0,
    xi: options.Xi = None,
    delta: options.Delta = None,
    sheet: Annotated[bool, Option("--sheet", help="Write a contrast-stretched sheet, by default of all 48.")] = False,
) -> None:
    """Write a 512×512 panel exactly as an observer sees it."""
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
