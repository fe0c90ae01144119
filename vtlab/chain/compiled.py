"""How every hot loop is compiled. Numba is not imported until something must be compiled.

Where `machine_code` has been tested, it compiles kernels and loads them. Anywhere else, or with VTLAB_PLAIN_NUMBA=1,
numba does both in its usual way. A kernel must not allocate: its caller gives it every array.
"""

from __future__ import annotations

import contextlib
import functools
import os
import pickle
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from vtlab.chain import machine_code
from vtlab.chain.kernel_cache import CacheEntry, sources_checksum

Function = TypeVar("Function", bound=Callable[..., Any])

# A cast inside a kernel. Around a constant argument, it stops numba compiling the callee anew for that value.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]

on_compiling: list[Callable[[], None]] = []  # each is called once, when code first has to be compiled
_lock = threading.RLock()


@functools.cache
def _uses_machine_code() -> bool:
    return not os.environ.get("VTLAB_PLAIN_NUMBA") and machine_code.is_tested_here()


def _announce() -> None:
    while on_compiling:
        on_compiling.pop()()


class _Lazy:
    """Stands in for a compiled function among a module's names, and becomes one when numba looks at it."""

    def __init__(self, function: Callable[..., Any], make: Callable[[], Any]) -> None:
        sources_checksum(function.__module__)
        self._make = functools.cache(make)

    def __getattr__(self, name: str) -> Any:
        if name not in ("targetoptions", "py_func"):  # which numba reads to inline a function
            raise AttributeError(name)
        return getattr(self._make(), name)

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        compiled = self._make()
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(compiled)

    def __call__(self, *_: Any) -> Any:
        raise TypeError("only a kernel can call this function")


def _helper(function: Function, **options: Any) -> Function:
    def make() -> Any:
        import numba

        own = machine_code.helper_options() if _uses_machine_code() else {}
        return numba.njit(
            function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, **own, **options
        )

    return cast(Function, _Lazy(function, make))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return _helper(function)


def inlined(function: Function) -> Function:
    """A helper for inner loops, which LLVM must put in place of each call."""
    return _helper(function, forceinline=True)


def returns_view(function: Function) -> Function:
    """A helper that returns part of an array. Without numba's memory manager, it must become part of its caller."""
    return _helper(function, inline="always")


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `numba.extending.intrinsic`."""

    def make() -> Any:
        from numba import extending

        return extending.intrinsic(function)

    return _Lazy(function, make)


class _NumbaCache:
    """Takes the place of a dispatcher's own cache, which watches only one source file and fails when it is damaged."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._entry = lambda types: CacheEntry(function.__module__, function.__name__, f"numba {types}")

    def load_overload(self, types: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # a numba that has changed these calls only compiles each time
            from numba.core.compiler import CompileResult

            if content := self._entry(types).read():
                context.refresh()
                return CompileResult._rebuild(context, *pickle.loads(content))
        _announce()
        return None

    def save_overload(self, types: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core import serialize

            if not result.library.has_dynamic_globals:
                self._entry(types).write(serialize.dumps(result._reduce()))


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        sources_checksum(function.__module__)
        self._function = function
        self._loaded: dict[tuple[Any, ...], machine_code.Loaded] = {}

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        dispatcher = numba.njit(self._function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
        dispatcher._cache = _NumbaCache(self._function)
        return dispatcher

    def _load(self, kinds: tuple[Any, ...], arguments: tuple[Any, ...]) -> machine_code.Loaded:
        with _lock:
            if kinds not in self._loaded:
                entry = CacheEntry(self._function.__module__, self._function.__name__, f"machine code {kinds}")
                if not (content := entry.read()):
                    _announce()
                    content = machine_code.compile_kernel(helper(self._function), arguments)
                    entry.write(content)
                self._loaded[kinds] = machine_code.Loaded(content)
            return self._loaded[kinds]

    def __call__(self, *arguments: Any) -> Any:
        if not _uses_machine_code():
            return self._dispatcher(*arguments)
        kinds, words = machine_code.flattened(arguments)
        return (self._loaded.get(kinds) or self._load(kinds, arguments))(words)


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls: it frees the GIL, and is cached on disk."""
    return cast(Function, _Kernel(function))
