"""Arithmetic on eight float32 values at once, for rows too short for the compiler's own vector loops to pay."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8


def in_whole_lanes(count: int) -> int:
    """The count rounded up to a multiple of `LANES`."""
    return -(-count // LANES) * LANES


def _mix(_context: Any, _values: Any, _at: Any, _own: Any, _other_at: Any, _other: Any, _constant: Any) -> Any:
    """mix(values, at, own, other_at, other, constant) sets the eight values from `at` to
    own x themselves + other x the eight from `other_at` + constant. No bound is checked."""
    row, vector = types.float32[::1], ir.VectorType(ir.FloatType(), LANES)

    def lower(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        values, at, own, other_at, other, constant = arguments
        data = context.make_array(row)(context, builder, values).data
        here, there = (builder.bitcast(builder.gep(data, [index]), vector.as_pointer()) for index in (at, other_at))

        def spread(single: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), single, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

        total = spread(constant)
        for weight, place in ((own, here), (other, there)):
            term = builder.fmul(spread(weight), builder.load(place, align=4), flags=["contract"])
            total = builder.fadd(total, term, flags=["contract"])
        builder.store(total, here, align=4)

    return types.void(row, types.int64, types.float32, types.int64, types.float32, types.float32), lower


mix = intrinsic(_mix)
