"""Δf = f(b) - f(a) for the tabulated functions, by one method for each kind of interval."""

from collections.abc import Sequence
from typing import TypeVar

from lifmoments.fastpath.arithmetic.double_double import DD
from lifmoments.fastpath.arithmetic.elementary import exp, exprel, log1p
from lifmoments.fastpath.arithmetic.extended import HUGE, Extended
from lifmoments.fastpath.arithmetic.lanes import Vec, select
from lifmoments.fastpath.formulas import asymptotic
from lifmoments.fastpath.formulas.bounds import Bounds
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.schemes import layout

Differences = dict[str, Extended]
_Number = TypeVar("_Number", DD, Extended)


def direct(table: Packed, bounds: Bounds, names: Sequence[str]) -> Differences:
    """-63 <= a, b < 4, a few pieces apart: subtract two plain polynomials. The usual case."""
    b, w = bounds.b.moderate(), bounds.w.moderate()
    found = table.differences(names, b, b.plus(-w))
    return {name: Extended(value) for name, value in found.items()}


def _log_growth(x: DD, scaled: Vec) -> DD:
    return (x * x).where(scaled, 0.0)


def _end(
    table: Packed, x: DD, names: Sequence[str], careful: bool = False
) -> tuple[dict[str, DD], DD]:
    """The values that the table holds at x, and the logarithm of the growth left out of them."""
    scaled = x.hi >= layout.SCALED_START
    return table.values(names, table.locate(x.hi, scaled), x, careful), _log_growth(x, scaled)


def _powers(growth: _Number) -> dict[int, _Number]:
    """For each k of `layout.GROWTH`."""
    return {1: growth, 2: growth * growth}


def _regrow(scaled: dict[str, DD], growth: Extended) -> Differences:
    powers = _powers(growth)
    return {name: powers[layout.GROWTH[name]] * value for name, value in scaled.items()}


def _subtract(upper: dict[str, DD], lower: dict[str, DD], ratio: Extended) -> dict[str, DD]:
    """upper - ratio^k lower, where the ratio of the two growths is at most 1."""
    powers = _powers(ratio.moderate(200))
    return {name: upper[name] - powers[layout.GROWTH[name]] * lower[name] for name in upper}


def wide(table: Packed, bounds: Bounds, names: Sequence[str]) -> Differences:
    """Both ends in the table, scaled from x = 1 on."""
    upper, log_upper = _end(table, bounds.b.moderate(), names, careful=True)
    lower, log_lower = _end(table, bounds.a.moderate(), names, careful=True)
    lower = {name: value.normalised() for name, value in lower.items()}
    ratio = exp(table, log_lower - log_upper)
    return _regrow(_subtract(upper, lower, ratio), exp(table, log_upper))


def steep(table: Packed, bounds: Bounds, names: Sequence[str]) -> Differences:
    """4 <= b < 14 and w b >= 8: a neuron that fires rarely, as in balanced networks.

    f(a) is about exp(-12) of f(b) at most, so plain float64 is enough for it. And nothing grows so
    far that it needs an exponent of its own.
    """
    b, a = bounds.b.moderate(), bounds.a.moderate()
    always, scaled = b.hi.constant(True, "bool"), a.hi >= layout.SCALED_START
    ends = (table.locate(b.hi, always), b), (table.locate(a.hi, scaled), a)
    upper, lower = table.fine_and_rough(names, *ends)
    of_upper = _powers(exp(table, b * b).moderate())
    of_lower = _powers(exp(table, _log_growth(a, scaled), careful=0).moderate().cheapened())

    def difference(name: str) -> DD:
        k = layout.GROWTH[name]
        at_b, at_a = of_upper[k] * upper[name].normalised(), of_lower[k] * lower[name]
        return at_b.plus_smaller(DD(-at_a.hi))

    return {name: Extended(difference(name)) for name in names}


def narrow(table: Packed, bounds: Bounds, names: Sequence[str]) -> Differences:
    """Both ends in the piece of their midpoint: a divided difference, times w.

    In a scaled piece p, with D = b² - a² = w (a + b) < 1/4,
    Δf = exp(k a²) w (p[a, b] + p(b) (exp(k D) - 1) / w).
    """
    b, w = bounds.b.moderate(), bounds.w.moderate()
    a = b - w
    middle = b.hi - 0.5 * w.hi
    scaled = middle >= layout.SCALED_START
    values, slopes = table.values_and_slopes(names, table.locate(middle, scaled), b, a)
    total = (a + b).where(scaled, 0.0)
    rate = total * exprel(table, w * total)
    rates = {1: rate, 2: rate * (rate * w + 2.0)}
    per_width = {
        name: slopes[name] + values[name].normalised() * rates[layout.GROWTH[name]]
        for name in names
    }
    grown = _regrow(per_width, exp(table, _log_growth(a, scaled)))
    return {name: bounds.w * value for name, value in grown.items()}


def long(table: Packed, bounds: Bounds, names: Sequence[str]) -> Differences:
    """b in the table and a below it, where the series hold."""
    upper, log_upper = _end(table, bounds.b.moderate(), names)
    series = asymptotic.values(table, names, bounds.a.normalised())
    growth = exp(table, log_upper)
    lower = {name: value.moderate() for name, value in series.items()}
    result = _regrow(_subtract(upper, lower, growth.reciprocal()), growth)
    # At threshold without noise, ΔG diverges too slowly for 2^-HUGE to stand in for sigma = 0.
    diverges = bounds.inputs[1].equals(0.0)
    result["G"] = Extended(result["G"].mantissa, select(diverges, 8 * HUGE, result["G"].power))
    return result


def far(table: Packed, bounds: Bounds, names: Sequence[str]) -> Differences:
    """b <= -32, sigma = 0 included: the series, term by term, with 1 - b/a = d / (d - p)."""
    per_p = bounds.p.reciprocal()
    gap = bounds.d * (bounds.d - bounds.p).reciprocal()
    # With a filter, dchi_dsigma magnifies what cancels in dchi_dmu by shift |b|.
    filtered = None if bounds.shift is None else bounds.shift.mantissa.hi > 0.0
    result = asymptotic.series_differences(table, names, bounds.s * per_p, gap, filtered)
    result["G"] += log1p(table, -(bounds.d * per_p)).scaled(0.5)
    return result
