"""A Numba type for several numbers that the processor works on at once. The kernel keeps one bead in each lane.

Numba's own vectoriser gives up on loops as long as the kernel's. With this type the kernel reads like code for one
bead, and LLVM maps each operation onto whatever vector instructions the processor has.

The numbers have single precision, which doubles the lanes. That costs no accuracy: the sampled beads supply whatever
the surrogate misses, and so its round-off too.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

# The numbers in one register: 16 with AVX-512, and 8 on most other processors. This must follow the features by
# which Numba files its cache. Those are not the host's under NUMBA_CPU_NAME=generic, where unlike hosts share a cache.
WIDTH = 16 if "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES) else 8
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


Lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, own_type: Any) -> None:
        super().__init__(manager, own_type, _VECTOR)


def _shuffle(builder: Any, one: Any, other: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the arguments as vectors. A single number goes into every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != Lanes:
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INDEX(0))
            value = _shuffle(builder, first, first, [0] * WIDTH)
        vectors.append(value)
    return vectors


def _call(builder: Any, name: str, value: Any) -> Any:
    function = get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, [value])


def _unary(emit: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, value: Any) -> Any:
        return Lanes(value), lambda context, builder, *rest: emit(builder, *_vectors(context, builder, *rest))

    return operation


def _binary(emit: Callable[[Any, Any, Any], Any], result: Any = Lanes) -> Any:
    @intrinsic
    def operation(_: Any, one: Any, other: Any) -> Any:
        return result(one, other), lambda context, builder, *rest: emit(builder, *_vectors(context, builder, *rest))

    return operation


def _any_below(builder: Any, one: Any, other: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", one, other), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


filled = _unary(lambda builder, value: value)
sqrt = _unary(lambda builder, value: _call(builder, "sqrt", value))
floor = _unary(lambda builder, value: _call(builder, "floor", value))
# Both give their second argument if the first is not a number, which keeps every index in range.
maximum = _binary(lambda builder, one, other: builder.select(builder.fcmp_ordered(">", one, other), one, other))
minimum = _binary(lambda builder, one, other: builder.select(builder.fcmp_ordered("<", one, other), one, other))
any_below = _binary(_any_below, types.boolean)


def _define(instruction: str, *operators: Any) -> None:
    operation = _binary(lambda builder, one, other: getattr(builder, instruction)(one, other, flags=("contract",)))

    def implementation(one, other):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        return (lambda one, other: operation(one, other)) if Lanes in (one, other) else None

    for python_operator in operators:
        overload(python_operator)(implementation)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


def _row(context: Any, builder: Any, array_type: Any, array: Any, index: Any, width: int = WIDTH) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(data, ir.VectorType(ir.FloatType(), width).as_pointer()), [index])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return one row of a contiguous array of single precision and of the shape (rows, `WIDTH`)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, array, *values), align=4)

    return Lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, Lanes), emit


@intrinsic
def look_up(_: Any, table: Any, indices: Any) -> Any:
    """Return the four columns of a contiguous table (rows, 4), from the row that each lane names."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[1], _INDICES)
        places = (builder.extract_element(whole, _INDEX(lane)) for lane in range(WIDTH))
        rows = [builder.load(_row(context, builder, table, values[0], place, 4), align=4) for place in places]
        while len(rows) > 2:
            order = list(range(2 * rows[0].type.count))
            rows = [_shuffle(builder, one, other, order) for one, other in zip(rows[::2], rows[1::2], strict=True)]
        columns = [_shuffle(builder, rows[0], rows[1], list(range(column, 4 * WIDTH, 4))) for column in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(Lanes, 4)(table, Lanes), emit
