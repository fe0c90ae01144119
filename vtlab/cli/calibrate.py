"""vtlab calibrate."""

from __future__ import annotations

import dataclasses
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from vtlab.cli import options, output
from vtlab.data.displays import Display, load_display, write_display
from vtlab.data.errors import InputError
from vtlab.data.protected import refuse_overwriting

_GEOMETRY = {
    "width_px": ("Screen width in pixels", int),
    "height_px": ("Screen height in pixels", int),
    "pitch_mm": ("Pixel pitch in mm (the picture's width over its pixels)", float),
    "distance_cm": ("Viewing distance in cm", float),
}


def _display(name: str, *sources: dict[str, Any]) -> Display:
    """Later sources win. What none gives is asked for, if someone is there to answer."""
    values = {key: value for source in sources for key, value in source.items() if value is not None}
    if (missing := [key for key in _GEOMETRY if key not in values]) and not sys.stdin.isatty():
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in missing)
        raise InputError(f"the screen's geometry is incomplete. Give {flags}, or --display with a file that has them.")
    values |= {key: typer.prompt(_GEOMETRY[key][0], type=_GEOMETRY[key][1]) for key in missing}
    if (
        missing
        and "ambient_lux" not in values
        and typer.confirm("Have you measured the light that falls on the screen?")
    ):
        values["ambient_lux"] = typer.prompt("Ambient light in lux", type=float)
    return Display(**{key: values.get(key) for key in (*_GEOMETRY, "ambient_lux")}, name=name)  # type: ignore[arg-type]


def calibrate(
    out: Annotated[Path, Option("-o", "--output", help="The display file to write. Its plot goes beside it.")],
    readings: Annotated[
        Path | None, Option(metavar="FILE", help="An ArgyllCMS .ti3, or a table of level and luminance.")
    ] = None,
    full_scale: Annotated[
        float | None, Option(min=1e-6, help="White's level in that table.  [default: 1 or 255]")
    ] = None,
    photometer: Annotated[
        str | None, Option(metavar="ls100|cs100a|pr655|colorcal", help="Read the ramp with it.")
    ] = None,
    port: Annotated[str | None, Option(help="The photometer's serial port, like COM3 or /dev/ttyUSB0.")] = None,
    monitor: Annotated[str | None, Option(metavar="NAME", help="Import a PsychoPy Monitor.")] = None,
    display: Annotated[str | None, Option(metavar="NAME|FILE", help="Take the geometry from this display.")] = None,
    width_px: Annotated[int | None, Option(help="The screen's width.")] = None,
    height_px: Annotated[int | None, Option(help="The screen's height.")] = None,
    pitch_mm: Annotated[float | None, Option(help="The size of a pixel.")] = None,
    distance: options.Distance = None,
    ambient_lux: Annotated[float | None, Option(help="The light that falls on the screen.")] = None,
    steps: Annotated[int, Option(min=4, max=256, help="Grey levels in the ramp; each primary gets half.")] = 17,
    screen: Annotated[int, Option(min=0, help="The screen that shows the ramp.")] = 0,
    allow_gamma_ramp: Annotated[
        bool, Option("--allow-gamma-ramp", help="Measure through a loaded gamma ramp.")
    ] = False,
) -> None:
    """Record a monitor's geometry and luminance response.

    Without --readings, --photometer or --monitor, it shows a ramp and you type in each reading.
    """
    if sum(source is not None for source in (readings, photometer, monitor)) > 1 or bool(photometer) != bool(port):
        raise InputError("give one of --readings, --monitor, or --photometer with --port.")
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: a display file is TOML. End its name in .toml.")
    refuse_overwriting(out, [readings] if readings else [])
    from vtlab.analysis.reports.document import save_figure
    from vtlab.analysis.reports.plots import response_figure
    from vtlab.experiments.calibration import instruments, ramp, response
    from vtlab.experiments.calibration.journal import Journal
    from vtlab.experiments.calibration.readings import read_readings
    from vtlab.experiments.calibration.saved_monitors import import_monitor

    imported, measured = import_monitor(monitor) if monitor else ({}, None)
    if readings:
        measured = read_readings(readings, full_scale)
    flags = {
        "width_px": width_px,
        "height_px": height_px,
        "pitch_mm": pitch_mm,
        "distance_cm": distance,
        "ambient_lux": ambient_lux,
    }
    result = _display(out.stem, imported, dataclasses.asdict(load_display(display)) if display else {}, flags)
    output.warn(result.warnings())
    journal = None if readings or monitor else Journal(out, steps, result, screen)
    if journal:
        if journal.notice:
            output.say(journal.notice)
        meter = instruments.open_photometer(photometer, port) if photometer and port else None
        measured = ramp.measure_ramp(result, screen, meter, journal, allow_gamma_ramp)
    warnings = ["the PsychoPy monitor has no luminance readings, so the display is uncalibrated"]
    if measured:
        try:
            result, warnings = response.calibrated(result, measured)
        except InputError as error:  # so that measuring again does not go on from these readings
            raise InputError(f"{journal.put_away() if journal else readings or monitor}: {error}") from error
        save_figure(response_figure(result), out.with_suffix(".png"))
    write_display(result, out)
    kept = journal.put_away() if journal else None
    output.warn(warnings + (["ambient light is not recorded; add --ambient-lux"] if result.ambient_lux is None else []))
    print(result.describe())
    if result.calibrated:
        print("gamma: " + ", ".join(f"{channel.channel} {channel.gamma:.2f}" for channel in result.response))
    print(f"Wrote {out}" + (f" and {out.with_suffix('.png')}" if result.calibrated else ""))
    if kept:
        print(f"The raw readings are in {kept}")
