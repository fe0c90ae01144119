"""Loading PsychoPy, and naming what is wrong with its install or its permissions."""

from __future__ import annotations

import contextlib
import ctypes
import importlib.metadata
import importlib.util
import os
import sys

from vtlab.data.errors import InputError, import_extra

_PURPOSE = "a session on a screen (without --simulate)"
_IOKIT = "/System/Library/Frameworks/IOKit.framework/IOKit"
_LISTEN_EVENT, _ACCESS_DENIED = 1, 1  # kIOHIDRequestTypeListenEvent, kIOHIDAccessTypeDenied
_INPUT_MONITORING = (
    "macOS does not let this program read the keyboard. In System Settings, under Privacy & Security, turn on "
    "Input Monitoring for the terminal that runs vtlab, and restart that terminal."
)


def no_screen(cause: object) -> InputError:
    return InputError(
        f"no screen could be opened ({cause}). Run this at the lab's desktop, with its OpenGL drivers "
        "installed, or add --simulate TABLE."
    )


def psychopy_versions() -> dict[str, str]:
    """The installed distributions that own the `psychopy` package's files."""
    versions = {}
    for name in ("psychopy-lib", "psychopy"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found = importlib.metadata.distribution(name)
            if not found.read_text("RECORD") or "psychopy/__init__.py" in (found.read_text("RECORD") or ""):
                versions[name] = found.version
    return versions


def mixed_install() -> str | None:
    if len(versions := psychopy_versions()) < 2:
        return None
    return (
        f"psychopy {versions['psychopy']} and psychopy-lib {versions['psychopy-lib']} are both installed here, and "
        "the one installed later has overwritten the other's files. Install vtlab in a fresh environment. To repair "
        "this one, run 'pip uninstall psychopy psychopy-lib' and install only the one that it had."
    )


def require_psychopy() -> None:
    """The package itself, which loads without a screen."""
    newest = (3, 11) if sys.platform == "win32" else (3, 12)  # on Windows, pywinhook has no later wheels
    if sys.version_info[:2] > newest and not importlib.util.find_spec("psychopy"):
        raise InputError(
            f"{_PURPOSE} needs the 'lab' extra, which on this system needs Python 3.10 to 3.{newest[1]}. Make a fresh "
            'environment with one of those, and in vtlab\'s source folder run: pip install ".[lab]"'
        )
    import_extra("psychopy", "lab", _PURPOSE)


def _load() -> None:
    require_psychopy()
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise no_screen("DISPLAY is not set")
    try:
        import pyglet
        from psychopy import logging

        if sys.platform == "linux":  # its hidden window is on X screen 0, and no other screen can share with that
            pyglet.options["shadow_window"] = False
        logging.console.setLevel(logging.CRITICAL)
        import psychopy.hardware.keyboard
        import psychopy.visual  # noqa: F401
    except Exception as error:  # pyglet has no common class for a missing display or driver
        raise no_screen(error) from error


def load_psychopy() -> None:
    if sys.platform == "win32":  # or Windows stretches the window by the desktop's scale
        with contextlib.suppress(AttributeError, OSError):
            ctypes.windll.shcore.SetProcessDpiAwareness(2)
    try:
        _load()
    except Exception as error:
        if mixed := mixed_install():
            raise InputError(f"PsychoPy did not load ({error.__cause__ or error}). {mixed}") from error
        raise


def require_input_monitoring() -> None:
    """Without it, macOS may open the keyboard and then deliver no key."""
    if sys.platform == "darwin":
        with contextlib.suppress(OSError, AttributeError):  # the permission came with macOS 10.15
            if ctypes.CDLL(_IOKIT).IOHIDCheckAccess(_LISTEN_EVENT) == _ACCESS_DENIED:
                raise InputError(_INPUT_MONITORING)


def no_keyboard(cause: Exception) -> InputError:
    if sys.platform == "darwin":
        return InputError(f"the keyboard could not be opened ({type(cause).__name__}). Most likely {_INPUT_MONITORING}")
    return InputError(f"the keyboard could not be opened ({cause}). Connect one, and install psychtoolbox again.")
