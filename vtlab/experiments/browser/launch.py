"""Opening the page on this computer, where possible in a browser that leaves its colours alone."""

from __future__ import annotations

import contextlib
import os
import shutil
import subprocess
import tempfile
import threading
import webbrowser
from collections.abc import Iterator

_CHROMIUMS = (
    *("chromium", "chromium-browser", "google-chrome", "microsoft-edge"),
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    r"%ProgramFiles%\Google\Chrome\Application\chrome.exe",
    r"%ProgramFiles(x86)%\Microsoft\Edge\Application\msedge.exe",
)
_CLOSING_SECONDS = 5


def chromium_command(program: str, url: str, profile_folder: str) -> list[str]:
    """A browser that is already running would ignore the flags, so this one has a profile of its own."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # as in a container, where Chromium has no sandbox
    return [
        program,
        "--force-color-profile=srgb",
        f"--user-data-dir={profile_folder}",
        *("--no-first-run", "--no-default-browser-check", "--disable-background-networking", "--start-fullscreen"),
        *["--no-sandbox", "--test-type"] * is_root,
        f"--app={url}#srgb",  # which tells the page of the first flag
    ]


def open_usual_browser(url: str) -> None:
    # Some browsers keep the call waiting until they close.
    threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


@contextlib.contextmanager
def opened(url: str, stays_open: bool) -> Iterator[None]:
    """A browser that was started here is closed at the end, unless it `stays_open` to show results."""
    program = next(filter(None, (shutil.which(os.path.expandvars(name)) for name in _CHROMIUMS)), None)
    if program is None:
        open_usual_browser(url)
        yield
        return
    profile, quiet = tempfile.mkdtemp(prefix="vtlab-browser-"), subprocess.DEVNULL
    browser = subprocess.Popen(chromium_command(program, url, profile), stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield
    finally:
        if not stays_open:
            browser.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                browser.wait(_CLOSING_SECONDS)
            shutil.rmtree(profile, ignore_errors=True)
