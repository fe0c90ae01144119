"""Compiled code on disk. A file that cannot be found, read, trusted or written only means compiling again.

Each file holds one kernel for one set of argument types. Its name covers all that the code depends on, so there is no
index to fall out of step, and two processes that write it at once write the same thing.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from (vtlab[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32


@functools.cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A module's checksum, and the names under vtlab that it imports. It is empty for a name that is no file."""
    try:
        with open(os.path.join(_PACKAGE.parent, *module.split(".")) + ".py", "rb") as file:  # noqa: PTH118, PTH123 (faster)
            text = file.read()
    except OSError:
        return b"", []
    imported = []
    for parent, names in _IMPORT.findall(text):
        imported.append(parent.decode())
        if not _PACKAGE.parent.joinpath(*imported[-1].split(".")).is_dir():
            continue
        imported += [f"{parent.decode()}.{name.decode()}" for name in re.findall(rb"\w+", names)]
    return hashlib.sha256(text).digest(), imported


@functools.cache
def sources_checksum(module: str) -> str | None:
    """Of a module and all that it imports, since a kernel holds their functions and constants. None without source.

    Call it as the module is imported, so that a later upgrade cannot put old code under the new sources' name.
    """
    found: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name], imported = _source(name)
            waiting += imported
    return hashlib.sha256(b"".join(found[name] for name in sorted(found))).hexdigest() if found[module] else None


@functools.cache
def numba_version() -> str:
    """Without importing it, where that can be done."""
    with contextlib.suppress(OSError, AttributeError, TypeError, ValueError):
        text = Path(importlib.util.find_spec("numba").origin).with_name("_version.py").read_text()  # type: ignore[union-attr, arg-type]
        return re.search(r'"version": "(.*?)"', text)[1]  # type: ignore[index]
    return importlib.import_module("numba").__version__


@functools.cache
def _platform() -> str:
    import llvmlite
    import llvmlite.binding as llvm

    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = "unknown"
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_") and "CACHE" not in item[0])
    versions = sys.version, np.__version__, numba_version(), llvmlite.__version__
    return repr((versions, llvm.get_process_triple(), llvm.get_host_cpu_name(), features, settings))


def _folders() -> Iterator[Path]:
    """Numba's setting if there is one. Else beside the source, or in the user's cache where that is read-only."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "vtlab")
        return
    yield _PACKAGE / "__pycache__"
    if users := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        yield Path(users, "vtlab")
    else:
        with contextlib.suppress(RuntimeError):  # there may be no home
            yield Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "vtlab"


class CacheEntry:
    """What is slow to make from a module's source, such as a kernel's code. `variant` names all else that it needs."""

    def __init__(self, module: str, function: str, variant: str) -> None:
        sources = sources_checksum(module)
        key = hashlib.sha256(f"{module} {variant} {sources} {_platform()}".encode()).hexdigest()
        self._name = f"{function}-{key[:32]}.nbc"
        self._paths = [folder / self._name for folder in _folders()] if sources else []

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._name.encode() + content).digest()

    def read(self) -> bytes | None:
        for path in self._paths:
            with contextlib.suppress(OSError):
                stored = path.read_bytes()
                if stored[:_CHECKSUM_BYTES] == self._checksum(stored[_CHECKSUM_BYTES:]):
                    return stored[_CHECKSUM_BYTES:]
        return None

    def write(self, content: bytes) -> None:
        for path in self._paths:
            partial = path.with_name(f"{path.name}.{os.urandom(6).hex()}.partial")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(self._checksum(content) + content)
                partial.replace(path)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()
