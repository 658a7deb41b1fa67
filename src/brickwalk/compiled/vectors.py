"""A numba type for 16 lanes of float32, int32 or bool, with Python's operators.

LLVM maps it to whatever the processor has: one AVX-512 register, two AVX2 or four NEON. Explicit
vectors compile faster than loops left to the auto-vectoriser, and never fall back to scalar code.
A scalar operand is converted to the vector's element type and repeated in every lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from brickwalk.compiled import inlined, intrinsic

LANES = 16
LOG2_E = math.log2(math.e)  # logarithms are to base 2, which is the cheapest

Vector = Any  # exists in compiled code only


class VectorType(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


FLOATS, INTS, MASK = VectorType(types.float32), VectorType(types.int32), VectorType(types.boolean)
MACHINE_TYPES = {
    FLOATS: ir.VectorType(ir.FloatType(), LANES),
    INTS: ir.VectorType(ir.IntType(32), LANES),
    MASK: ir.VectorType(ir.IntType(1), LANES),
}


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, MACHINE_TYPES[kind])


def call(builder: Any, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Emit a call of one of LLVM's own functions."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, arguments)


def shuffle(builder: Any, a: ir.Value, b: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def repeat(builder: Any, scalar: ir.Value) -> ir.Value:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, empty, [0] * LANES)


def as_vector(context: Any, builder: Any, value: ir.Value, kind: Any, to: VectorType) -> ir.Value:
    return value if kind == to else repeat(builder, context.cast(builder, value, kind, to.element))


def _common_type(*kinds: Any) -> VectorType | None:
    vectors = {kind for kind in kinds if isinstance(kind, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _define(function: Any, emit: Callable[..., ir.Value], result: VectorType | None = None) -> None:
    """Teach numba a binary operator. `emit(builder, a, b, are_floats)` writes its instruction."""

    @type_callable(function)
    def _(context: Any) -> Any:
        return lambda a, b: _common_type(a, b) and (result or _common_type(a, b))

    @lower_builtin(function, VectorType, VectorType)
    @lower_builtin(function, VectorType, types.Number)
    @lower_builtin(function, types.Number, VectorType)
    def _(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        common: Any = _common_type(*signature.args)
        pairs = zip(arguments, signature.args, strict=True)
        a, b = (as_vector(context, builder, value, kind, common) for value, kind in pairs)
        return emit(builder, a, b, common == FLOATS)


def _arithmetic(on_floats: str | None, on_ints: str | None) -> Callable[..., ir.Value]:
    def emit(builder: Any, a: ir.Value, b: ir.Value, are_floats: bool) -> ir.Value:
        if are_floats:  # "contract" allows fused multiply-adds and no other reordering
            return getattr(builder, str(on_floats))(a, b, flags=["contract"])
        return getattr(builder, str(on_ints))(a, b)

    return emit


def _comparison(symbol: str) -> Callable[..., ir.Value]:
    def emit(builder: Any, a: ir.Value, b: ir.Value, are_floats: bool) -> ir.Value:
        return (builder.fcmp_ordered if are_floats else builder.icmp_signed)(symbol, a, b)

    return emit


def _extreme(symbol: str) -> Callable[..., ir.Value]:
    compare = _comparison(symbol)
    return lambda builder, a, b, are_floats: builder.select(
        compare(builder, a, b, are_floats), a, b
    )


for _name, _instructions in {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", None),
    "floordiv": (None, "sdiv"),
    "and": (None, "and_"),
    "or": (None, "or_"),
    "lshift": (None, "shl"),
    "rshift": (None, "ashr"),
}.items():
    _define(getattr(operator, f"__{_name}__"), _arithmetic(*_instructions))
    _define(getattr(operator, f"__i{_name}__"), _arithmetic(*_instructions))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _comparison(_symbol), MASK)


def minimum(a: Vector, b: Vector) -> Vector:
    """The lesser in each lane."""


def maximum(a: Vector, b: Vector) -> Vector:
    """The greater in each lane."""


_define(minimum, _extreme("<"))
_define(maximum, _extreme(">"))


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    result: Any = _common_type(a, b)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        first = as_vector(context, builder, arguments[1], a, result)
        second = as_vector(context, builder, arguments[2], b, result)
        return builder.select(arguments[0], first, second)

    return result(mask, a, b), emit


def _unary(result: types.Type, emit: Callable[[Any, ir.Value], ir.Value]) -> Any:
    def typer(_: Any, a: Any) -> Any:
        return result(a), lambda context, builder, signature, arguments: emit(builder, *arguments)

    return intrinsic(typer)


def _sum_lanes(builder: Any, vector: ir.Value) -> ir.Value:
    width = LANES
    while width := width // 2:
        turned = shuffle(builder, vector, vector, [lane ^ width for lane in range(LANES)])
        vector = builder.fadd(vector, turned)
    return builder.fpext(builder.extract_element(vector, ir.IntType(32)(0)), ir.DoubleType())


def _llvm_function(name: str) -> Any:
    return _unary(FLOATS, lambda b, a: call(b, f"llvm.{name}.v{LANES}f32", a.type, a))


sqrt, absolute, rint = _llvm_function("sqrt"), _llvm_function("fabs"), _llvm_function("rint")
total = _unary(types.float64, _sum_lanes)
any_lane = _unary(
    types.boolean, lambda b, a: call(b, f"llvm.vector.reduce.or.v{LANES}i1", ir.IntType(1), a)
)
lane_bits = _unary(
    types.uint64, lambda b, a: b.zext(b.bitcast(a, ir.IntType(LANES)), ir.IntType(64))
)
to_floats = _unary(FLOATS, lambda builder, a: builder.sitofp(a, MACHINE_TYPES[FLOATS]))
to_ints = _unary(INTS, lambda builder, a: builder.fptosi(a, MACHINE_TYPES[INTS]))
to_bits = _unary(INTS, lambda builder, a: builder.bitcast(a, MACHINE_TYPES[INTS]))
from_bits = _unary(FLOATS, lambda builder, a: builder.bitcast(a, MACHINE_TYPES[FLOATS]))


def _repeated(result: VectorType) -> Any:
    def typer(_: Any, a: Any) -> Any:
        return result(a), lambda context, b, signature, x: as_vector(context, b, x[0], a, result)

    return intrinsic(typer)


floats, ints = _repeated(FLOATS), _repeated(INTS)


@intrinsic
def lane_numbers(_: Any) -> Any:
    return INTS(), lambda *_: ir.Constant(MACHINE_TYPES[INTS], list(range(LANES)))


def _rearranged(first: list[int], second: list[int]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        a, b = arguments
        halves = [shuffle(builder, a, b, lanes) for lanes in (first, second)]
        return context.make_tuple(builder, signature.return_type, halves)

    return intrinsic(lambda _, a, b: (types.UniTuple(a, 2)(a, b), emit))


_ALTERNATING = [lane + half for lane in range(LANES) for half in (0, LANES)]
interleave = _rearranged(_ALTERNATING[:LANES], _ALTERNATING[LANES:])
deinterleave = _rearranged(list(range(0, 2 * LANES, 2)), list(range(1, 2 * LANES, 2)))

_ROOT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))
_ROUNDER = 1.5 * 2**23  # adding it to a float32 leaves the nearest integer in the low bits


@inlined
def log2(x: Vector) -> Vector:
    """For x >= 0, with a relative error of about 3e-7. It is finite everywhere: 0 gives -127."""
    exponent = (to_bits(x) - _ROOT_HALF_BITS) >> 23
    t = from_bits(to_bits(x) - (exponent << 23)) - 1
    # Chebyshev's interpolant of log2(1 + t) / t, for 1 + t within a factor of sqrt(2) of 1.
    square = t * t
    low = (1.44269499 - 0.721352931 * t) + square * (0.480916708 - 0.360225182 * t)
    high = (0.287288882 - 0.249271822 * t) + square * (0.232652579 - 0.142759734 * t)
    return to_floats(exponent) + t * (low + square * square * high)


@inlined
def exp2(x: Vector) -> Vector:
    """For x <= 1, with a relative error under 1e-5. It goes no lower than 2^-64."""
    x = maximum(x, -64)
    rounded = x + _ROUNDER
    t = x - (rounded - _ROUNDER)
    # Chebyshev's interpolant of (2^t - 1) / t, for t within 1/2 of 0.
    ratio = (0.693136734 + 0.240225301 * t) + t * t * (0.0558382829 + 0.00965671029 * t)
    return from_bits(to_bits(1 + t * ratio) + (to_bits(rounded) << 23))
