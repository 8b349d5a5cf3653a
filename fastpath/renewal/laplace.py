"""Invert a Laplace transform by a Fourier series along a vertical line, with a smooth cut-off.

The series has the period 6T, for times from T/2 to T. Damping by exp(-27) over a period keeps the
later periods out, and magnifies rounding errors at most 90 times. The cut-off has the shape of
erfc, so it blurs the function only locally: a singularity at time 0 does not reach the result.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PERIOD, _DAMPING = 6.0, 27.0
_FEWEST_TERMS, MOST_TERMS = 640, 640 << 11
_BLOCK, _CELLS = 32, 1 << 19


def _cut_off(count: int, length: int) -> NDArray[np.float64]:
    from scipy.special import erfc

    return np.asarray(erfc((np.arange(length) / count - 0.58) / 0.075) / 2)


def fourier_sums(terms: NDArray[Any], angles: NDArray[np.float64]) -> NDArray[Any]:
    """For each row of terms, a multiple of 32 long, and each angle: Σ terms[k] exp(i k angle)."""
    blocks = terms.reshape(len(terms), terms.shape[1] // _BLOCK, _BLOCK)
    starts, parts = _BLOCK * np.arange(blocks.shape[1]), []
    for some in np.array_split(angles, 1 + len(angles) * (terms.size // _BLOCK + _BLOCK) // _CELLS):
        within, between = (np.vander(np.exp(1j * some), _BLOCK, True).T, np.outer(starts, some))
        parts.append(((blocks @ within) * np.exp(1j * between)).sum(axis=1))
    return np.concatenate(parts, axis=1)


def invert(
    transform: Callable[[float, NDArray[np.float64]], NDArray[Any]],
    times: NDArray[np.float64],
    end: float,
    tolerance: Callable[[NDArray[np.float64], float], Any],
    bandwidth: float = 0.0,
) -> NDArray[np.float64]:
    """The function at times from end / 2 to end; NaN where `MOST_TERMS` do not resolve it.

    `transform` takes the real part and the imaginary parts of its argument. The terms double until
    they pass `bandwidth`, and those added last change the result by less than `tolerance`. That
    takes the result, and the sum of the terms' sizes.
    """
    step, growth = 2 * np.pi / (_PERIOD * end), _DAMPING / (_PERIOD * end)
    count, terms = _FEWEST_TERMS, np.empty(0, complex)
    while 0.3 * count * step < bandwidth:
        count *= 2
    result, pending = np.full(len(times), np.nan), np.arange(len(times))
    while count <= MOST_TERMS and len(pending) and np.isfinite(terms).all():
        terms = np.append(
            terms, transform(growth, np.arange(len(terms), count, dtype=float) * step)
        )
        fine, coarse = _cut_off(count, count), _cut_off(count // 2, count)
        fine[0] = coarse[0] = 0.5
        weighted = step / np.pi * terms * [fine, fine - coarse]
        value, change = np.exp(growth * times[pending]) * fourier_sums(
            weighted, step * times[pending]
        )
        done = np.abs(change) <= tolerance(value.real, np.abs(weighted[0]).sum())
        result[pending[done]] = value.real[done]
        pending, count = pending[~done], 2 * count
    return result
