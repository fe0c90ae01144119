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

_PHOTOMETERS = """
ls100: Konica Minolta LS-100.
cs100a: Konica Minolta CS-100A.
pr655: Photo Research PR-655.
colorcal: Cambridge Research Systems ColorCAL."""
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
    out: Annotated[
        Path,
        Option(
            "-o",
            "--output",
            metavar="FILE.toml",
            help="The display file to write. A plot of the readings is saved beside it.",
        ),
    ],
    readings: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Use readings that you already have: an ArgyllCMS .ti3 file, or a table with the columns level and "
            "luminance.",
        ),
    ] = None,
    full_scale: Annotated[
        float | None,
        Option(metavar="LEVEL", help="The level that means white in that table.  [default: 1 or 255]", min=1e-6),
    ] = None,
    photometer: Annotated[
        str | None,
        Option(
            metavar="NAME", help="Take the readings automatically from this instrument. It needs --port." + _PHOTOMETERS
        ),
    ] = None,
    port: Annotated[
        str | None, Option(metavar="PORT", help="The photometer's serial port, like COM3 or /dev/ttyUSB0.")
    ] = None,
    monitor: Annotated[
        str | None, Option(metavar="NAME", help="Import a monitor that is saved in PsychoPy's Monitor Center.")
    ] = None,
    display: Annotated[
        str | None,
        Option(
            metavar="DISPLAY", help="Copy the screen's size and viewing distance from this display." + options.DISPLAYS
        ),
    ] = None,
    width_px: Annotated[int | None, Option(metavar="N", help="The screen's width in pixels.")] = None,
    height_px: Annotated[int | None, Option(metavar="N", help="The screen's height in pixels.")] = None,
    pitch_mm: Annotated[float | None, Option(metavar="MM", help="The width of one pixel, in millimetres.")] = None,
    distance: options.Distance = None,
    ambient_lux: Annotated[
        float | None, Option(metavar="LUX", help="The room light that falls on the screen, in lux.")
    ] = None,
    steps: Annotated[
        int,
        Option(
            metavar="N",
            help="How many grey levels to measure, from 4 to 256. Red, green and blue each get half as many.",
            min=4,
            max=256,
        ),
    ] = 17,
    screen: Annotated[int, Option(metavar="N", help="Which screen shows the patches, counting from 0.", min=0)] = 0,
    allow_gamma_ramp: Annotated[
        bool,
        Option(
            "--allow-gamma-ramp",
            help="Measure even if the graphics card is altering the levels, as night light and colour profiles make "
            "it do.",
        ),
    ] = False,
) -> None:
    """Record a monitor's size and brightness in a display file.

    vtlab shows a series of grey and coloured patches. You measure each with a photometer (a light meter), and type in
    the reading. To get the readings in another way, give --readings, --photometer or --monitor. Other commands take the
    finished file as --display.

    Example:
        vtlab calibrate -o lab.toml
        vtlab calibrate -o lab.toml --photometer ls100 --port COM3
    """
    if sum(source is not None for source in (readings, photometer, monitor)) > 1 or bool(photometer) != bool(port):
        raise InputError(
            "these options do not name one source of readings. Give one of --readings, --monitor, or --photometer "
            "with --port."
        )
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
