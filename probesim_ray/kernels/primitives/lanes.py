"""A vector of LANES sums that stays in registers, which a Numba array would not."""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic, models, register_model

LANES = 16  # of float32: one cache line
_WIDE, _NARROW = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.FloatType(), LANES)


class _LaneSums(types.Type):
    def __init__(self) -> None:
        super().__init__("LaneSums")


@register_model(_LaneSums)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WIDE)


def new_rows(count: int) -> np.ndarray:
    """A (count, LANES) array whose rows are cache lines."""
    room = np.zeros((count + 1) * LANES, np.float32)
    start = -room.ctypes.data % 64 // 4
    return room[start : start + count * LANES].reshape(count, LANES)


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    first = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, _NARROW.as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_WIDE, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    )


@intrinsic
def zero_sums(_context: Any) -> Any:
    return _LaneSums()(), lambda *_: ir.Constant(_WIDE, None)


@intrinsic
def add_rows(_context: Any, sums: Any, rows: Any, numbers: Any) -> Any:
    """sums + rows[i] for each i of a tuple. The few rows are added as float32, which is faster."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        places = (builder.zext(i, ir.IntType(64)) for i in unpack_tuple(builder, arguments[2]))
        loaded = [
            builder.load(_row(context, builder, rows, arguments[1], i), align=4) for i in places
        ]
        return builder.fadd(arguments[0], builder.fpext(reduce(builder.fadd, loaded), _WIDE))

    return sums(sums, rows, numbers), generate


@intrinsic
def add_scaled_row(_context: Any, sums: Any, rows: Any, _number: Any, _factor: Any) -> Any:
    """sums + rows[number] × factor"""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        row = builder.load(_row(context, builder, rows, *arguments[1:3]), align=4)
        scaled = builder.fmul(builder.fpext(row, _WIDE), _in_every_lane(builder, arguments[3]))
        return builder.fadd(arguments[0], scaled)

    return sums(sums, rows, types.int64, types.float64), generate


@intrinsic
def store_row(_context: Any, sums: Any, _factor: Any, rows: Any, _row_number: Any) -> Any:
    """rows[row_number] = sums × factor"""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[0], _in_every_lane(builder, arguments[1]))
        row = _row(context, builder, rows, *arguments[2:])
        builder.store(builder.fptrunc(product, _NARROW), row, align=4)
        return context.get_dummy_value()

    return types.void(sums, types.float64, rows, types.int64), generate


@intrinsic
def any_above(_context: Any, rows: Any, _number: Any, _factor: Any, bars: Any) -> Any:
    """Whether rows[number] × factor is above bars[0] in any lane."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        row = builder.load(_row(context, builder, rows, *arguments[:2]), align=4)
        bar = builder.load(
            _row(context, builder, bars, arguments[3], arguments[1].type(0)), align=4
        )
        factor = builder.fptrunc(_in_every_lane(builder, arguments[2]), _NARROW)
        above = builder.fcmp_ordered(">", builder.fmul(row, factor), bar)
        mask = builder.bitcast(above, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(rows, types.int64, types.float64, bars), generate
