"""vtlab check."""

from __future__ import annotations

import textwrap
from typing import Annotated

import typer
from typer import Option

from vtlab.cli import options, output, sessions
from vtlab.data.displays import load_display

_DETAIL_WIDTH = 84


def check(
    display: Annotated[
        str, Option(metavar="DISPLAY", help="The display that your sessions will use." + options.DISPLAYS)
    ],
    protocol: sessions.Protocol = None,
    as_json: options.AsJson = False,
) -> None:
    """Check that this computer can run a session.

    This tests the installation, the screen and the keyboard. It takes a minute: you look at one test pattern, and press
    each answer key.

    Example:
        vtlab check --display lab.toml
    """
    from vtlab.experiments.screen.computer_check import WARNING, check_computer, is_for_flicker_only, is_ready
    from vtlab.experiments.sessions.protocol_file import Protocol, load_protocol

    viewing, settings = load_display(display), load_protocol(protocol or Protocol())
    output.warn(viewing.warnings())
    findings = check_computer(viewing, settings)
    ready, flicker_only = is_ready(findings), is_for_flicker_only(settings)
    if as_json:
        output.print_json(
            {"ready": ready, "flicker_only": flicker_only, "checks": [finding._asdict() for finding in findings]}
        )
    else:
        for name, status, detail in findings:
            start = f"{status:<11}{name.replace('_', ' '):<15}"
            lines = textwrap.wrap(
                output.printable(detail), _DETAIL_WIDTH, break_long_words=False, break_on_hyphens=False
            )
            print(start + ("\n" + " " * len(start)).join(lines))
        warned = " Read the warnings first." * any(finding.status == WARNING for finding in findings)
        session = "A flicker session" if flicker_only else "A session"
        print(
            f"{session} can run on this computer.{warned}"
            if ready
            else "This computer is not ready yet. Follow the advice above, and run the check again."
        )
        if flicker_only:
            print("The protocol names two answer keys, so only flicker was checked. Any other session needs three.")
    if not ready:
        raise typer.Exit(1)
