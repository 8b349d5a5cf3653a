"""The formulas do not depend on LLVM: interpreted in NumPy, they give the kernels' bits."""

import operator
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lifmoments as lm
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.arithmetic.memory import Memory
from lifmoments.fastpath.formulas import bounds, moments
from lifmoments.fastpath.formulas.pieces import Packed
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
    "umin": lambda a, b: np.minimum(a.view("u8"), b.view("u8")).view("i8"),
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


@pytest.mark.parametrize(
    ("route", "mu", "sigma"),
    [(0, 1, 1), (1, -1, 1), (2, -3, 1), (3, 1, 1e4), (4, 1, 1e-3), (5, 3, 0), (6, -30, 1)],
)
def test_an_interpreter_gives_the_same_bits(route, mu, sigma):
    backend = Interpreter()
    packed, degree, plain = packing(lm.load_table())
    table = Packed(Memory(backend, packed), degree, plain)
    inputs = [Vec(backend, np.array([x], float), "float") for x in (mu, sigma, 0.05, 20, 0, 5)]
    with np.errstate(all="ignore"):
        assert bounds.classify(table, inputs)[route].value
        found = moments.ROUTES[route](table, inputs, lm.Jacobian._fields)
    assert_array_equal([y.value[0] for y in found], lm.jacobian(mu, sigma))
