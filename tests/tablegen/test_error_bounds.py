"""The prover's number type against exact arithmetic, and its lemmas on all short floats."""

import math
import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.tablegen.rounding.exploration import explore
from lifmoments.tablegen.tracing import graph
from lifmoments.tablegen.tracing.machine import Unproven

FLOATS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "neg": operator.neg, "sqrt": math.sqrt,
    "fma": lambda a, b, c: float(Fraction(a) * Fraction(b) + Fraction(c)),
}  # fmt: skip
# Each step on double-doubles, and on fractions. The last three lose bits on purpose.
STEPS = [
    (operator.add, operator.add),
    (operator.sub, operator.sub),
    (operator.mul, operator.mul),
    (lambda x, y: x * y.reciprocal(), operator.truediv),
    (lambda x, y: x * (y * y).inverse_sqrt(), lambda x, y: x / abs(y)),
    (lambda x, y: DD(x.hi) * y, operator.mul),
    (lambda x, y: DD.ordered_sum(x.hi, y.hi), operator.add),
    (lambda x, y: DD(x.hi * y.hi) + x, lambda x, y: x * y + x),
]


def computed(parts, inputs):
    values = dict(inputs)
    for x in graph.ancestors(map(graph.of, parts)):
        if x not in values:
            operands = [values[operand] for operand in x.operands]
            values[x] = FLOATS[x.operation](*operands) if operands else x.label
    return sum(Fraction(values[graph.of(part)]) for part in parts)


def proven_error(parts, inputs, widen=0.0):
    def stage(analysis, box):
        for x, value in inputs.items():
            analysis.assign(x, analysis.space.between(value - widen, value + widen))
        return analysis.sum(parts).shares(analysis.space.number(1))

    return explore(lambda *arguments: stage(*arguments)[0], np.zeros(1))[0]


@given(
    st.lists(st.floats(0.1, 10).map(lambda x: x * math.pi), min_size=3, max_size=3, unique=True),
    st.lists(
        st.tuples(st.sampled_from(STEPS), st.integers(0, 9), st.integers(0, 9)),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([0.0, 1e-3]),
)
def test_a_bound_holds_for_any_formula(numbers, program, widen):
    variables = [graph.variable(name) for name in "abc"]
    inputs = dict(zip(map(graph.of, variables), numbers, strict=True))
    ours, exact = list(map(DD, variables)), list(map(Fraction, numbers))
    for (on_pairs, on_fractions), i, j in program:
        i, j = -1 - i % 2, j % len(ours)
        if abs(exact[j]) > 1e-3:
            ours.append(on_pairs(ours[i], ours[j]))
            exact.append(on_fractions(exact[i], exact[j]))
    try:
        bound = proven_error(ours[-1].parts, inputs, widen)
    except Unproven:
        bound = math.inf
    assert abs(computed(ours[-1].parts, inputs) - exact[-1]) <= bound


def test_bounds_tell_a_double_double_from_a_float():
    a, b = (DD(graph.variable(name)) for name in "ab")
    inputs = {graph.of(a.hi): 1.5, graph.of(b.hi): 1.25}
    careful = (a * b + a).reciprocal() * (a * a).inverse_sqrt()
    assert 2.0**-110 < proven_error(careful.parts, inputs, 0.1) < 2.0**-97
    assert 2.0**-56 < proven_error([careful.hi], inputs, 0.1) < 2.0**-50


@pytest.mark.parametrize("bits", [4, 5, 6, 7])
def test_the_lemmas_on_sums_hold_for_every_pair_of_short_floats(bits):
    def rounded(x):
        mantissa, exponent = np.frexp(x)
        return np.ldexp(np.rint(np.ldexp(mantissa, bits)), exponent - bits)

    a = (1 + np.arange(2 ** (bits - 1)) / 2 ** (bits - 1))[:, None]
    b = np.ldexp(np.append(a, -a)[:, None], np.arange(-2 * bits - 2, 2 * bits + 3)).ravel()
    high = rounded(a + b)
    share = rounded(high - a)
    two_sum = rounded(rounded(a - rounded(high - share)) + rounded(b - share))
    fast = rounded(b - share)
    ulp = np.ldexp(1.0, np.frexp(b)[1] - bits)
    assert (high + two_sum == a + b).all()
    assert (high + fast == a + b)[a % ulp == 0].all()
    assert (high + fast != a + b).any()
    assert (abs(fast) <= 4 * 2.0**-bits * abs(high + fast)).all()
    assert (high == a + b)[(a <= -2 * b) & (-b <= 2 * a)].all()
