"""A monitor, the observer's distance from it, and what was measured of its light."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from vtlab.data.errors import InputError
from vtlab.data.files import naming, write_atomically
from vtlab.data.settings import build, check_range, read_toml
from vtlab.data.text import possible_dates

DISPLAY_VERSION = 1
SAME_PPD = 0.02  # viewing conditions within this share of each other count as the same
# Past these, a display file more likely has a slip in its units than describes anyone's viewing.
_MOST_LIKELY_PPD = 200
_LEAST_LIKELY_PPD = 8
_LEAST_LIKELY_DISTANCE_CM = 15


@dataclass(frozen=True)
class LuminanceResponse:
    """One channel's luminance at code values from 0 to 255, and the exponent fitted to it."""

    channel: str
    levels: tuple[float, ...]
    luminance_cd_m2: tuple[float, ...]
    gamma: float

    def __post_init__(self) -> None:
        if len(self.levels) != len(self.luminance_cd_m2):
            raise InputError("'levels' and 'luminance_cd_m2' differ in length. Calibrate again.")


@dataclass(frozen=True)
class Display:
    """Viewing conditions. The first four keys suffice; `vtlab calibrate` measures the rest."""

    width_px: int
    height_px: int
    pitch_mm: float
    distance_cm: float
    name: str = "display"
    white_cd_m2: float | None = None
    black_cd_m2: float | None = None
    ambient_lux: float | None = None
    calibrated_on: str | None = None
    response: tuple[LuminanceResponse, ...] = ()

    def __post_init__(self) -> None:
        check_range("width_px", self.width_px, 1, 32768)
        check_range("height_px", self.height_px, 1, 32768)
        check_range("pitch_mm", self.pitch_mm, 0.001, 100)
        check_range("distance_cm", self.distance_cm, 1, 10000)
        check_range("white_cd_m2", self.white_cd_m2, 0.001)
        check_range("black_cd_m2", self.black_cd_m2, 0)
        check_range("ambient_lux", self.ambient_lux, 0)
        try:
            self.calibration_age_days()
        except ValueError:
            raise InputError(f"'calibrated_on' is '{self.calibrated_on}'. Write it like 2026-03-31.") from None

    @property
    def ppd(self) -> float:
        """Pixels per degree of visual angle, at the centre of the screen."""
        return 2 * self.distance_cm * 10 * math.tan(math.radians(0.5)) / self.pitch_mm

    @property
    def is_self_measured(self) -> bool:
        return self.name == OWN_SCREENS.name

    @property
    def calibrated(self) -> bool:
        return bool(self.response)

    def calibration_age_days(self) -> int | None:
        if self.calibrated_on is None:
            return None
        return (datetime.date.today() - datetime.date.fromisoformat(self.calibrated_on[:10])).days

    def warnings(self) -> list[str]:
        if _LEAST_LIKELY_PPD <= self.ppd <= _MOST_LIKELY_PPD and self.distance_cm >= _LEAST_LIKELY_DISTANCE_CM:
            return []
        return [
            f"a distance of {self.distance_cm:g} cm from pixels of {self.pitch_mm:g} mm is implausible: it gives "
            f"{self.ppd:.0f} pixels per degree, where 30 to 100 is usual. Check that the distance is in centimetres "
            "and the pitch in millimetres"
        ]

    def describe(self) -> str:
        """The viewing conditions in one quotable line."""
        if self.is_self_measured:
            return f"{self.name}, uncalibrated, from a distance chosen to give {self.ppd:.1f} pixels per degree"
        parts = [
            f"{self.width_px}×{self.height_px} pixels of {self.pitch_mm:g} mm at {self.distance_cm:g} cm "
            f"({self.ppd:.1f} pixels per degree)"
        ]
        if self.white_cd_m2 is not None:
            parts.append(f"white {self.white_cd_m2:.4g} cd/m²")
        if self.black_cd_m2 is not None:
            parts.append(f"black {self.black_cd_m2:.3g} cd/m²")
        if self.ambient_lux is not None:
            parts.append(f"ambient {self.ambient_lux:g} lux")
        parts.append(f"calibrated {self.calibrated_on or ''}".strip() if self.calibrated else "uncalibrated")
        return f"{self.name}: {', '.join(parts)}"


# The monitor of Liu et al. 2020, section 4.1.
PAPER_DISPLAY = Display(3840, 2160, 0.1845, 60.0, name="asus-pa328q", white_cd_m2=350.0)
# It stands for any screen whose observer sits so as to get the paper's pixels per degree.
OWN_SCREENS = Display(3840, 2160, 0.1845, 60.0, name="each observer's own screen")


def is_other_viewing(stated_ppd: float | None, ppd: float) -> bool:
    """Whether a table is for other pixels per degree. One that states none is taken as it stands."""
    return bool(stated_ppd and abs(stated_ppd / ppd - 1) > SAME_PPD)


def _iso_date(written: str) -> str:
    """An ISO date stays as it is written, since sessions have stored it so."""
    with contextlib.suppress(ValueError):
        datetime.date.fromisoformat(written[:10])
        return written
    dates = [date.isoformat() for date in possible_dates(written)]
    if len(dates) > 1:
        raise InputError(f"'calibrated_on' is '{written}', which could be two days. Write {' or '.join(dates)}.")
    return dates[0] if dates else written


def load_display(display: str | Path | Display, distance_cm: float | None = None) -> Display:
    """A built-in display (`asus-pa328q`) or a TOML file, optionally at another distance.

    >>> round(load_display("asus-pa328q").ppd, 1)
    56.8
    """
    if isinstance(display, Display):
        found = display
    elif str(display).lower() == PAPER_DISPLAY.name:
        found = PAPER_DISPLAY
    elif not Path(display).exists():
        raise InputError(f"{display}: no such display file. Name one, or the built-in {PAPER_DISPLAY.name}.")
    else:
        path = Path(display)
        with naming(path):
            values = read_toml(path, "display", DISPLAY_VERSION)
            if isinstance(values.get("calibrated_on"), str):
                values["calibrated_on"] = _iso_date(values["calibrated_on"])
            found = build(Display, {"name": path.stem, **values})
    return found if distance_cm is None else dataclasses.replace(found, distance_cm=distance_cm)


def display_for(
    display: str | Path | Display | None, distance_cm: float | None, table_ppds: Iterable[float | None]
) -> Display:
    """A distance alone means the paper's monitor, which holds only for tables that were measured there."""
    if display is None and any(ppd and abs(ppd / PAPER_DISPLAY.ppd - 1) > 0.01 for ppd in table_ppds):
        raise InputError(
            "the table is not from the built-in monitor, so vtlab needs the size of the pixels as well as the "
            "distance. Add --display."
        )
    return load_display(display or PAPER_DISPLAY, distance_cm)


def write_display(display: Display, path: Path) -> None:
    import tomli_w

    values = {key: value for key, value in dataclasses.asdict(display).items() if value not in (None, ())}
    write_atomically(path, tomli_w.dumps({"version": DISPLAY_VERSION, **values}))
