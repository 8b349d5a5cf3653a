"""exp(x²) erfc(x) for complex x with Re x >= 0, by the rational series of Weideman (1994).

It has no branches, and so runs on vectors, some twenty times as fast as SciPy's. A network with a
delay distribution for each pair spends most of its time here otherwise.
"""

from functools import cache
from typing import Any

import numpy as np

from lifmoments._support.types import Complexes, Floats
from lifmoments.fastpath.runtime.compiler import compiled

# With so many terms, the relative error is below 1e-14. The scale is Weideman's best for them.
_TERMS = 40
_SCALE = np.sqrt(_TERMS / np.sqrt(2))
# This many points go through Horner's rule together, and fit the first-level cache.
_BLOCK = 256


@cache
def _coefficients() -> Floats:
    """Return the coefficients of the series, from the highest order down.

    They expand exp(-t²) (scale² + t²), with t = scale tan(angle / 2), in cosines of the angle.
    """
    angles = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _SCALE * np.tan(angles / 2)
    values = np.exp(-t * t) * (_SCALE**2 + t * t)
    return np.asarray(np.cos(np.outer(np.arange(_TERMS, 0, -1), angles)) @ values / (4 * _TERMS))


def _erfcx_loop(x: Complexes, coefficients: Floats, out: Complexes) -> None:
    """Sum the series by Horner's rule in (scale - x) / (scale + x), a block of points at a time."""
    re, im, total_re, total_im = (
        np.zeros(_BLOCK),
        np.zeros(_BLOCK),
        np.zeros(_BLOCK),
        np.zeros(_BLOCK),
    )
    for start in range(0, len(x), _BLOCK):
        count = min(_BLOCK, len(x) - start)
        for k in range(count):
            shifted = _SCALE + x[start + k]
            inverse = shifted.conjugate() * (1 / (shifted.real**2 + shifted.imag**2))
            out[start + k] = inverse
            re[k], im[k] = 2 * _SCALE * inverse.real - 1, 2 * _SCALE * inverse.imag
        total_re[:] = total_im[:] = 0
        for coefficient in coefficients:
            for k in range(count):
                next_re = total_re[k] * re[k] - total_im[k] * im[k] + coefficient
                total_im[k] = total_re[k] * im[k] + total_im[k] * re[k]
                total_re[k] = next_re
        for k in range(count):
            inverse = out[start + k]
            out[start + k] = (
                2 * complex(total_re[k], total_im[k]) * inverse + np.pi**-0.5
            ) * inverse


@cache
def _compiled_loop() -> Any:
    return compiled(_erfcx_loop, "erfcx")


def erfcx(x: Complexes) -> Complexes:
    out = np.empty(x.shape, np.complex128)
    _compiled_loop()(np.ascontiguousarray(x, np.complex128).ravel(), _coefficients(), out.ravel())
    return out
