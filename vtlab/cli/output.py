"""Printing. Results go to standard output; warnings and progress go to standard error."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import sys
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from vtlab.data.errors import InputWarning

LAYER_COLUMNS = (
    "layer",
    "bytes",
    "added_bytes",
    "bits_per_pixel",
    "lossless",
    "table",
    "source",
    "rule",
    "tolerance",
    "rate",
    "changed",
)
_PLAIN_PROGRESS_SECONDS = 5


def printable(text: object) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(c if c.isprintable() or unicodedata.category(c) == "Zs" else "?" for c in str(text))


def say(message: object) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def print_error(message: object) -> None:
    say(f"error: {message}")


def warn(notes: Iterable[str], about: object = None) -> None:
    for warning in notes:
        say(f"warning: {about}: {warning}" if about else f"warning: {warning}")


def threshold_line(layers: Sequence[Mapping[str, Any]], number: int | None) -> str:
    if number is None:
        is_whole = layers[-1].get("lossless") or "complete" in layers[-1]
        return "only the last layer reaches the threshold" if is_whole else "no layer reaches the threshold"
    tolerance = layers[number - 1].get("tolerance")
    return f"layer {number} is the threshold layer" + f", at a tolerance of {tolerance}" * bool(tolerance)


@contextlib.contextmanager
def printed_warnings() -> Iterator[None]:
    """Each `InputWarning` at once, so that an operator can still stop before the first trial."""
    usual = warnings.showwarning

    def show(message: Warning | str, *where: Any, **options: Any) -> None:
        if isinstance(message, InputWarning):
            warn([str(message)])
        else:
            usual(message, *where, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """JSON has no infinity, so that is null."""
    print(json.dumps(_finite(value), indent=2))


def cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else printable(value)


def print_table(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None = None) -> None:
    """Aligned plain text, without the columns that no row has."""
    names = [n for n in columns or dict.fromkeys(k for row in rows for k in row) if any(n in row for row in rows)]
    lines = [[name.replace("_", " ") for name in names], *([cell(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(text.rjust(width) for text, width in zip(line, widths, strict=True)))


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar at a terminal, and a line every few seconds anywhere else."""
    if not sys.stderr.isatty():
        last = -math.inf

        def print_line(done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() > last + _PLAIN_PROGRESS_SECONDS:
                last = time.monotonic()
                print(f"{label}: {done} of {total}", file=sys.stderr, flush=True)

        yield print_line
        return
    with contextlib.ExitStack() as stack:

        @functools.cache
        def bar() -> Callable[..., None]:  # made at the first call, since one quick file needs none
            from rich.console import Console
            from rich.progress import MofNCompleteColumn, Progress

            columns = (*Progress.get_default_columns(), MofNCompleteColumn())
            shown = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            return functools.partial(stack.enter_context(shown).update, shown.add_task(label, total=None))

        yield lambda done, total: bar()(completed=done, total=total)


def announce_compiling() -> None:
    """Say so once, if no compiled code is found in the cache."""
    from vtlab.chain import compiled

    compiled.on_compiling[:] = [
        lambda: say("Compiling for this computer. It happens once, and takes 10 to 30 seconds.")
    ]
