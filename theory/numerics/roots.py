"""The roots of many rising functions, which can only be evaluated all together."""

from collections.abc import Callable

import numpy as np

from lifmoments._support.types import Floats, Integers

# A root is held to this share of itself, which is above the rounding of a table of rates.
_TOLERANCE = 1e-13
# A bracket doubles at most this often, which is from a mV to far beyond any input.
_DOUBLINGS = 60


def _for_some(
    function: Callable[[Floats], Floats], start: Floats
) -> Callable[[Floats, Integers], Floats]:
    """SciPy asks only for the elements that have not converged. The others keep their last x."""
    everywhere = np.array(start, np.float64)

    def at(x: Floats, positions: Integers) -> Floats:
        everywhere.flat[positions] = x
        return np.asarray(np.take(function(everywhere), positions))

    return at


def roots_between(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, scale: float = 0.0
) -> Floats:
    """Each element of the function's result must depend on that element of its argument alone.

    A root is NaN where the function has the same sign at both ends. One that is smaller than
    `scale` needs only the absolute accuracy that a root of that size has.
    """
    from scipy.optimize.elementwise import find_root

    positions = np.arange(low.size).reshape(low.shape)
    tolerances = {"xrtol": _TOLERANCE, "xatol": _TOLERANCE * scale + np.finfo(float).tiny}
    result = find_root(
        _for_some(function, low), (low, high), args=(positions,), tolerances=tolerances
    )
    return np.asarray(result.x)


def roots_near(function: Callable[[Floats], Floats], guess: Floats, step: float) -> Floats:
    """The same, for rising functions. The bracket grows from `step` to each side of the guess."""
    low, high = guess - step, guess + step
    for _ in range(_DOUBLINGS):
        is_too_high, is_too_low = function(low) > 0, function(high) < 0
        if not (is_too_high | is_too_low).any():
            break
        width = 2 * (high - low)
        low, high = (
            np.select([is_too_high, is_too_low], [low - width, high], low),
            np.select([is_too_high, is_too_low], [low, high + width], high),
        )
    return roots_between(function, low, high, step)
