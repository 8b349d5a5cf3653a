"""The innermost loops of a Chebyshev sum, in explicit vectors so that they stay in registers."""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lifmoments.fastpath.runtime.compiler import vector_lanes

# Points in a row of polynomials. All rows that a piece needs fit in the first-level cache.
BLOCK = 64


def _lanes_at(builder: Any, array: Any, vector: Any, row: Any, column: Any) -> Any:
    """The address of a vector in an array with rows of `BLOCK` points."""
    offset = builder.add(builder.mul(row, row.type(BLOCK)), column)
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


def _emit_recurrence(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    basis = context.make_array(signature.args[0])(context, builder, arguments[0])
    points, first_row, count, x_row = arguments[1:]
    lanes, number = vector_lanes(), count.type
    vector = ir.VectorType(ir.DoubleType(), lanes)
    lanes_at = partial(_lanes_at, builder, basis, vector)
    with cgutils.for_range_slice(builder, number(0), points, number(lanes)) as (column, _):
        x = builder.load(lanes_at(x_row, column), align=8)
        twice = builder.fadd(x, x)
        first_two = (lanes_at(builder.add(first_row, number(k)), column) for k in range(2))
        before, last = (
            cgutils.alloca_once_value(builder, builder.load(row, align=8)) for row in first_two
        )
        with cgutils.for_range(builder, count, start=number(2)) as loop:
            product = builder.fmul(twice, builder.load(last), flags=["contract"])
            following = builder.fsub(product, builder.load(before), flags=["contract"])
            builder.store(builder.load(last), before)
            builder.store(following, last)
            builder.store(following, lanes_at(builder.add(first_row, loop.index), column), align=8)
    return context.get_dummy_value()


def _recur(context: Any, basis: Any, points: Any, first_row: Any, count: Any, x_row: Any) -> Any:
    """Fill `count` rows from `first_row` on with Chebyshev's polynomials of basis[x_row].

    The first two rows are given, and so decide the kind of the polynomials.
    """
    return types.void(basis, *[types.int64] * 4), _emit_recurrence


def _emit_run(functions: int, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    totals, basis, terms = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:3], arguments, strict=False)
    )
    points, first_total, first_function, first_term, count, first_row, *factor_rows = arguments[3:]
    # A single function takes twice the points, so that as many sums are under way at once.
    lanes, number = 2 * vector_lanes() // functions, count.type
    vector = ir.VectorType(ir.DoubleType(), lanes)
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), lanes), [0] * lanes)

    def lanes_at(array: Any, row: Any, column: Any) -> Any:
        return _lanes_at(builder, array, vector, row, column)

    def coefficient(term: Any, function: Any) -> Any:
        row = builder.mul(term, builder.extract_value(terms.shape, 1))
        value = builder.load(builder.gep(terms.data, [builder.add(row, function)]))
        single = builder.insert_element(vector(None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(single, single, everywhere)

    def add_product(target: Any, first: Any, second: Any) -> None:
        product = builder.fmul(first, second, flags=["contract"])
        total = builder.fadd(builder.load(target, align=8), product, flags=["contract"])
        builder.store(total, target, align=8)

    chosen = [builder.add(first_function, number(k)) for k in range(functions)]

    def add_lanes(column: Any) -> None:
        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in chosen]
        with cgutils.for_range(builder, count) as loop:
            row, term = (builder.add(first, loop.index) for first in (first_row, first_term))
            polynomial = builder.load(lanes_at(basis, row, column), align=8)
            for function, total in zip(chosen, sums, strict=True):
                add_product(total, coefficient(term, function), polynomial)
        factor = builder.fmul(
            *(builder.load(lanes_at(basis, row, column), align=8) for row in factor_rows)
        )
        for function, total in zip(chosen, sums, strict=True):
            target = lanes_at(totals, builder.add(first_total, function), column)
            add_product(target, factor, builder.load(total))

    # Runs are short, and so a loop over the columns would cost a twentieth of the time.
    for column in map(number, range(0, BLOCK, lanes)):
        with builder.if_then(builder.icmp_signed("<", column, points), likely=True):
            add_lanes(column)
    return context.get_dummy_value()


def _adder(functions: int) -> Any:
    def add_run(
        context: Any,
        totals: Any,
        basis: Any,
        terms: Any,
        points: Any,
        first_total: Any,
        first_function: Any,
        first_term: Any,
        count: Any,
        first_row: Any,
        one: Any,
        other: Any,
    ) -> Any:
        """Add one run of terms to totals[first_total + f], for the functions f from
        `first_function` on. With k below `count`, the run is

            basis[one] basis[other] Σ terms[first_term + k, f] basis[first_row + k].

        Rows of `totals` and `basis` have `BLOCK` columns, of which at least `points` are computed.
        The arrays are contiguous, and no index is checked.
        """
        return types.void(totals, basis, terms, *[types.int64] * 8), partial(_emit_run, functions)

    return intrinsic(add_run)


recur = intrinsic(_recur)
add_run_of_one, add_run_of_two = _adder(1), _adder(2)
