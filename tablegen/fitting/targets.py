"""What the tables hold: the functions to fit, and the series and constants beside them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpmath import mp

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import layout
from lifmoments.reference import recurrences
from lifmoments.reference.precision import Mpf

WORKING_BITS = 200


def family(x: Any, g: Any, G: Any, h: Any, H: Any, one: Any = 1) -> dict[str, tuple[Any, Any]]:
    """Each tabulated function and its derivative, in any arithmetic.

    Given the scaled functions and one = exp(-x²), it returns all on their scale.
    """
    g1 = 2 * x * g + one
    r = g + x * g1
    h1 = 2 * x * h + g * g
    return {
        "G": (G, g),
        "g": (g, g1),
        "H": (H, h),
        "h": (h, h1),
        "g1": (g1, 2 * r),
        "r": (r, 2 * g1 + 2 * x * r),
        "S": (x * h + 2 * H, 3 * h + x * h1),
    }


def tabulated(x: Mpf, scaled: bool) -> list[tuple[Mpf, Mpf, Mpf]]:
    """For each function: what a piece holds, its slope, and the true slope on the same scale."""
    functions = family(x, *recurrences.dawson(x, mp.prec))
    result = []
    for name, growth in layout.GROWTH.items():
        value, slope = functions[name]
        k = growth if scaled else 0
        factor = mp.exp(-k * x * x)
        result.append((value * factor, (slope - 2 * k * x * value) * factor, slope * factor))
    return result


def split(value: Mpf) -> tuple[float, float]:
    """The nearest float64, and the nearest to what that leaves."""
    high = float(value)
    return high, float(value - high)


def constants() -> dict[str, Floats]:
    exact = {"ln2": +mp.ln2, "sqrt_pi": mp.sqrt(mp.pi), "euler_gamma": +mp.euler}
    return {f"constants/{name}": np.array(split(exact[name])) for name in layout.CONSTANTS}


def series_coefficients(terms: dict[str, int], store: Callable[[Mpf], Any]) -> dict[str, Floats]:
    """The first terms of the named series, as sympy derives them."""
    from lifmoments.reference.expansions import derive

    derived = derive(max(terms.values()))
    return {
        f"series/{name}": np.array(
            [store(mp.mpf(c.p) / c.q) for c in derived[name].coefficients[:count]]
        )
        for name, count in terms.items()
    }
