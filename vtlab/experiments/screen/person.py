"""Showing a session's steps to a person in the PsychoPy window, and taking their replies."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator

import numpy as np

from vtlab.data.errors import InputError
from vtlab.experiments.screen import checks
from vtlab.experiments.screen.lettering import choose_lettering
from vtlab.experiments.screen.typed_entry import wait_for_letter
from vtlab.experiments.screen.window import Press, Stopped, Window, key_names, open_window
from vtlab.experiments.sessions import keys
from vtlab.experiments.sessions.records import Answer
from vtlab.experiments.sessions.session import Session
from vtlab.experiments.sessions.setup import Setup
from vtlab.experiments.sessions.sittings import JUDGED_EVEN, JUDGED_UNEVEN, ScreenChecks
from vtlab.experiments.sessions.steps import (
    Farewell,
    Feedback,
    Instructions,
    Interruption,
    Notice,
    PixelPattern,
    Progress,
    Reply,
    Step,
)
from vtlab.experiments.sessions.trials import Trial
from vtlab.experiments.sessions.wording import UNEVEN_PATTERN, Wording
from vtlab.stimuli.panels import PANEL_PX, PanelRow, flat_panel

_POLL_SECONDS = 0.002
_FEEDBACK_SECONDS = 0.6
_FAREWELL_SECONDS = 2.0
_SHOWN, _OTHER_PHASE, _FLAT, _PROMPT = range(4)  # the window's slots for images
_CAPTION_GAP_PX = 24


class _LostFocus(Exception):
    """Another window came in front during a trial."""


class Person:
    """Whatever waits for a key raises `Stopped` on Escape."""

    def __init__(self, window: Window, setup: Setup, row: PanelRow, wording: Wording) -> None:
        self.window = window
        self.setup = setup
        self.row = row
        self.wording = wording
        protocol = setup.protocol
        self.checks = checks.check_screen(window, setup.display, row, protocol.screen, protocol.allow_gamma_ramp)
        self._answer_keys = keys.answer_keys(protocol, row.count)
        self._caption_top_px = row.top_px + PANEL_PX + _CAPTION_GAP_PX
        checks.draw_exactly(window, row, _FLAT, row.strip([flat_panel(setup.blank_grey)] * row.count))
        window.load_text(_PROMPT, wording["prompt"], top_px=self._caption_top_px)
        window.clear()
        self._blank_since = self.window.now()
        self._escaped = False
        self._focus_losses = 0

    def reply_to(self, step: Step) -> Reply:
        match step.page:
            case PixelPattern():
                return self._require_verdict_on_pattern()
            case Instructions():
                return self._instruct(step.progress)
            case Trial() as trial:
                try:
                    return self._answer(trial, step.progress)
                except _LostFocus:
                    return Interruption()
            case Notice(name):
                self._pause(name, step.progress)
            case Feedback(correct):
                self._feedback(correct)
            case Farewell():
                self.window.draw_text(self.wording["farewell"])
                self._wait_to_go_on(_FAREWELL_SECONDS)
        return None

    def _presses(self, since: float) -> Iterator[Press]:
        """Escape counts whenever it was pressed, but an answer given before it is handed over first."""
        presses = self.window.presses()
        already_escaped = self._escaped
        escape_at = min((press.seconds for press in presses if press.key == "escape"), default=math.inf)
        self._escaped |= escape_at < math.inf
        if not already_escaped:
            yield from (press for press in presses if since <= press.seconds < escape_at)
        if self._escaped:
            raise Stopped

    def _wait_to_go_on(self, seconds: float = math.inf) -> None:
        """Show what was drawn until the key that goes on is pressed."""
        shown = self.window.flip()
        while self.window.now() < shown + seconds:
            if any(press.key == self.setup.protocol.continue_key for press in self._presses(shown)):
                return
            self.window.repaint()
            time.sleep(_POLL_SECONDS)

    def _draw_blank(self) -> None:
        if self.setup.protocol.grey_blank:
            self.window.draw_image(_FLAT)

    def _start_blank(self) -> None:
        self._draw_blank()
        self._blank_since = self.window.flip()

    def _judge_pixel_pattern(self) -> None:
        self.checks.pixel_pattern = checks.judge_pixel_pattern(self.window, self.row, self.wording["pixel_pattern"])

    def _require_verdict_on_pattern(self) -> ScreenChecks:
        while self.checks.pixel_pattern not in (JUDGED_EVEN, JUDGED_UNEVEN):
            self._judge_pixel_pattern()
        return self.checks

    def _instruct(self, progress: Progress) -> ScreenChecks:
        """The operator may look at the one-pixel pattern from here."""
        continue_key = self.setup.protocol.continue_key
        while self.checks.pixel_pattern != JUDGED_UNEVEN:
            self.window.draw_text(self.wording.instructions(progress))
            self.window.draw_text(self.wording["operator"], footnote=True)
            if wait_for_letter(self.window, keys.pattern_letter(self.setup.protocol), continue_key) == continue_key:
                self._start_blank()
                break
            self._judge_pixel_pattern()
        return self.checks

    def _pause(self, notice: str, progress: Progress) -> None:
        self.window.clear()  # an interruption can leave a trial drawn and not yet shown
        self.window.draw_text(self.wording.notice(notice, progress))
        self._wait_to_go_on()
        self._start_blank()

    def _feedback(self, correct: bool) -> None:
        self._draw_blank()
        top_px = self._caption_top_px if self.setup.protocol.grey_blank else None
        self.window.draw_text(self.wording["correct" if correct else "wrong"], top_px=top_px)
        self._wait_to_go_on(min(_FEEDBACK_SECONDS, 2 * self.setup.protocol.blank_seconds))
        self._start_blank()

    def _choice(self, onset: float) -> tuple[int, float] | None:
        """The first answer made since the panels appeared, and its time, if the window stayed in front."""
        choices = (
            (self.row.panel_at(*press.point) if press.point else self._answer_keys.get(press.key or ""), press.seconds)
            for press in self._presses(onset)
        )
        choice = next(((panel, seconds) for panel, seconds in choices if panel), None)
        if self.window.focus.losses > self._focus_losses or not self.window.focus.in_front:
            raise _LostFocus
        return choice

    def _wait_for_choice(self, onset: float, until: float) -> tuple[int, float] | None:
        while (choice := self._choice(onset)) is None and self.window.now() < until:
            time.sleep(_POLL_SECONDS)
        return choice

    def _flicker(self, onset: float, until: float) -> tuple[tuple[int, float] | None, int, int]:
        """Alternate by counting frames. Returns the choice, the frames shown and the frames dropped."""
        refresh_hz = self.checks.refresh_hz or checks.ASSUMED_REFRESH_HZ
        period = 1 / refresh_hz
        phase_frames = self.setup.protocol.flicker_phase_frames(refresh_hz)
        frames, dropped = 1, 0
        last = onset
        while (choice := self._choice(onset)) is None and last + 1.5 * period < until:
            self.window.draw_image(_OTHER_PHASE if frames // phase_frames % 2 else _SHOWN)
            if not self.checks.vsync:
                time.sleep(max(0, onset + (frames + dropped) * period - self.window.now()))
            now = self.window.flip()
            frames += 1
            dropped += max(0, round((now - last) / period) - 1)
            last = now
        return choice, frames, dropped

    def _prepare(self, trial: Trial, progress: Progress) -> None:
        """Use the blank to make the frame and check it, and leave it ready to flip."""
        self.window.hide_pointer()
        self._focus_losses = self.window.focus.losses
        self._draw_blank()
        self.window.draw_text(self.wording.progress(progress), footnote=True)
        self.window.flip()
        odd, reference = trial.content.render()
        panels: list[np.ndarray] = [reference] * self.row.count
        if self.setup.presentation.flickers:
            checks.draw_exactly(self.window, self.row, _OTHER_PHASE, self.row.strip(panels))
        panels[trial.target - 1] = odd
        checks.draw_exactly(self.window, self.row, _SHOWN, self.row.strip(panels))
        time.sleep(max(0, self._blank_since + self.setup.protocol.blank_seconds - self.window.now()))
        self._choice(math.inf)  # discards stale presses, which include clicks that wait to be stamped

    def _answer(self, trial: Trial, progress: Progress) -> Answer:
        self._prepare(trial, progress)
        onset = self.window.flip()
        until = onset + (self.setup.protocol.view_seconds or math.inf)
        frames = dropped = None
        if self.setup.presentation.flickers:
            choice, frames, dropped = self._flicker(onset, until)
        else:
            choice = self._wait_for_choice(onset, until)
        offset = math.inf
        while choice is None:
            self.window.draw_image(_FLAT)
            self.window.draw_image(_PROMPT)
            offset = min(offset, self.window.flip())
            choice = self._wait_for_choice(onset, self.window.now() + 1)
        self._start_blank()
        view_seconds = min(offset, self._blank_since) - onset
        panel, chosen_at = choice
        return Answer(panel, round(chosen_at - onset, 4), round(view_seconds, 4), frames, dropped)


def sit_at_window(session: Session, row: PanelRow) -> None:
    """Until the session ends, or Escape is pressed."""
    setup = session.setup
    protocol, display = setup.protocol, setup.display
    if protocol.consent or protocol.completion_url:
        raise InputError(
            "only a browser shows the protocol's 'consent' and 'completion_url'. Add --browser, or remove them."
        )
    session.schedule.compile_frames()
    wording = Wording(protocol, display, setup.presentation, setup.shown_things)
    lettering = choose_lettering(wording.all_texts(), protocol.font)
    keys.check_key_names(protocol, key_names())
    with open_window(protocol.screen, protocol.surround, (display.width_px, display.height_px), lettering) as window:
        person = Person(window, setup, row, wording)
        session.begin_sitting()
        with contextlib.suppress(Stopped):
            while step := session.step:
                session.reply(step.key, person.reply_to(step))
    if person.checks.pixel_pattern == JUDGED_UNEVEN:
        raise InputError(UNEVEN_PATTERN)
