"""Every text that an observer reads: vtlab's own, or the protocol's in its place."""

from __future__ import annotations

from vtlab.data.displays import Display
from vtlab.experiments.sessions import keys
from vtlab.experiments.sessions.protocol_file import Protocol
from vtlab.experiments.sessions.setup import Presentation
from vtlab.experiments.sessions.steps import Progress
from vtlab.experiments.sessions.texts import PLACEHOLDER

FLICKER_RISK = (
    "this test shows flicker, which can cause seizures in people with photosensitive epilepsy. "
    "Do not take part if you or a close relative have had seizures, or if flicker gives you migraines. "
    "Stop at once if you feel unwell."
)
UNEVEN_PATTERN = (
    "the one-pixel pattern was judged uneven, so the picture is scaled on its way to the panel. "
    "Use the native resolution, and turn off overscan and sharpening in the monitor's menu."
)
PIXEL_PATTERN_QUESTION = "Is each panel even, with crisp one-pixel lines and no bands? Y or N."
_COMMON = {
    "flicker_warning": f"Warning: {FLICKER_RISK}",
    "distance": "Keep your eyes {distance_cm} cm from the screen.",
    "progress": "{done} of {total} trials done, about {time_left} left",
    "start": "{continue_key} starts. Escape saves and quits.",
    "pixel_pattern": PIXEL_PATTERN_QUESTION,
    "practice": "First, some practice. The differences start strong and grow faint.\n"
    "You are told whether each answer is correct.",
    "practice_end": "That was the practice. From now on many differences are too faint to see.\nGuess when you must.",
    "warm_up": "Welcome back. First, a short warm-up, which does not count.\n"
    "You are told whether each answer is correct.",
    "warm_up_end": "That was the warm-up. From now on many differences are too faint to see.\nGuess when you must.",
    "prompt": "Which one was it? If you cannot tell, guess.",
    "correct": "Correct",
    "wrong": "Wrong",
    "rest": "Take a break.",
    "interrupted": "Paused, because another window came in front or took the keyboard.\n"
    "Close it, and click here. The trial will be shown again.",
    "go_on": "{continue_key} goes on. Escape saves and quits.",
    "farewell": "The session is complete. Thank you.",
}
_IN_BROWSER = {
    "welcome": "A test of what your eyes can see\nIt will fill the screen. You can stop at any time, and go on later "
    "from the same link.\n\nPress {continue_key} to go on.",
    "agree": "I agree to take part",
    "decline": "I do not agree",
    "declined": "That is fine. Nothing has been recorded, and you can close this page.",
    "start": "{continue_key} starts. Escape pauses. Every answer is saved at once.",
    "go_on": "Press {continue_key} to go on.",
    "interrupted": "Paused, because the page lost the screen or the keyboard.\nThe trial will be shown again.",
}


def _own_texts(protocol: Protocol, presentation: Presentation, shown_things: str) -> dict[str, str]:
    if presentation.flickers:
        task = "You will see two pictures.\nChoose the one that flickers."
        how = "Press 1 or 2 (or left, right), or click it."
    else:
        task = f"You will see three {shown_things}. Two are the same.\nChoose the one that differs."
        how = "Press 1, 2 or 3 (or left, down, right), or click it."
    timing = (
        "The panels show for {view_seconds} s, but you may answer later."
        if protocol.view_seconds
        else "Take your time."
    )
    return _COMMON | {
        "operator": f"Operator: {keys.pattern_letter(protocol).upper()} shows a one-pixel test pattern.",
        "task": task,
        "how_to_answer": "From left to right, their keys are {keys}." if protocol.answer_keys else how,
        "timing": f"{timing} If you cannot tell, guess.",
    }


def left_to_right(text: str) -> str:
    """Keeps its order, and one line, inside right-to-left text."""
    return "\N{LEFT-TO-RIGHT EMBEDDING}" + text.replace(" ", "\N{NO-BREAK SPACE}") + "\N{POP DIRECTIONAL FORMATTING}"


def _fill(text: str, values: dict[str, str]) -> str:
    return PLACEHOLDER.sub(lambda found: values.get(found[1], found[0]), text)


class Wording:
    def __init__(
        self,
        protocol: Protocol,
        display: Display,
        presentation: Presentation,
        shown_things: str,
        in_browser: bool = False,
    ) -> None:
        first_keys = list(keys.answer_keys(protocol, presentation.panels))[: presentation.panels]
        values = {
            "keys": left_to_right(", ".join(map(keys.label, first_keys))),  # as the panels lie, in any script
            "continue_key": keys.label(protocol.continue_key),
            "distance_cm": f"{display.distance_cm:g}",
            "view_seconds": f"{protocol.view_seconds:g}" if protocol.view_seconds else "∞",
        }
        texts = _own_texts(protocol, presentation, shown_things) | (_IN_BROWSER if in_browser else {})
        texts |= protocol.texts.given()
        self._texts = {name: _fill(text, values) for name, text in texts.items()}

    def __getitem__(self, name: str) -> str:
        return self._texts[name]

    def all_texts(self) -> dict[str, str]:
        """With every digit in the progress line, so that a font can be checked against them."""
        return self._texts | {"progress": self.progress(Progress(12345, 67890, 9000))}

    def progress(self, progress: Progress) -> str:
        minutes = max(1, round(progress.seconds_left / 60))
        time_left = f"{minutes} min" if minutes < 90 else f"{minutes / 60:.1f} h"
        counts = {"done": progress.done, "total": progress.total, "minutes": minutes, "time_left": time_left}
        return _fill(self["progress"], {name: str(value) for name, value in counts.items()})

    def instructions(self, progress: Progress) -> str:
        task = f"{self['task']}\n{self['how_to_answer']}"
        viewing = f"{self['distance']}\n{self['timing']}"
        return "\n\n".join((task, viewing, self.progress(progress), self["start"]))

    def notice(self, name: str, progress: Progress) -> str:
        text = f"{self[name]}\n{self.progress(progress)}" if name == "rest" else self[name]
        return f"{text}\n\n{self['go_on']}"
