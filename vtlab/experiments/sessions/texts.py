"""The `[texts]` of a protocol: a lab's own wording of whatever an observer reads."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass

from vtlab.data.errors import InputError

PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_ANYWHERE = ("keys", "continue_key", "distance_cm", "view_seconds")
_IN_PROGRESS = ("done", "total", "minutes", "time_left")
_LONGEST_TEXT = 1500


@dataclass(frozen=True, kw_only=True)
class Texts:
    """None stands for vtlab's own wording, so a stored session does not depend on that."""

    flicker_warning: str | None = None
    task: str | None = None
    how_to_answer: str | None = None
    distance: str | None = None
    timing: str | None = None
    progress: str | None = None
    start: str | None = None
    operator: str | None = None
    pixel_pattern: str | None = None
    practice: str | None = None
    practice_end: str | None = None
    warm_up: str | None = None
    warm_up_end: str | None = None
    prompt: str | None = None
    correct: str | None = None
    wrong: str | None = None
    rest: str | None = None
    interrupted: str | None = None
    go_on: str | None = None
    farewell: str | None = None
    welcome: str | None = None
    agree: str | None = None
    decline: str | None = None
    declined: str | None = None

    def __post_init__(self) -> None:
        for name, text in self.given().items():
            known = _ANYWHERE + _IN_PROGRESS * (name == "progress")
            if unknown := [found for found in PLACEHOLDER.findall(text) if found not in known]:
                choices = ", ".join(f"{{{found}}}" for found in known)
                raise InputError(
                    f"the text '{name}' has {{{unknown[0]}}}, which is not a known placeholder. Use {choices}."
                )
            if len(text) > _LONGEST_TEXT:
                raise InputError(f"the text '{name}' is too long for a screen. Keep it to {_LONGEST_TEXT} characters.")
        if self.flicker_warning is not None and not self.flicker_warning.strip():
            raise InputError("the text 'flicker_warning' is empty, but observers must be warned. Translate it instead.")

    def given(self) -> dict[str, str]:
        return {name: text for name, text in dataclasses.asdict(self).items() if text is not None}

    def changes_from(self, earlier: Texts) -> dict[str, dict[str, str | None]]:
        before = dataclasses.asdict(earlier)
        now = dataclasses.asdict(self)
        return {name: {"was": before[name], "now": now[name]} for name in now if now[name] != before[name]}
