"""Clenshaw's recurrence for a few points at once, each with the series of its own piece."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Each point keeps an address in a register, and x86 has too few registers for more.
POINTS = 8
_LANES = 4
_VECTOR, _PAIR = ir.VectorType(ir.DoubleType(), _LANES), ir.VectorType(ir.DoubleType(), 2)


def _shuffled(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(first, second, order)


def _columns(builder: Any, rows: list[Any], offset: Any) -> tuple[Any, Any]:
    """The two numbers at `offset` in four rows, as two vectors with a lane for each row."""
    places = (builder.bitcast(builder.gep(row, [offset]), _PAIR.as_pointer()) for row in rows)
    pairs = [builder.load(place, align=8) for place in places]
    even, odd = (_shuffled(builder, pairs[k], pairs[k + 2], [0, 1, 2, 3]) for k in range(2))
    return _shuffled(builder, even, odd, [0, 4, 2, 6]), _shuffled(builder, even, odd, [1, 5, 3, 7])


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    series, rectangles, piece, x, out = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:5], arguments, strict=False)
    )
    start, length = arguments[5], builder.extract_value(series.shape, 1)
    number = start.type

    def lanes_of(array: Any, first: int) -> Any:
        place = builder.gep(array.data, [builder.add(start, number(first))])
        return builder.bitcast(place, _VECTOR.as_pointer())

    def rows_of(array: Any, width: Any, first: int) -> list[Any]:
        points = (builder.add(start, number(first + lane)) for lane in range(_LANES))
        pieces = (builder.load(builder.gep(piece.data, [point])) for point in points)
        return [builder.gep(array.data, [builder.mul(own, width)]) for own in pieces]

    def step(factor: Any, last: Any, before: Any, coefficient: Any) -> Any:
        product = builder.fmul(factor, last, flags=["contract"])
        return builder.fadd(product, builder.fsub(coefficient, before), flags=["contract"])

    groups = []
    for first in range(0, POINTS, _LANES):
        centre, half = _columns(builder, rows_of(rectangles, number(2), first), number(0))
        distance = builder.fsub(builder.load(lanes_of(x, first), align=8), centre)
        t = builder.fmul(distance, builder.fdiv(_VECTOR([1.0] * _LANES), half))
        last, before = (cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(2))
        groups.append((first, rows_of(series, length, first), t, last, before))

    # The terms are taken in pairs, from the highest down to the second pair.
    with cgutils.for_range_slice(builder, number(2), length, number(2)) as (taken, _):
        for _, rows, t, last, before in groups:
            lower, higher = _columns(builder, rows, builder.sub(length, taken))
            twice, previous = builder.fadd(t, t), builder.load(last)
            odd = step(twice, previous, builder.load(before), higher)
            builder.store(step(twice, odd, previous, lower), last)
            builder.store(odd, before)
    for first, rows, t, last, before in groups:
        constant, linear = _columns(builder, rows, number(0))
        previous = builder.load(last)
        odd = step(builder.fadd(t, t), previous, builder.load(before), linear)
        builder.store(step(t, odd, previous, constant), lanes_of(out, first), align=8)
    return context.get_dummy_value()


def _sum_series(
    context: Any, series: Any, rectangles: Any, piece: Any, x: Any, out: Any, start: Any
) -> Any:
    """Set out[p] = Σ series[piece[p], k] T_k(t), for `POINTS` points p from `start` on.

    Here t is x[p] in the rectangle of its piece. Rows of `series` have an even length. The arrays
    are contiguous, and no index is checked.
    """
    return types.void(series, rectangles, piece, x, out, types.int64), _emit


sum_series = intrinsic(_sum_series)
