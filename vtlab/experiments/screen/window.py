"""A full-screen PsychoPy window that shows code values as they are, and its keyboard and mouse.

Each setting here that differs from PsychoPy's default or its examples is one that changes pixels silently.
"""

from __future__ import annotations

import collections
import contextlib
import math
import sys
import warnings
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import PIL.Image

from vtlab.data.errors import InputError, InputWarning
from vtlab.experiments.screen import install
from vtlab.experiments.screen.focus import Focus
from vtlab.experiments.screen.lettering import Lettering

# Never saved, so it has no gamma grid for PsychoPy to load into the graphics card.
_MONITOR_NAME = "vtlab native response"
_TEXT_WIDTH, _FOOTNOTE_HEIGHT = 0.7, 0.95  # shares of the screen
_DOUBLE_CLICK_SECONDS, _DOUBLE_CLICK_PX = 0.5, 16
_LEAST_DEPTH_BITS = 24
# What `next_typed` gives beside single characters.
ENTER, BACKSPACE, ESCAPE, GO_BACK = "enter", "backspace", "escape", "go back"
_EDITING_KEYS = {
    "RETURN": ENTER,
    "ENTER": ENTER,
    "NUM_ENTER": ENTER,
    "ESCAPE": ESCAPE,
    "UP": GO_BACK,
    "PAGEUP": GO_BACK,
}


class Stopped(Exception):
    """The person at the window has pressed Escape."""


class Press(NamedTuple):
    """A key's name, or a click's place from the top left of the screen."""

    seconds: float
    key: str | None = None
    point: tuple[int, int] | None = None


def _screen_exists(index: int) -> bool:
    """PsychoPy falls back on screen 0 without a word."""
    import pyglet

    if index < len(pyglet.canvas.get_display().get_screens()):
        return True
    if sys.platform != "linux":
        return False
    try:
        pyglet.canvas.Display(x_screen=index)
    except pyglet.canvas.xlib.NoSuchDisplayException:
        return False
    return True


def _x_depth_bits(index: int) -> int:
    import pyglet
    from pyglet.libs.x11 import xlib

    display = pyglet.canvas.get_display()
    x_screen = display.x_screen if index < len(display.get_screens()) else index
    return int(xlib.XDefaultDepth(display._display, x_screen))


def key_names() -> set[str]:
    install.load_psychopy()
    from psychopy.hardware import keyboard

    return set(keyboard.keyNames.values())


class Window:
    def __init__(self, screen: int, surround: int, size_px: tuple[int, int], lettering: Lettering) -> None:
        from psychopy import logging, monitors, visual
        from psychopy.hardware import keyboard

        self._visual, self._clock = visual, logging.defaultClock
        self.psychopy = visual.Window(
            size=size_px,
            fullscr=True,
            screen=screen,
            monitor=monitors.Monitor(_MONITOR_NAME),
            units="pix",
            color=(surround,) * 3,
            colorSpace="rgb255",
            useFBO=False,
            gamma=None,
            checkTiming=False,
            allowGUI=False,
            autoLog=False,
        )
        self.psychopy.useRetina = False  # or one unit of "pix" covers two of a Retina screen's pixels
        self.width_px, self.height_px = map(int, self.psychopy.size)
        self.pixels_per_point = self.width_px / int(self.psychopy.clientSize[0])
        try:
            self._keyboard = keyboard.Keyboard(backend="ptb")  # the others repeat a held key
        except Exception as error:
            self.psychopy.close()
            raise install.no_keyboard(error) from error
        self.keyboard_backend = str(self._keyboard.getBackend())
        self._clicks: list[Press] = []
        self._last_click: tuple[float, tuple[int, int]] = (-math.inf, (0, 0))
        self._typed: collections.deque[str] = collections.deque()
        self._reported: set[tuple[Any, float]] = set()
        self._images: dict[Hashable, Any] = {}
        self._drawn: list[Hashable] = []
        self._showing: list[Hashable] = []
        self._is_damaged = False
        self._pointer_at: tuple[int, int] | None = None
        self._lettering, self._surround = lettering, surround
        self.psychopy.winHandle.push_handlers(
            on_mouse_press=self._on_click,
            on_mouse_motion=self._on_motion,
            on_expose=self._on_expose,
            on_text=self._on_text,
            on_text_motion=self._on_text_motion,
            on_key_press=self._on_key,
        )
        self.focus = Focus(self.psychopy.winHandle, self.now)

    def _on_expose(self) -> None:
        self._is_damaged = True

    def _on_text(self, text: str) -> None:
        self._typed.extend(character for character in text if character.isprintable())

    def _on_text_motion(self, motion: int) -> None:
        from pyglet.window import key

        if motion == key.MOTION_BACKSPACE:  # it repeats while held, which Enter and "go back" must not
            self._typed.append(BACKSPACE)

    def _on_key(self, symbol: int, _: int) -> None:
        from pyglet.window import key

        if meaning := _EDITING_KEYS.get(key.symbol_string(symbol)):
            self._typed.append(meaning)

    def _on_click(self, x: int, y: int, *_: Any) -> None:
        x, y = int(x * self.pixels_per_point), int(y * self.pixels_per_point)
        (last_seconds, last_point), seconds, point = self._last_click, self.now(), (x, self.height_px - 1 - y)
        self._last_click = seconds, point
        # The second half of a double-click would answer the next trial.
        if seconds - last_seconds >= _DOUBLE_CLICK_SECONDS or math.dist(point, last_point) > _DOUBLE_CLICK_PX:
            self._clicks.append(Press(seconds, point=point))

    def _on_motion(self, x: int, y: int, *_: Any) -> None:
        """The pointer would cover part of a stimulus, so it shows only once the mouse is in use."""
        if self._pointer_at not in (None, (x, y)) and not self.psychopy.mouseVisible:
            self.psychopy.mouseVisible = True
        self._pointer_at = (x, y)

    def hide_pointer(self) -> None:
        self.psychopy.mouseVisible = False

    def now(self) -> float:
        """Seconds, on the clock that stamps key presses."""
        return float(self._clock.getTime())

    def presses(self) -> list[Press]:
        """New presses in order, each once, at the time when the key went down. Those for other windows are dropped."""
        # PsychoPy lists a key as held or as released, and one that was held comes back on its release.
        keys = self._keyboard.getKeys(waitRelease=False) + self._keyboard.getKeys(waitRelease=True)
        fresh = {(key.code, key.tDown): key for key in keys if (key.code, key.tDown) not in self._reported}
        self._reported.update(fresh)
        self.psychopy.winHandle.dispatch_events()  # after the keys, so that any loss of focus before them is known
        ours = [Press(key.tDown, key=key.name) for key in fresh.values() if self.focus.had_keyboard_at(key.tDown)]
        found, self._clicks = ours + self._clicks, []
        return sorted(found, key=lambda press: press.seconds)

    def next_typed(self) -> str | None:
        """The next character as the keyboard's layout gives it, or an editing key. `presses` names only places."""
        self.psychopy.winHandle.dispatch_events()
        return self._typed.popleft() if self._typed else None

    def forget_typed(self) -> None:
        self.psychopy.winHandle.dispatch_events()
        self._typed.clear()

    def load_image(self, slot: Hashable, pixels: np.ndarray, left_px: int, top_px: int) -> None:
        """Get (height, width, 3) uint8 ready to draw. Its edges fall on whole pixels at any screen size."""
        height, width = pixels.shape[:2]
        if slot not in self._images:
            self._images[slot] = self._visual.ImageStim(self.psychopy, units="pix", interpolate=False, autoLog=False)
        image = self._images[slot]
        image.image = PIL.Image.fromarray(np.ascontiguousarray(pixels))  # PsychoPy rescales and flips arrays
        image.size = (width, height)
        image.pos = (left_px + (width - self.width_px) / 2, (self.height_px - height) / 2 - top_px)

    def draw_image(self, slot: Hashable) -> None:
        self._images[slot].draw()
        self._drawn.append(slot)

    def load_text(self, slot: Hashable, text: str, footnote: bool = False, top_px: int | None = None) -> None:
        """Get text ready for `draw_image`: in the middle, at the foot, or from `top_px` down where there is room."""
        size_px, width_px = max(12, round(self.height_px / (54 if footnote else 34))), int(_TEXT_WIDTH * self.width_px)
        room_px = self.height_px // 5 if footnote or top_px is not None else int(0.8 * self.height_px)
        ink = self._lettering.ink(text, size_px, width_px, room_px)
        inked = np.flatnonzero(ink.any(axis=0))
        margin = min([width_px // 2 - 1, *inked[:1], *(width_px - 1 - inked[-1:])])
        ink = ink[:, margin : width_px - margin, None] / 255
        pixels = np.rint(self._surround + ink * ((200 if self._surround < 128 else 0) - self._surround))
        height, width = ink.shape[:2]
        if top_px is None:
            top_px = round((_FOOTNOTE_HEIGHT if footnote else 0.5) * self.height_px) - height // 2
        left_px, top_px = (self.width_px - width) // 2, min(top_px, self.height_px - height)
        self.load_image(slot, np.repeat(pixels.astype(np.uint8), 3, axis=2), left_px, top_px)

    def draw_text(self, text: str, footnote: bool = False, top_px: int | None = None) -> None:
        self.load_text(("text", footnote), text, footnote, top_px)
        self.draw_image(("text", footnote))

    def read_back(self) -> np.ndarray:
        """What the next flip will show."""
        frame = self.psychopy.getMovieFrame(buffer="back")
        self.psychopy.movieFrames.clear()
        return np.asarray(frame)

    def clear(self) -> None:
        self.psychopy.clearBuffer()
        self._drawn = []

    def flip(self) -> float:
        """Show what was drawn. Returns when it appeared."""
        stamps: list[float] = []
        self.psychopy.callOnFlip(lambda: stamps.append(self.now()))
        self._showing, self._drawn, self._is_damaged = self._drawn, [], False
        self.psychopy.flip()
        return stamps[0]

    def repaint(self) -> None:
        """For a screen that waits: show it again if another window has left a hole in it."""
        if self._is_damaged:
            for slot in self._showing:
                self.draw_image(slot)
            self.flip()


@contextlib.contextmanager
def open_window(
    screen: int, surround: int, size_px: tuple[int, int], lettering: Lettering | None = None
) -> Iterator[Window]:
    install.load_psychopy()
    install.require_input_monitoring()
    if mixed := install.mixed_install():
        warnings.warn(mixed, InputWarning, stacklevel=3)
    if not _screen_exists(screen):
        raise InputError(f"there is no screen {screen}. Screens count from 0; connect it, or choose another.")
    # On such a screen pyglet waits for ever for its window.
    if sys.platform == "linux" and (bits := _x_depth_bits(screen)) < _LEAST_DEPTH_BITS:
        raise InputError(f"screen {screen} has {bits}-bit colour, too few for 256 levels. Set X to a depth of 24.")
    try:
        window = Window(screen, surround, size_px, lettering or Lettering())
    except InputError:
        raise
    except Exception as error:
        raise install.no_screen(error) from error
    try:
        yield window
    finally:
        window.psychopy.close()
