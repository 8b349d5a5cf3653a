"""The routes of the kernels for g, G, h and H. Each result is rounded once from about 58 bits."""

import math
from collections.abc import Sequence

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.elementary import exp
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.fastpath.arithmetic.lanes import Vec, minimum, select
from lifmoments.fastpath.formulas import asymptotic
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.schemes import layout


def classify(table: Packed, inputs: Sequence[Vec]) -> list[Vec]:
    """The lanes that take each of `ROUTES`; NaN takes none."""
    (x,) = inputs
    return [x >= layout.LOWEST, x < layout.LOWEST]


def surely_first(table: Packed, inputs: Sequence[Vec]) -> Vec:
    return classify(table, inputs)[0]


def _tabulated(table: Packed, inputs: Sequence[Vec], names: Sequence[str]) -> list[Vec]:
    (name,) = names
    x = minimum(inputs[0], layout.HIGHEST)  # all four overflow long before
    # G is linear near 0. Magnifying x there keeps the low part from underflowing.
    tiny = abs(x) < 2.0**-800
    if name == "G":
        x = select(tiny, x * 2.0**600, x)
    scaled = x >= layout.PLAIN_END
    value = table.values(names, table.locate(x, scaled), DD(x))[name].normalised()
    grown = select(scaled, x, 0.0)
    result = exp(table, DD(grown) * (grown * layout.GROWTH[name]), careful=2) * value
    if name == "G":
        result = Extended(result.mantissa, select(tiny, -600, result.power))
    return [result.rounded()]


def _far(table: Packed, inputs: Sequence[Vec], names: Sequence[str]) -> list[Vec]:
    (x,), (name,) = inputs, names
    value = asymptotic.values(table, names, Extended.split(x))[name].rounded()
    return [select(x.equals(-math.inf), x, value) if name == "G" else value]


ROUTES = (_tabulated, _far)
