"""The innermost loop of a Chebyshev sum, in explicit vectors so that its sums stay in registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lifmoments.fastpath.runtime.compiler import vector_lanes

# Points in a row of polynomials. All rows that a piece needs fit in the first-level cache.
BLOCK = 64


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    sums, basis, terms = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args[:3], arguments, strict=False)
    )
    first_term, count, first_row, *factor_rows = arguments[3:]
    lanes, number = vector_lanes(), count.type
    vector = ir.VectorType(ir.DoubleType(), lanes)
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), lanes), [0] * lanes)

    def place(data: Any, row: Any, width: int, column: int) -> Any:
        return builder.gep(data, [builder.add(builder.mul(row, number(width)), number(column))])

    def lanes_at(data: Any, row: Any, column: int) -> Any:
        return builder.bitcast(place(data, row, BLOCK, column), vector.as_pointer())

    def add_product(target: Any, first: Any, second: Any) -> None:
        product = builder.fmul(first, second, flags=["contract"])
        total = builder.fadd(builder.load(target, align=8), product, flags=["contract"])
        builder.store(total, target, align=8)

    for column in range(0, BLOCK, lanes):
        totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(2)]
        with cgutils.for_range(builder, count) as loop:
            polynomial = builder.load(
                lanes_at(basis, builder.add(first_row, loop.index), column), align=8
            )
            for function, total in enumerate(totals):
                term = builder.load(place(terms, builder.add(first_term, loop.index), 2, function))
                single = builder.insert_element(vector(None), term, ir.IntType(32)(0))
                add_product(total, builder.shuffle_vector(single, single, everywhere), polynomial)
        factor = builder.fmul(
            *(builder.load(lanes_at(basis, row, column), align=8) for row in factor_rows)
        )
        for function, total in enumerate(totals):
            add_product(lanes_at(sums, number(function), column), factor, builder.load(total))
    return context.get_dummy_value()


def _add_run(
    context: Any,
    sums: Any,
    basis: Any,
    terms: Any,
    first_term: Any,
    count: Any,
    first_row: Any,
    one: Any,
    other: Any,
) -> Any:
    """sums[f] += basis[one] basis[other] Σ terms[first_term + k, f] basis[first_row + k].

    k is below `count`, and f is 0 and 1. The arrays are contiguous, and no index is checked.
    """
    return types.void(sums, basis, terms, *[types.int64] * 5), _emit


add_run = intrinsic(_add_run)
