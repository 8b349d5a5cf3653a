"""The formulas do not depend on LLVM: interpreted in NumPy, they give the kernels' bits."""

import operator
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lifmoments as lm
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.formulas import bounds, moments
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.results import DAWSON, OUTPUTS, SPECTRAL
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import packing


@np.vectorize
def fma(a, b, c):
    if not np.isfinite(a * b + c):
        return a * b + c
    return float(Fraction(a) * Fraction(b) + Fraction(c))


OPERATIONS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "&": operator.and_, "|": operator.or_, "<<": operator.lshift, ">>": operator.rshift,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq,
    "neg": operator.neg, "abs": abs, "sqrt": np.sqrt, "fma": fma, "select": np.where,
    "bits": lambda x: x.view("i8"), "from_bits": lambda x: x.view("f8"),
    "umin": lambda a, b: np.minimum(a % 2**32, b),
    "ushift": lambda a, count: (a.view("u8") >> count.view("u8")).view("i8"),
}  # fmt: skip


class Interpreter:
    def constant(self, number, kind):
        return np.array([number], kind)

    def apply(self, operation, operands):
        return OPERATIONS[operation](*(operand.value for operand in operands))

    def pick(self, first, second, lanes):
        return np.append(first.value, second.value)[list(lanes)]

    def if_any(self, mask, then, otherwise):
        return then() if mask.value.any() else otherwise

    def repeat(self, stop, step, body):
        for index in range(0, stop, step):
            body(Vec(self, np.array([index]), "int"))

    def scratch(self, size):
        return np.empty(size)

    def offset(self, address, count):
        return address[count.value[0] :]

    def load(self, address, width):
        return address[:width].copy()

    def store(self, address, vector):
        address[: vector.width] = vector.value


def interpreted(*numbers):
    backend = Interpreter()
    packed, degree, plain = packing(lm.load_table())
    inputs = [Vec(backend, np.array([x], float), "float") for x in numbers]
    return Packed(Memory(backend, packed), degree, plain), inputs


@pytest.mark.parametrize(
    ("route", "mu", "sigma"),
    [(0, 1, 1), (1, -1, 1), (2, -3, 1), (3, 1, 1e4), (4, 1, 1e-3), (5, 3, 0), (6, -30, 1)],
)
def test_an_interpreter_gives_the_same_bits(route, mu, sigma):
    table, inputs = interpreted(mu, sigma, 0.05, 20, 0, 5)
    with np.errstate(all="ignore"):
        assert bounds.classify(table, inputs)[route].value
        found = moments.ROUTES[route](table, inputs, lm.Jacobian._fields)
    assert_array_equal([y.value[0] for y in found], lm.jacobian(mu, sigma))


@pytest.mark.parametrize("t_refractory", [0, 2.0**99])
@pytest.mark.parametrize(
    ("log2_leak", "log2_span"), [(-99, -49), (-99, 99), (99, -99), (99, 49), (0, -99), (0, 99)]
)
def test_the_steep_route_needs_no_exponents(log2_leak, log2_span, t_refractory):
    """At its end, and at the corners of moderate input, each output is that of the wide route."""
    leak, span = 2.0**log2_leak, 2.0**log2_span
    mu = span * leak * (1 - 0.999 * layout.STEEP_END)
    table, inputs = interpreted(mu, span * np.sqrt(leak), leak, span, 0, t_refractory)
    functions = OUTPUTS.keys() - {*DAWSON, *SPECTRAL}
    names = sorted({name for function in functions for name in OUTPUTS[function]})
    with np.errstate(all="ignore"):
        assert bounds.classify(table, inputs)[1].value
        steep, wide = (route(table, inputs, names) for route in moments.ROUTES[1:3])
    # The CV is within 1e-11 of 1 here, so its derivatives have lost that many digits on each route.
    assert_allclose([y.value for y in steep], [y.value for y in wide], 1e-9, equal_nan=False)
