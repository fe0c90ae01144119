"""Compiling a kernel to machine code that a later process can load without numba, whose import takes most of a start.

A call passes one list of 64-bit words: each number as itself, and each array as the address of its Python object. The
compiled code rebuilds the arguments from those. This rests on numba's calling convention and on some of its inner
classes, so it is used only where it has been tested.
"""

from __future__ import annotations

import copy
import ctypes
import functools
import json
import os
import pickle
import platform
import struct
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from vtlab.chain.kernel_cache import numba_version

_TESTED = {"linux": ("0.60.", "0.68."), "win32": ("0.60.",)}  # numba's versions, on x86-64
_ENTRY = "vtlab_entry"
_C_ORDER, _F_ORDER, _ACCESS = 0x1, 0x2, 0x500  # numpy's flags that decide numba's type. The last: aligned, writeable
_DATA, _SHAPE, _STRIDES = 2, 4, 5  # words of numpy's PyArrayObject
_MOST_RESULTS = 4
_SUCCESS = (0, -2)  # numba's statuses for a result and for None
# A compiled function takes where to put its result, where to put an exception, and then its own arguments.
_CALL = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
_Results = ctypes.c_double * _MOST_RESULTS


def _arrays_are_laid_out_as_expected() -> bool:
    array = np.empty((3, 5), np.uint8)
    words = (ctypes.c_int64 * (_STRIDES + 1)).from_address(id(array))
    if words[_DATA] != array.ctypes.data:
        return False
    return [list((ctypes.c_int64 * 2).from_address(words[part])) for part in (_SHAPE, _STRIDES)] == [[3, 5], [5, 1]]


def is_tested_here() -> bool:
    return (
        (sys.implementation.name, sys.maxsize) == ("cpython", 2**63 - 1)
        and platform.machine().lower() in ("x86_64", "amd64")
        and numba_version().startswith(_TESTED.get(sys.platform, ()))
        and not {"NUMBA_DISABLE_JIT", "NUMBA_DEBUGINFO"}.intersection(os.environ)
        and _arrays_are_laid_out_as_expected()
    )


def _flatten(values: tuple[Any, ...], kinds: list[Any], words: list[Any]) -> None:
    for value in values:
        if isinstance(value, np.ndarray):
            flags = value.flags.num
            kinds.append(
                (value.dtype, value.ndim, flags & (_C_ORDER if flags & _C_ORDER else _F_ORDER), flags & _ACCESS)
            )
            words.append(id(value))
        elif isinstance(value, tuple):
            kinds.append((type(value), len(value)))
            _flatten(value, kinds, words)
        else:
            kinds.append(type(value))
            words.append(value)


def flattened(arguments: tuple[Any, ...]) -> tuple[tuple[Any, ...], list[Any]]:
    """What decides the arguments' types, and their words. The caller must keep the arguments alive."""
    kinds: list[Any] = []
    words: list[Any] = []
    _flatten(arguments, kinds, words)
    return tuple(kinds), words


class Loaded:
    """What `compile_kernel` gave, ready to be called with the words of its arguments."""

    def __init__(self, content: bytes) -> None:
        import llvmlite.binding as llvm

        heading, _, code = content.partition(b"\n")
        word_codes, result_codes = json.loads(heading)
        self._pack = struct.Struct(word_codes).pack
        self._result_types = [{"d": float, "q": int}.get(code, bool) for code in result_codes]
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)  # it owns the code's memory
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._function = _CALL(self._engine.get_function_address(_ENTRY))

    def __call__(self, words: list[Any]) -> Any:
        results = _Results()
        unused, exception = ctypes.c_void_p(), ctypes.c_void_p()
        if self._function(ctypes.byref(unused), ctypes.byref(exception), self._pack(*words), results) not in _SUCCESS:
            address, size = struct.unpack_from("Pi", ctypes.string_at(exception, 12))
            kind, arguments, _ = pickle.loads(ctypes.string_at(address, size))
            raise kind(*arguments)
        values = tuple(kind(value) for kind, value in zip(self._result_types, results, strict=False))
        return values[0] if len(values) == 1 else values or None


@functools.cache
def helper_options() -> dict[str, Any]:
    """For `numba.njit`. Numba would optimise and assemble each helper, and then again inside each of its callers."""
    from numba.core import codegen, compiler

    class Unoptimised(codegen.JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            """The kernel is optimised once, as a whole."""

        def _finalize_final_module(self) -> None:
            self._finalized = True

    class Compiler(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            generator = copy.copy(self.state.targetctx.codegen())
            generator.set_env = lambda *_: None  # it would write into code that is never assembled
            self.state.library = Unoptimised(generator, function.__qualname__)
            return super().compile_extra(function)

    return {"_nrt": False, "pipeline_class": Compiler}


def _codes(kind: Any) -> str:
    """The `struct` code of each word of a value with this numba type."""
    from numba import types

    if isinstance(kind, types.BaseTuple):
        return "".join(map(_codes, kind))
    if isinstance(kind, types.Boolean):
        return "?7x"
    return "d" if isinstance(kind, types.Float) else "" if kind == types.none else "q"


def _rebuilt(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    from llvmlite import ir
    from numba import types

    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_rebuilt(context, builder, part, words) for part in kind])
    word = next(words)
    if isinstance(kind, types.Float):
        return context.cast(builder, builder.bitcast(word, ir.DoubleType()), types.float64, kind)
    if not isinstance(kind, types.Array):
        return context.cast(builder, word, types.int64, kind)

    def word_at(address: Any, index: int) -> Any:
        return builder.load(builder.gep(builder.inttoptr(address, word.type.as_pointer()), [word.type(index)]))

    array = context.make_array(kind)(context, builder)
    shape, strides = ([word_at(word_at(word, part), axis) for axis in range(kind.ndim)] for part in (_SHAPE, _STRIDES))
    data = builder.inttoptr(word_at(word, _DATA), array.data.type)
    itemsize = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


def compile_kernel(function: Any, arguments: tuple[Any, ...]) -> bytes:
    """`function` is a helper. Gives the codes of its arguments and results on one line, and then an object file."""
    import numba
    from numba import extending, types
    from numba.core import codegen, compiler_lock

    argument_types = numba.typeof(arguments)
    result_codes: list[str] = []

    @extending.intrinsic
    def unpack(_: Any, words: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            places = (builder.gep(values[0], [context.get_constant(types.intp, n)]) for n in range(2**16))
            return _rebuilt(context, builder, argument_types, map(builder.load, places))

        return argument_types(words), generate

    @extending.intrinsic
    def store(_: Any, result: Any, results: Any) -> Any:
        parts = list(result) if isinstance(result, types.BaseTuple) else [] if result == types.none else [result]
        result_codes[:] = map(_codes, parts)

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            for index, part in enumerate(parts[:_MOST_RESULTS]):
                value = builder.extract_value(values[0], index) if len(parts) > 1 else values[0]
                place = builder.gep(values[1], [context.get_constant(types.intp, index)])
                builder.store(context.cast(builder, value, part, types.float64), place)
            return context.get_dummy_value()

        return types.none(result, results), generate

    def entry(words: Any, results: Any) -> None:
        store(function(*unpack(words)), results)

    with compiler_lock.global_compiler_lock:
        signature = (types.CPointer(types.int64), types.CPointer(types.float64))
        dispatcher = numba.njit([signature], no_cpython_wrapper=True, no_cfunc_wrapper=True, **helper_options())(entry)
        compiled = dispatcher.overloads[signature]
        library = compiled.library
        module = library._final_module
        for item in (*module.functions, *module.global_variables):
            if item.name == compiled.fndesc.mangled_name:
                item.name = _ENTRY
            elif not item.is_declaration and not item.name.startswith("llvm."):
                item.linkage = "internal"
        codegen.JITCodeLibrary._optimize_final_module(library)
        code = library._codegen._tm.emit_object(library._final_module)
    return json.dumps([_codes(argument_types), result_codes]).encode() + b"\n" + code
