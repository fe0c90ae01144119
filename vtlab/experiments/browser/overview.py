"""What the experimenter's page shows of each observer."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from vtlab.experiments.browser.messages import Message
from vtlab.experiments.browser.seat import Seat
from vtlab.experiments.sessions.sittings import EXACT, ScreenChecks

FindFlags = Callable[[Path], list[str]]
_AWAY_SECONDS = 60
_TRIALS_BETWEEN_REVIEWS = 10  # reading a log takes time from the observers


def _screen(checks: ScreenChecks | None) -> str:
    if not (checks and checks.resolution):
        return ""
    parts = [
        "{}×{}".format(*checks.resolution),
        checks.browser,
        None if checks.full_screen else "not full screen",
        checks.refresh_hz and f"{checks.refresh_hz:.0f} Hz",
        "pictures drawn exactly" if checks.read_back == EXACT else "drawing not checked",
        f"colour profile: {checks.colour_profile}",
        checks.pitch_mm and f"pixels of {checks.pitch_mm:.3f} mm",
        checks.blind_spot_cm and f"seated at about {checks.blind_spot_cm:.0f} cm",
    ]
    return ", ".join(str(part) for part in parts if part)


def _state(seat: Seat) -> str:
    if seat.is_finished:
        return "finished"
    if seat.last_heard and time.monotonic() < seat.last_heard + _AWAY_SECONDS:
        return "here now"
    return "away" if seat.progress and seat.progress.done else "not started"


class Overview:
    """It takes no seat's lock, so it never keeps an observer waiting."""

    def __init__(self, title: str, seats: Sequence[Seat], links: Mapping[str, str], find_flags: FindFlags) -> None:
        self._title, self._seats, self._links, self._find_flags = title, seats, links, find_flags
        self._reviews: dict[Seat, tuple[object, list[str]]] = {}
        self._lock = threading.Lock()

    def _flags(self, seat: Seat) -> list[str]:
        if not (seat.progress and seat.progress.done):
            return []
        stage = seat.progress.done // _TRIALS_BETWEEN_REVIEWS, seat.is_finished
        if seat not in self._reviews or self._reviews[seat][0] != stage:
            self._reviews[seat] = stage, self._find_flags(seat.folder)
        return self._reviews[seat][1]

    def __call__(self) -> Message:
        with self._lock:
            rows = [
                {
                    "observer": seat.setup.observer,
                    "url": self._links[seat.setup.observer],
                    "state": _state(seat),
                    "done": seat.progress.done if seat.progress else 0,
                    "total": seat.progress.total if seat.progress else 0,
                    "screen": _screen(seat.checks),
                    "flags": self._flags(seat),
                }
                for seat in self._seats
            ]
        return {"title": self._title, "observers": rows}
