"""Trying a lab's computer as a session would use it, and going on past whatever fails."""

from __future__ import annotations

import contextlib
import platform
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

from vtlab.data.displays import Display
from vtlab.data.errors import InputError, InputWarning
from vtlab.experiments.screen import checks, install
from vtlab.experiments.screen.lettering import choose_lettering
from vtlab.experiments.screen.window import Stopped, Window, key_names, open_window
from vtlab.experiments.sessions import keys
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.setup import FLICKER, THREE_PANELS
from vtlab.experiments.sessions.sittings import JUDGED_UNEVEN, PATTERN_SHOWN, RAMP_UNCHANGED, RAMP_UNREADABLE
from vtlab.experiments.sessions.wording import PIXEL_PATTERN_QUESTION, UNEVEN_PATTERN, Wording
from vtlab.stimuli.panels import PanelRow

PASSED, WARNING, FAILED, NOT_TRIED = "passed", "warning", "failed", "not tried"
PATIENCE_SECONDS = 20.0
_POLL_SECONDS = 0.005

Outcome = tuple[str, str]


class Finding(NamedTuple):
    """`detail` says what was found, and what to do unless it passed."""

    check: str
    status: str
    detail: str


def is_ready(findings: list[Finding]) -> bool:
    return all(finding.status in (PASSED, WARNING) for finding in findings)


def is_for_flicker_only(protocol: Protocol) -> bool:
    """Every other experiment has three panels."""
    return len(protocol.answer_keys) == 2


class _Computer:
    """Each check returns its outcome, or raises the refusal that a session would get."""

    def __init__(self, display: Display, protocol: Protocol) -> None:
        self.display, self.protocol = display, protocol
        self.presentation = FLICKER if is_for_flicker_only(protocol) else THREE_PANELS
        self.panels = self.presentation.panels
        self.window: Window | None = None
        self.row: PanelRow | None = None

    def install(self) -> Outcome:
        if mixed := install.mixed_install():
            return FAILED, mixed
        install.require_psychopy()
        versions = "".join(f"{name} {version}, " for name, version in install.psychopy_versions().items())
        return PASSED, f"{versions}Python {platform.python_version()}, {platform.system()}"

    def texts(self) -> Outcome:
        wording = Wording(self.protocol, self.display, self.presentation, "panels")
        font = choose_lettering(wording.all_texts(), self.protocol.font).font
        return PASSED, f"{font.name} has every character"

    def screen(self, stack: contextlib.ExitStack) -> Outcome:
        protocol, size_px = self.protocol, (self.display.width_px, self.display.height_px)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # of the install, which has its own line
            window = stack.enter_context(open_window(protocol.screen, protocol.surround, size_px))
        self.window = window
        self.row = PanelRow(window.width_px, window.height_px, self.panels, protocol.gap, protocol.surround)
        checks.check_size(window, self.display)
        retina = ", in Retina pixels" * (window.pixels_per_point != 1)
        return PASSED, f"screen {protocol.screen} is {window.width_px}×{window.height_px}{retina}"

    def read_back(self, window: Window, row: PanelRow) -> Outcome:
        checks.check_read_back(window, row)
        return PASSED, "every pixel of a test frame came back as it was drawn"

    def ramp(self, window: Window) -> Outcome:
        found = checks.check_gamma_ramp(window, self.protocol.allow_gamma_ramp)
        if found == RAMP_UNCHANGED:
            return PASSED, "the graphics card leaves all 256 code values as they are"
        if found == RAMP_UNREADABLE:
            return (
                WARNING,
                "the gamma ramp cannot be read. Make sure that night light and colour-profile loaders are off.",
            )
        return WARNING, f"the gamma ramp {found}, which the protocol allows. Calibrate with it loaded."

    def refresh(self, window: Window) -> Outcome:
        refresh_hz, keeps_time = checks.measure_refresh(window)
        if keeps_time:
            return PASSED, f"{refresh_hz:.2f} Hz, and frames keep time with it"
        return WARNING, "frames do not keep time with the screen, which flicker needs. Turn on vsync in the driver."

    def pixel_pattern(self, window: Window, row: PanelRow) -> Outcome:
        try:
            verdict = checks.judge_pixel_pattern(window, row, PIXEL_PATTERN_QUESTION, PATIENCE_SECONDS)
        except Stopped:
            verdict = PATTERN_SHOWN
        if verdict == JUDGED_UNEVEN:
            return FAILED, UNEVEN_PATTERN
        if verdict == PATTERN_SHOWN:
            return NOT_TRIED, "nobody judged the one-pixel pattern. Run this again, look closely, and type Y or N."
        return PASSED, "the one-pixel pattern was judged even"

    def keys(self, window: Window) -> Outcome:
        checks.check_keyboard(window)
        answers = [key for key in keys.answer_keys(self.protocol, self.panels) if self._is_asked(key)]
        wanted = list(dict.fromkeys([*answers, self.protocol.continue_key, "escape"]))
        pressed = _collect_keys(window, wanted)
        others = ", ".join(f"'{key}'" for key in pressed if key not in wanted)
        try:
            keys.check_key_names(self.protocol, key_names())
        except InputError as error:
            return FAILED, f"{error}{f' These arrived: {others}.' if others else ''}"
        missing = ", ".join(keys.label(key) for key in wanted if key not in pressed)
        if not missing:
            return PASSED, f"{', '.join(map(keys.label, wanted))} arrived"
        if not pressed:
            return NOT_TRIED, "no key arrived. Run this again, click the window, and press each key that it lists."
        return FAILED, (
            f"{missing} did not arrive{f', but {others} did' if others else ''}. Press each before Escape, "
            "or name the keys that you have as 'answer_keys' in the protocol."
        )

    def _is_asked(self, key: str) -> bool:
        """Many keyboards have no keypad."""
        return key in self.protocol.answer_keys or not key.startswith(keys.KEYPAD)


def _collect_keys(window: Window, wanted: list[str]) -> list[str]:
    """The keys that are pressed until Escape, or until no new one has come for a while."""
    pressed: list[str] = []
    window.presses()
    while "escape" not in pressed:
        waiting = ",  ".join(keys.label(key) for key in wanted if key not in pressed)
        arrived = ",  ".join(pressed) or "none yet"
        window.draw_text(f"Press each of these keys, and Escape last:\n{waiting}\n\nArrived, by name:\n{arrived}")
        until, count = window.flip() + PATIENCE_SECONDS, len(pressed)
        while len(pressed) == count:
            if window.now() > until:
                return pressed
            time.sleep(_POLL_SECONDS)
            window.repaint()
            pressed = list(dict.fromkeys([*pressed, *(press.key for press in window.presses() if press.key)]))
    return pressed


def check_computer(display: Display, protocol: Protocol) -> list[Finding]:
    """One finding for each check, whether or not it could be tried. Nothing is stored."""
    computer, outcomes = _Computer(display, protocol), dict[str, Outcome]()

    def attempt(check: Callable[..., Outcome], *needs: object) -> None:
        if any(need is None for need in needs):
            outcomes[check.__name__] = (
                NOT_TRIED,
                "this check needs the screen. Fix what failed above, and run it again.",
            )
            return
        try:
            outcomes[check.__name__] = check(*needs)
        except InputError as error:
            outcomes[check.__name__] = FAILED, str(error)

    with contextlib.ExitStack() as stack:
        attempt(computer.install)
        attempt(computer.texts)
        attempt(computer.screen, stack)
        attempt(computer.read_back, computer.window, computer.row)
        attempt(computer.ramp, computer.window)
        attempt(computer.refresh, computer.window)
        attempt(computer.pixel_pattern, computer.window, computer.row)
        attempt(computer.keys, computer.window)
    return [Finding(check, *outcome) for check, outcome in outcomes.items()]
