"""Photometers, through PsychoPy's drivers and around their faults."""

from __future__ import annotations

import abc
import contextlib
import re
import time
from collections.abc import Iterator
from typing import Any, ClassVar

from vtlab.data.errors import InputError, JobError, choose, import_extra
from vtlab.experiments.calibration.readings import HIGHEST_CD_M2, LOWEST_CD_M2


class _BadReply(Exception):
    """Its text says what the instrument did, and goes on from the instrument's name."""


class Photometer(abc.ABC):
    """Call it for one reading, in cd/m²."""

    needs_zero = False

    def __init__(self, driver: type, port: str) -> None:
        self.name, self.port = driver.__name__, port
        silent = InputError(
            f"{port}: no {self.name} answers there. Check the cable, the port's name and its remote mode."
        )
        try:
            self.device = self._connect(driver)
        except _BadReply as error:
            raise InputError(f"{port}: the {self.name} {error}. Check the port's name, and plug it in again.") from None
        except Exception as error:  # the drivers let serial and parsing errors through
            raise silent from error
        if not self.device.OK:
            raise silent

    def _connect(self, driver: type) -> Any:
        return driver(self.port)

    @abc.abstractmethod
    def _measure(self) -> float: ...

    @contextlib.contextmanager
    def _asking(self, remedy: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = error if isinstance(error, _BadReply) else f"failed ({error!r})"
            raise JobError(f"{self.port}: the {self.name} {cause}. {remedy}") from error

    def zero(self) -> None:
        """Take what the covered sensor sees as no light."""
        with self._asking("Cover its sensor well, and run the command again."):
            if not self.device.calibrateZero():
                raise _BadReply("still sees light after its zero calibration")
        self.needs_zero = False

    def __call__(self) -> float:
        with self._asking("Check it, and run the command again to go on; without --photometer you can type a reading."):
            if not LOWEST_CD_M2 <= (luminance := self._measure()) < HIGHEST_CD_M2:
                raise _BadReply(f"read {luminance:g} cd/m², so its zero or its range is wrong")
        return luminance


class _Minolta(Photometer):
    """The drivers take any reply that starts with OK for a reading, in whatever unit the instrument is set to."""

    # The LS-100 puts four letters before its number: the mode, the unit, the calibration and the correction.
    _REPLY = re.compile(
        r"(?P<status>OK\d\d),\s*(?:[A-Za-z](?P<unit>\S)[A-Za-z ]{0,3})?\s*(?P<value>[-+]?[\d.]+)(?:,|$)"
    )
    _SOUND = ("OK00", "OK11")  # the second puts only the chromaticity out of range, which is not used
    _FAULTS: ClassVar = {
        "OK12": "is over its range",
        "OK13": "is under its range",
        "ER10": "is over its range",
        "ER19": "is over its range",
        "ER30": "has a flat battery",
    }

    def _measure(self) -> float:
        text = self.device.sendMessage("MES").strip()
        if text[:4] in self._FAULTS:
            raise _BadReply(f"{self._FAULTS[text[:4]]} (status {text[:4]})")
        reply = self._REPLY.match(text)
        if not reply or reply["status"] not in self._SOUND:
            raise _BadReply(f"gave no reading, but replied '{text[:30]}'" if text else "did not answer")
        if reply["unit"] not in (None, "c", "C"):
            raise _BadReply(f"is set to foot-lamberts or per cent, and must be set to cd/m² (it replied '{text[:30]}')")
        return float(reply["value"])


class _ColorCal(Photometer):
    """The driver never notices the end of a reply, so it sits out every timeout; and it ignores a reply's status."""

    REPLY_SECONDS = 10
    _FIRST_FACTORY_ZEROED_BUILD = 877
    _REPLY = re.compile(rb"((?:OK|ER)\d\d[^\r\n>]*)[\r\n>]")

    def _connect(self, driver: type) -> Any:
        mended = type(
            driver.__name__, (driver,), {"sendMessage": lambda device, text, **_: self._ask(device.com, text)}
        )
        device = mended(self.port)
        self.needs_zero = int(device.firmBuild) < self._FIRST_FACTORY_ZEROED_BUILD
        return device

    def _ask(self, line: Any, message: str | bytes) -> str:
        command = message.decode() if isinstance(message, bytes) else message
        line.timeout = 0.1
        line.reset_input_buffer()
        line.write(f"{command}\n".encode())
        received, deadline = b"", time.monotonic() + self.REPLY_SECONDS
        while not (reply := self._REPLY.search(received)):
            if time.monotonic() > deadline:
                raise _BadReply(f"did not answer {command}")
            received += line.read(max(1, line.in_waiting))
        if not reply[1].startswith(b"OK00"):
            raise _BadReply(f"answered {command} with the status {reply[1][:4].decode()}")
        return reply[1].decode()

    def _measure(self) -> float:
        return float(self.device.getLum())


class _Pr655(Photometer):
    """The driver ignores the status of a measurement, and then fetches the one before it, in whatever units are set."""

    REPLY_SECONDS = 120  # a dark patch needs a long exposure, and another with the shutter closed
    _METRIC_UNITS, _MEASURE, _FETCH = "SU1", "M0", "D3"
    _LUMINANCE = 0  # the code of the quantity; other lenses measure others

    def _connect(self, driver: type) -> Any:
        device = driver(self.port)
        if device.OK:
            self._ask(device, self._METRIC_UNITS)
        return device

    def _ask(self, device: Any, command: str) -> list[str]:
        seconds = self.REPLY_SECONDS if command == self._MEASURE else 5
        if not (reply := device.sendMessage(command, timeout=seconds)).endswith("\n"):
            raise _BadReply(f"did not answer {command}")
        status, *values = reply.strip().split(",")
        if not re.fullmatch("0+", status):
            raise _BadReply(f"answered {command} with the error {status[:20]}, which its manual explains")
        return values

    def _measure(self) -> float:
        self._ask(self.device, self._MEASURE)
        quantity, luminance, *_ = self._ask(self.device, self._FETCH)
        if int(quantity) != self._LUMINANCE:
            raise _BadReply("is set up for an accessory that does not measure luminance")
        return float(luminance)


# PsychoPy's own search finds none of these. Its PR-650 driver calls time.clock, which Python no longer has.
PHOTOMETERS = {
    "ls100": ("psychopy_minolta.minolta", "LS100", _Minolta),
    "cs100a": ("psychopy_minolta.minolta", "CS100A", _Minolta),
    "pr655": ("psychopy_photoresearch.pr", "PR655", _Pr655),
    "colorcal": ("psychopy_crs.colorcal", "ColorCAL", _ColorCal),
}


def open_photometer(model: str, port: str) -> Photometer:
    module, name, kind = PHOTOMETERS[choose(model, PHOTOMETERS, "photometer")]
    driver = getattr(import_extra(module, "lab", "a photometer"), name)
    logging = import_extra("psychopy.logging", "lab", "a photometer")
    logging.console.setLevel(logging.CRITICAL)  # our own message says it
    return kind(driver, port)
