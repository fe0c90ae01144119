"""Private: the command line. It parses and prints, and imports the heavy parts only inside each command."""

from __future__ import annotations

import gc
import glob
import io
import logging
import os
import sys
import warnings
from typing import NoReturn

from vtlab.cli.output import print_error
from vtlab.data.errors import InputError, JobError

_ENCODER_COMMANDS = ("encode", "decode", "extract", "info", "verify")


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit status."""
    from vtlab.cli.app import make_app

    try:
        make_app(arguments[0] if arguments else None)(arguments, prog_name="vtlab")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        print_error(error)
        return 2
    except JobError as error:
        print_error(error)
        return 1
    except MemoryError:
        print_error("there is not enough memory. For a large image, use --tile 1024x1024.")
        return 1
    except OSError as error:
        print_error(
            f"{error.filename or 'a file'}: {error.strerror or error}. Check its path, its permissions and the free "
            "disk space."
        )
        return 1
    return 0


def expand_wildcards(words: list[str]) -> list[str]:
    """As a shell does, which those of Windows do not. No name there can hold * or ?, but one can hold brackets."""
    found = (sorted(glob.glob(word.replace("[", "[[]"))) if {"*", "?"} & set(word) else [] for word in words)  # noqa: PTH207
    return [name for word, names in zip(words, found, strict=True) for name in names or [word]]


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows console or pipe may lack ∞ and ×
            stream.reconfigure(errors="replace")
    logging.getLogger().addHandler(logging.NullHandler())  # libraries log what our messages already say
    warnings.filterwarnings("ignore", module=r"(pydicom|PIL)\b")  # likewise, or about metadata that they do not change
    if sys.platform == "win32":
        sys.argv[1:] = expand_wildcards(sys.argv[1:])
    if not set(sys.argv[1:2]) & set(_ENCODER_COMMANDS):
        sys.exit(run(sys.argv[1:]))
    # For one image, starting and stopping Python costs as much as encoding. These commands use no BLAS, make
    # little garbage while numba loads, and have every file closed and synced before they return.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(1_000_000)
    # Numba loads SciPy's BLAS wherever it finds it, which takes a sixth of a second.
    sys.modules.setdefault("scipy.linalg", None)  # type: ignore[arg-type]
    status = run(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            status = status or 1
    os._exit(status)


# CPython keeps frames in 16 KB chunks, and maps and unmaps one each time that calls cross its edge: 24,000 times while
# numba loads, if that happens at an unlucky depth. One large frame at the bottom gets a chunk with room for the rest.
main.__code__ = main.__code__.replace(co_stacksize=2**14)
