"""A vector of LANES numbers that stays in registers, which a Numba array would not.

In a kernel, +, - and * work on two such vectors lane by lane.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16  # of float32: one cache line
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define(symbol: Any, instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return left if left == right == _Lanes() else None

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    type_callable(symbol)(lambda _context: result_type)
    lower_builtin(symbol, _Lanes, _Lanes)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def new_rows(count: int) -> np.ndarray:
    """A (count, LANES) array whose rows are cache lines."""
    room = np.zeros((count + 1) * LANES, np.float32)
    start = -room.ctypes.data % 64 // 4
    return room[start : start + count * LANES].reshape(count, LANES)


def _address(context: Any, builder: Any, kind: Any, rows: Any, number: Any) -> Any:
    data = context.make_array(kind)(context, builder, rows).data
    first = builder.gep(data, [builder.mul(number, number.type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def row(_context: Any, rows: Any, _number: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, rows, *arguments), align=4)

    return _Lanes()(rows, types.int64), generate


@intrinsic
def set_row(_context: Any, rows: Any, _number: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, rows, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.void(rows, types.int64, lanes), generate


@intrinsic
def in_every_lane(_context: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, LANES), None))

    return _Lanes()(types.float32), generate


@intrinsic
def any_above(_context: Any, lanes: Any, bars: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(lanes, bars), generate


@intrinsic
def ones_above(_context: Any, lanes: Any, bars: Any) -> Any:
    """1 in each lane that is above its bar, and else 0."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered(">", *arguments), _VECTOR)

    return _Lanes()(lanes, bars), generate


def _choice(comparison: str) -> Any:
    @intrinsic
    def choose(_context: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *arguments), *arguments)

        return _Lanes()(left, right), generate

    return choose


higher, lower = _choice(">"), _choice("<")
