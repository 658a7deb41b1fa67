"""Moving vectors to and from arrays.

An index is (row, column), or counts elements from the array's first whatever its shape. Nothing is
checked, and a negative index does not wrap: it reaches back into the buffer that the array views.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from brickwalk.compiled import inlined, intrinsic, stage
from brickwalk.compiled.vectors import (
    FLOATS,
    INTS,
    LANES,
    MACHINE_TYPES,
    MASK,
    Vector,
    call,
    floats,
    lane_numbers,
    shuffle,
)


def _vector_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array, index = context.make_array(array_type)(context, builder, arguments[0]), arguments[1]
    if isinstance(index_type, types.BaseTuple):
        row, column = builder.extract_value(index, 0), builder.extract_value(index, 1)
        index = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    vector = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer()), vector


def _held(array: types.Array) -> types.Type:
    return FLOATS if array.dtype == types.float32 else INTS


def _widened(builder: Any, array: Any, value: ir.Value) -> ir.Value:
    return builder.zext(value, MACHINE_TYPES[INTS]) if array.dtype.bitwidth < 32 else value


def _narrowed(builder: Any, value: ir.Value, vector: ir.Type) -> ir.Value:
    return value if value.type == vector else builder.trunc(value, vector)


def _suffix(array: Any) -> str:
    return f"v{LANES}{'f' if array.dtype == types.float32 else 'i'}{array.dtype.bitwidth}"


_ANY_ALIGNMENT = ir.IntType(32)(1)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        address, vector = _vector_address(context, builder, signature, arguments)
        return _widened(builder, array, builder.load(address, align=1, typ=vector))

    return _held(array)(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, vector = _vector_address(context, builder, signature, arguments)
        builder.store(_narrowed(builder, arguments[2], vector), address, align=1)

    return types.void(array, index, _held(array)), emit


@intrinsic
def _load_where(_: Any, array: Any, index: Any, mask: Any) -> Any:
    """The other lanes are 0, and their memory is not touched."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        address, vector = _vector_address(context, builder, signature, arguments)
        name = f"llvm.masked.load.{_suffix(array)}.p0"
        value = call(builder, name, vector, address, _ANY_ALIGNMENT, arguments[2], vector(None))
        return _widened(builder, array, value)

    return _held(array)(array, index, MASK), emit


@intrinsic
def _store_where(_: Any, array: Any, index: Any, value: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, vector = _vector_address(context, builder, signature, arguments)
        name = f"llvm.masked.store.{_suffix(array)}.p0"
        value = _narrowed(builder, arguments[2], vector)
        call(builder, name, ir.VoidType(), value, address, _ANY_ALIGNMENT, arguments[3])

    return types.void(array, index, _held(array), MASK), emit


@intrinsic
def look_up(_: Any, array: Any, index: Any, table: Any) -> Any:
    """Replace a vector of int32 positions with the table's entries there, one lane at a time."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, _ = _vector_address(context, builder, signature, arguments)
        positions = builder.bitcast(address, ir.IntType(32).as_pointer())
        entries = context.make_array(table)(context, builder, arguments[2]).data
        for lane in range(LANES):
            place = builder.gep(positions, [ir.IntType(32)(lane)])
            entry = builder.load(builder.gep(entries, [builder.load(place)]))
            builder.store(entry, place)

    return types.void(array, index, table), emit


@intrinsic
def load_runs(_: Any, array: Any, index: Any, offsets: Any, offsets_index: Any) -> Any:
    """Four vectors: each lane reads four floats in a row, from its own int32 offset to `index`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        def address(kind: Any, value: ir.Value, at: ir.Value, element: ir.Type) -> ir.Value:
            data = context.make_array(kind)(context, builder, value).data
            return builder.bitcast(builder.gep(data, [at]), element.as_pointer())

        word, run = ir.IntType(32), ir.VectorType(ir.FloatType(), 4)
        start = address(array, arguments[0], arguments[1], ir.FloatType())
        places, runs = address(offsets, arguments[2], arguments[3], word), []
        for lane in range(LANES):
            first = builder.gep(start, [builder.load(builder.gep(places, [word(lane)]))])
            runs.append(builder.load(builder.bitcast(first, run.as_pointer()), align=1, typ=run))
        rows = [_joined(builder, runs[lane::4]) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, _transposed(builder, *rows))

    return types.UniTuple(FLOATS, 4)(array, index, offsets, offsets_index), emit


def _joined(builder: Any, parts: list[ir.Value]) -> ir.Value:
    while len(parts) > 1:
        lanes = list(range(2 * parts[0].type.count))
        parts = [shuffle(builder, parts[n], parts[n + 1], lanes) for n in range(0, len(parts), 2)]
    return parts[0]


def _transposed(builder: Any, a: Any, b: Any, c: Any, d: Any) -> list[ir.Value]:
    """As 4x4 matrices, one in each group of four lanes."""

    def mixed(first: ir.Value, second: ir.Value, *pattern: int) -> ir.Value:
        lanes = [group + lane for group in range(0, LANES, 4) for lane in pattern]
        return shuffle(builder, first, second, lanes)

    columns = []
    for x in (0, 2):
        upper, lower = (
            mixed(*pair, x, LANES + x, x + 1, LANES + x + 1) for pair in ((a, b), (c, d))
        )
        columns += [mixed(upper, lower, n, n + 1, LANES + n, LANES + n + 1) for n in (0, 2)]
    return columns


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    """For `numba.carray`. Whoever took the address must hold on to its array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), emit


@inlined
def load_part(array: np.ndarray, i: int, count: int) -> Vector:
    """Read at most `count` lanes, and leave the others 0."""
    return load(array, i) if count >= LANES else _load_where(array, i, lane_numbers() < count)


@inlined
def store_part(array: np.ndarray, i: int, count: int, value: Vector) -> None:
    if count >= LANES:
        store(array, i, value)
    else:
        _store_where(array, i, value, lane_numbers() < count)


@stage
def clear(array: np.ndarray, start: int, stop: int) -> None:
    for i in range(start, stop, LANES):
        store_part(array, i, stop - i, floats(0))
