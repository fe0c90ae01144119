"""LLVM instructions that numba has no name for. They are portable to every processor.

Each imports numba only when it is compiled.
"""

from __future__ import annotations

from typing import Any

from vtlab.chain.compiled import intrinsic


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    """Of a uint64 that is not zero."""
    from llvmlite import ir
    from numba import types

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), generate


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """Of a uint64 that is not zero."""
    from llvmlite import ir
    from numba import types

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), generate


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    from numba import types

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.uint64(types.uint64), generate


@intrinsic
def reversed_bits(_: Any, word: Any) -> Any:
    from numba import types

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitreverse(arguments[0])

    return types.uint64(types.uint64), generate


@intrinsic
def pick(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose a uint64 without a branch. Coded bits are random, so a branch on one is often mispredicted."""
    from numba import types

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.uint64(types.boolean, types.uint64, types.uint64), generate


@intrinsic
def bits_where(_: Any, table: Any, row: Any, flag: Any) -> Any:
    """A mask of the entries that have `flag` set, in one row of a contiguous uint32 table 64 wide.

    As one vector compare this takes a few instructions. It checks no bounds, so the caller must.
    """
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(ir.IntType(32), 64)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        entries = builder.load(builder.gep(builder.bitcast(data, lanes.as_pointer()), [arguments[1]]), align=4)
        zeros = ir.Constant(lanes, None)
        flags = builder.shuffle_vector(builder.insert_element(zeros, arguments[2], ir.IntType(32)(0)), zeros, zeros)
        return builder.bitcast(builder.icmp_unsigned("!=", builder.and_(entries, flags), zeros), ir.IntType(64))

    return types.uint64(table, types.int64, types.uint32), generate


@intrinsic
def interleave_rows(_: Any, table: Any, row: Any, samples: Any, top: Any, left: Any) -> Any:
    """Copy 4 rows of 16 float32 samples, column by column, to one row of a contiguous table 64 wide.

    It checks no bounds, nor that a row's samples are side by side, so the caller must.
    """
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def shuffled(first: Any, second: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))

        target, source = (context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2))
        start = builder.bitcast(builder.gep(source.data, [arguments[4]]), ir.IntType(8).as_pointer())
        rows, sixteen = [], ir.VectorType(ir.FloatType(), 16).as_pointer()
        for y in range(4):
            offset = builder.mul(builder.add(arguments[3], ir.IntType(64)(y)), builder.extract_value(source.strides, 0))
            rows.append(builder.load(builder.bitcast(builder.gep(start, [offset]), sixteen), align=4))
        upper, lower = shuffled(rows[0], rows[1], list(range(32))), shuffled(rows[2], rows[3], list(range(32)))
        word = shuffled(upper, lower, [16 * y + x for x in range(16) for y in range(4)])
        builder.store(word, builder.gep(builder.bitcast(target.data, word.type.as_pointer()), [arguments[1]]), align=4)
        return context.get_dummy_value()

    return types.void(table, types.int64, samples, types.int64, types.int64), generate
