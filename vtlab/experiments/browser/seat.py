"""One observer's session behind their link: which tab has it, and what each of that tab's requests does."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import secrets
import threading
from collections.abc import Callable
from pathlib import Path

from vtlab.experiments.browser import messages
from vtlab.experiments.browser.messages import BadMessage, Message, Unsuitable
from vtlab.experiments.sessions import keys
from vtlab.experiments.sessions.session import OnProgress, PreparedSession, Session, open_session
from vtlab.experiments.sessions.sittings import JUDGED_EVEN, JUDGED_UNEVEN, ScreenChecks, time_now
from vtlab.experiments.sessions.steps import Farewell, Instructions, Interruption, PixelPattern, Progress, Reply
from vtlab.experiments.sessions.trials import Trial
from vtlab.experiments.sessions.wording import UNEVEN_PATTERN, Wording

_MOST_SITTINGS = 500  # so that no link can fill the disk
_ONE_OPENS_AT_A_TIME = threading.Lock()  # so that, of a whole room, the first need not wait for the last


class TakenOver(Exception):
    """A newer tab has the session."""


class NotBegun(Exception):
    """The server has been restarted, or has put the session away. The page must begin again."""


def _is_same_screen(one: ScreenChecks, other: ScreenChecks) -> bool:
    return dataclasses.replace(one, refresh_hz=other.refresh_hz, pixel_pattern=other.pixel_pattern) == other


class Seat:
    """Hold `lock` around every call. The session is opened when it is first needed, and then stays in memory.

    `results` makes a page for the observer to see at the end.
    """

    def __init__(
        self,
        prepared: PreparedSession,
        token: str,
        on_progress: OnProgress | None = None,
        results: Callable[[], Path] | None = None,
    ) -> None:
        self.folder, self.setup, self.token = prepared.folder, prepared.setup, token
        self.lock = threading.Lock()
        self.checks: ScreenChecks | None = None
        self.progress: Progress | None = None
        self.is_finished = False
        self.has_left = False  # the page has all that it needs, or the operator has stopped the sitting
        self.last_heard: float | None = None
        self._prepared, self._on_progress, self._results = prepared, on_progress, results
        self._open = contextlib.ExitStack()
        self._session: Session | None = None
        self._tab: str | None = None
        self._shown_key: str | None = None
        self._consent_text = self.setup.protocol.consent_text()
        self._consent_checksum = hashlib.sha256((self._consent_text or "").encode()).hexdigest()
        keys.check_key_names(self.setup.protocol, messages.KEY_NAMES, "a browser")
        self._wording = self._new_wording()

    def _new_wording(self) -> Wording:
        """The texts give the distance to sit at, which depends on the screen that was measured."""
        setup, display = self.setup, self.setup.display
        if self.checks and self.checks.pitch_mm:
            distance_cm = max(1, round(display.distance_cm * self.checks.pitch_mm / display.pitch_mm))
            display = dataclasses.replace(display, distance_cm=distance_cm)
        return Wording(setup.protocol, display, setup.presentation, setup.shown_things, in_browser=True)

    def open(self) -> None:
        if self._session or self.is_finished:
            return
        with _ONE_OPENS_AT_A_TIME, contextlib.ExitStack() as opening:
            session = opening.enter_context(open_session(self._prepared, self._on_progress))
            session.schedule.compile_frames()
            self._session, self._open = session, opening.pop_all()
        self.progress = session.schedule.progress()
        if session.status.finished:
            session.store_files()
            self._finish()

    def close(self) -> None:
        self._open.close()
        self._session = self._tab = None

    def _finish(self) -> None:
        self.is_finished = True
        self.close()

    def _ticket(self, session: Session) -> str:
        """Names the next trial of the log, also after a restart."""
        return f"{session.sittings[0].id}-{len(session.schedule.records) + 1}"

    def _needs_consent(self, session: Session) -> bool:
        accepted = [(sitting.consent or {}).get("text") for sitting in session.sittings]
        return self._consent_text is not None and self._consent_text not in accepted

    def _step(self) -> Message:
        """What the page is to show now. The completion link goes out only once the last answer is on disk."""
        session = self._session
        if session and session.step:
            self.progress = session.step.progress
            if not isinstance(session.step.page, Farewell):
                ticket = self._ticket(session) if session.is_logged(session.step.page) else None
                return messages.page_of(session.step, self._wording) | {"ticket": ticket}
            self._finish()
        if not self.is_finished:
            self.has_left = True
            self.close()
            raise Unsuitable(UNEVEN_PATTERN)
        next_url = "results" if self._results else self.setup.protocol.completion_url
        return {"key": "", "kind": "farewell", "text": self._wording["farewell"], "next_url": next_url}

    def hello(self) -> Message:
        """It stores nothing, and takes the session from no other tab."""
        self.open()
        needs_consent = self._session and self._needs_consent(self._session)
        return {
            "settings": messages.settings(self.setup, self._wording),
            "consent": self._consent_text if needs_consent else None,
            "consent_checksum": self._consent_checksum,
            "step": self._step() if self.is_finished else None,
        }

    def _take_pending(self, session: Session, pending: Message) -> None:
        """An answer that the page never heard back about. If it was logged already, it now names no trial."""
        if not pending.get("answer"):
            return
        answer = messages.answer_from(messages.part(pending, "answer"), self.setup)
        if session.step:
            if isinstance(session.step.page, Trial):
                session.reply(str(pending.get("key")), answer)
        elif session.sittings and pending.get("ticket") == self._ticket(session):
            session.add_late_answer(answer)

    def begin(self, message: Message) -> Message:
        """The newest tab takes over. One that is `continuing` never left, and needs no instructions or warm-up."""
        checks = messages.checks_from(messages.part(message, "checks"), self.setup)
        self.open()
        if (session := self._session) is None:
            return {"tab": "", "step": self._step()}
        needs_consent = self._needs_consent(session)
        if needs_consent and message.get("consent") != self._consent_checksum:
            raise Unsuitable("Please reload this page, and read the consent form first.")
        self._take_pending(session, messages.part(message, "pending"))
        if session.step and session.step.key == self._shown_key:
            session.reply(session.step.key, Interruption())
        if not (session.step and self.checks and _is_same_screen(self.checks, checks)):
            if len(session.sittings) >= _MOST_SITTINGS:
                raise Unsuitable("This link has been opened too many times. Please tell the experimenter.")
            session.begin_sitting(
                continuing_on=checks if message.get("continuing") is True and session.sittings else None,
                consent={"accepted": time_now(), "text": self._consent_text} if needs_consent else None,
                recruitment=messages.recruitment_from(messages.part(message, "recruitment")),
            )
            self.checks = checks
            self._wording = self._new_wording()
        self._tab, self.has_left = secrets.token_hex(8), False
        return {"tab": self._tab, "step": self._step()}

    def _own_session(self, message: Message) -> Session:
        if self._session is None or self._tab is None:
            raise NotBegun
        if message.get("tab") != self._tab:
            raise TakenOver
        return self._session

    def reply(self, message: Message) -> Message:
        """A reply that comes twice changes nothing, and gets the same step both times."""
        if self.is_finished:
            self.has_left |= message.get("key") == "" and not self._results
            return {"step": self._step()}
        session = self._own_session(message)
        if (step := session.step) and step.key == message.get("key"):
            reply: Reply = None
            if isinstance(step.page, Trial):
                given = messages.part(message, "answer")
                reply = messages.answer_from(given, self.setup) if given else Interruption()
            elif isinstance(step.page, Instructions | PixelPattern) and self.checks:
                if (verdict := message.get("pattern")) in (JUDGED_EVEN, JUDGED_UNEVEN):
                    self.checks.pixel_pattern = verdict
                elif isinstance(step.page, PixelPattern):
                    raise BadMessage("the pattern was not judged")
                reply = self.checks
            session.reply(step.key, reply)
        return {"step": self._step()}

    def panels(self, message: Message) -> bytes:
        step = self._own_session(message).step
        if not (step and step.key == message.get("key") and isinstance(step.page, Trial)):
            raise BadMessage("that is not the trial to show now")
        self._shown_key = step.key
        return messages.panel_bytes(step.page, self.setup)

    def results_page(self) -> bytes:
        if not (self._results and self.is_finished):
            raise BadMessage("there are no results to show")
        page = self._results().read_bytes()
        self.has_left = True
        return page
