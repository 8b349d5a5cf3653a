"""Proven bounds on the relative error of a table's truncated series, and of its constants."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from flint import arb, arb_poly, fmpq, fmpq_poly

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.fitting.targets import family
from lifmoments.tablegen.proofs import enclosures
from lifmoments.tablegen.proofs.enclosures import Ball, Poly, by_x, majorant, plus_minus
from lifmoments.tablegen.proofs.piece_bounds import upper_ratio

# Each route holds a little beyond its border, where rounding can send a point.
_FAR = -layout.SERIES_START - 0.125
_EXP_REACH, _ATANH_REACH = 0.35, 0.172
_TERMS = 24
# The largest size of each series' argument, which is 1/x for those at infinity.
REACHES = {f"series/{name}": 1 / _FAR for name in layout.FUNCTIONS}
REACHES |= {"series/expm1": _EXP_REACH, "series/atanh": _ATANH_REACH}

# By dataset: each pair as one ball.
Balls: TypeAlias = Mapping[str, list[Ball]]


@dataclass(frozen=True)
class _TimesX:
    """Multiplies a polynomial in z = 1/x that has no constant term by `factor` x."""

    factor: int = 1

    def __rmul__(self, number: int) -> "_TimesX":
        return _TimesX(number * self.factor)

    def __mul__(self, poly: Poly) -> Poly:
        if not poly[0] == 0:
            raise ArithmeticError("x times a series at infinity is not bounded")
        return poly.right_shift(1) * self.factor


def _stored(arrays: Balls, name: str) -> Poly:
    first, step, terms = layout.SERIES[name]
    dense = [arb(0)] * (first + step * terms)
    dense[first::step] = arrays[f"series/{name}"]
    return arb_poly(dense)


def _relative(ours: Poly, exact: Poly, order: int, reach: Ball) -> float:
    """|ours / exact - 1| on |z| <= reach, at most, for polynomials that start at z^order."""
    if not all(poly[k] == 0 for poly in (ours, exact) for k in range(order)):
        return math.inf
    size = exact[order] + plus_minus(majorant(exact.right_shift(order + 1))(reach) * reach)
    return upper_ratio(majorant((ours - exact).right_shift(order))(reach), size)


def _at_minus_infinity(arrays: Balls) -> dict[str, dict[str, Any]]:
    reach = 1 / arb(_FAR)
    true = family(_TimesX(), *enclosures.series_models(reach, _TERMS))
    result = {}
    for name, (value, slope) in true.items():
        ours, first = _stored(arrays, name), layout.SERIES[name].first
        if name == "G":  # its slope includes that of the logarithm
            slope_bound = _relative(by_x(ours) - arb_poly([0, 0.5]), slope, 1, reach)
        else:
            slope_bound = _relative(by_x(ours), slope, first + 1, reach)
        value_bound = _relative(ours, value, first, reach)
        result[name] = {"range": f"x <= {-_FAR}", "value": value_bound, "slope": slope_bound}
    return result


def _exp_model(x: Poly, reach: Ball) -> Poly:
    """exp(x(z)) on |z| <= reach."""
    total, term = arb_poly([0]), arb_poly([1])
    for n in range(1, _TERMS + 1):
        total, term = total + term, term * x * (1 / arb(n))
    size = majorant(x)(reach)
    return total + plus_minus(size**_TERMS / math.factorial(_TERMS) * size.exp())


def _dawson_model(start: Ball) -> Poly:
    """2x F(x) in z = 1/x, for x >= start, with F Dawson's integral.

    If p misses F' = 1 - 2xF by c z^n, then |F - p| <= (|c| + |F - p|(start) start^(n+1)) z^(n+1),
    because exp(x²) z^(n+1) grows at least at the rate exp(x²) z^n once x² >= n + 1.
    """
    g = enclosures.rational_series("g", _TERMS)
    p = fmpq_poly([abs(c) for c in g.coeffs()])
    *lower, c = (by_x(p) + 2 * p.right_shift(1) - 1).coeffs()
    n = len(lower)
    if any(term != 0 for term in lower) or not start**2 >= n + 1:
        raise ArithmeticError("the series of Dawson's integral does not solve its equation")
    at_start = arb.pi().sqrt() / 2 * (-start * start).exp() * start.erfi() - arb_poly(p)(1 / start)
    remainder = plus_minus(abs(arb(c)) + abs(at_start) * start ** (n + 1))
    return 2 * (arb_poly(p).right_shift(1) + arb_poly([remainder]).left_shift(n))


def _as_read(pairs: Floats, kept: Sequence[bool] | None) -> list[Ball]:
    """A low part that some kernel drops may be there or not."""
    return [
        arb(high) + (low if kept is None or kept[k] else arb(0).union(low))
        for k, (high, low) in enumerate(pairs.reshape(-1, 2).tolist())
    ]


def bound_shift_factor() -> float:
    """The relative error of `layout.SHIFT_FACTOR`."""
    with enclosures.ball_precision():
        exact = -arb(0.5).zeta() / arb(2).sqrt()
        return upper_ratio(exact - layout.SHIFT_FACTOR[0] - layout.SHIFT_FACTOR[1], exact)


def bound_series(
    stored: Mapping[str, Floats], kept: Mapping[str, Sequence[bool]] | None = None
) -> dict[str, dict[str, Any]]:
    """The range and the bounds of each series and constant, by the name of its dataset.

    `kept` says which low parts count; by default, all.
    """
    with enclosures.ball_precision():
        names = (name for name in stored if not name.startswith("pieces/"))
        arrays = {name: _as_read(stored[name], kept[name] if kept else None) for name in names}
        bounds = _at_minus_infinity(arrays)

        start = layout.HIGHEST - 1
        reach = 1 / arb(start)
        ours = _exp_model(_stored(arrays, "log_dawson"), reach)
        value = _relative(ours, _dawson_model(arb(start)), 0, reach)
        bounds["log_dawson"] = {"range": f"x >= {start}, as an error of F", "value": value}

        # Taylor's remainder for exp, and a geometric one for atanh.
        exp = fmpq_poly([0] + [fmpq(1, math.factorial(n)) for n in range(1, _TERMS)])
        atanh = fmpq_poly([fmpq(n % 2, max(n, 1)) for n in range(2 * _TERMS)])
        for name, limit, poly, error in (
            (
                "expm1",
                _EXP_REACH,
                exp,
                fmpq_poly([fmpq(2, math.factorial(_TERMS))]).left_shift(_TERMS),
            ),
            ("atanh", _ATANH_REACH, atanh, fmpq_poly([1]).left_shift(2 * _TERMS + 1)),
        ):
            exact = enclosures.with_remainder(poly, error, arb(limit))
            value = _relative(_stored(arrays, name), exact, 1, arb(limit))
            bounds[name] = {"range": f"|x| <= {limit}", "value": value}

        result = {f"series/{name}": bound for name, bound in bounds.items()}
        known = (arb.const_log2(), arb.pi().sqrt(), arb.const_euler())
        for name, exact in zip(layout.CONSTANTS, known, strict=True):
            (ours,) = arrays[f"constants/{name}"]
            result[f"constants/{name}"] = {"value": upper_ratio(exact - ours, exact)}
        return result
