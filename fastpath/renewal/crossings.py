"""The passage time's density from Volterra's equation f = f0 - k * f (Buonocore et al. 1987).

f0 is the density of the free potential at threshold, times the speed at which the likeliest path
arrives there. The kernel k is f0 for a start at threshold. So f0 alone is right for fast arrivals.
For a neuron far below threshold, the equation serves where no contour does: after an early burst,
the density falls by exp(-b²) to a level that one tiny residue holds. Times are in units of 1/L.
"""

import numpy as np

from lifmoments._support.types import Floats

# f / f0 is a spline of this degree in log(exp(t) - 1). It is found for two spacings of its knots.
_DEGREE, _SPACINGS = 9, (0.125, 0.18)
# The step of the trapezoid rule in the logarithm of a time, or of the odds τ / (t - τ).
_STEP = 0.125
# As w b falls, f / f0 does too, and rounding would take over. Below this, f is linear in w.
_NARROWEST = 3e-4


def speed(b: Floats, width: Floats, t: Floats) -> Floats:
    return np.asarray(b * np.tanh(t / 2) + width / np.sinh(t))


def distance(b: Floats, width: Floats, t: Floats) -> Floats:
    """Of the threshold from the free potential's mean, in √2 of its standard deviations."""
    return np.asarray((width * np.exp(-t) - b * np.expm1(-t)) / np.sqrt(-np.expm1(-2 * t)))


def log_free(b: Floats, width: Floats, t: Floats) -> Floats:
    """The logarithm of f0."""
    factor = np.log(speed(b, width, t)) - np.log(-np.pi * np.expm1(-2 * t)) / 2
    return np.asarray(factor - distance(b, width, t) ** 2)


def is_free(b: Floats, width: Floats, t: Floats) -> np.typing.NDArray[np.bool_]:
    """Whether f0 is f, to 1e-9. They differ by b / speed³, and by far earlier crossings."""
    arrival = speed(b, width, t)
    return np.asarray((arrival * width > 100) & (arrival**3 > 1e9 * np.abs(b)))


def slowest_decay(b: Floats) -> Floats:
    """For b from 3.5 on. With k tending to κ, it is κ / (1 + ∫ (k - κ) exp(decay t) dt)."""
    t = np.exp(np.arange(-25, 4, _STEP))[:, None]
    level = b * np.exp(-b * b) / np.sqrt(np.pi)
    excess = np.exp(log_free(b, np.zeros(1), t)) - level
    return np.asarray(level / (1 + _STEP * (excess * t * np.exp(level * t)).sum(axis=0)))


def _log_share(b: Floats, width: Floats, t: Floats, end: float, spacing: float) -> Floats:
    """log(f / f0), by collocation."""
    from scipy import interpolate, sparse

    # Up to here, f / f0 is 1 to 1e-12.
    start = np.arcsinh(np.minimum(width * width / 100, width / (1e4 * np.cbrt(b))))
    first, last = np.log(np.expm1([float(start), end]))
    places = np.linspace(first, last, int((last - first) / spacing))
    knots = interpolate.make_interp_spline(places, places, _DEGREE).t

    def basis(times: Floats) -> sparse.csr_array:
        within = np.clip(np.log(np.expm1(times)), first, last)
        return interpolate.BSpline.design_matrix(within, knots, _DEGREE, extrapolate=True)

    times = np.logaddexp(0, places)[:, None]
    # f0 sets in at w² / 200, and k gives 1e-13 over a time of 2e-9 / b^(2/3).
    lowest = float(np.log(np.minimum(width * width / 200, start) / end))
    odds = np.exp(np.arange(lowest, float(np.log(end * np.cbrt(b * b) / 2e-9)), _STEP))
    before, since = times * odds / (1 + odds), times / (1 + odds)
    logarithms = log_free(b, np.zeros(1), since) + log_free(b, width, before)
    weights = np.exp(logarithms - log_free(b, width, times)) * (_STEP * before * since / times)
    counts = weights > 1e-18
    ends = np.append(0, counts.sum(axis=1).cumsum())
    sums = sparse.csr_array((weights[counts], np.arange(ends[-1]), ends), (len(places), ends[-1]))
    matrix = basis(times[:, 0]) + (sums @ basis(before[counts]) if ends[-1] else 0)
    return np.asarray(np.log(basis(t) @ np.linalg.solve(matrix.toarray(), np.ones(len(places)))))


def log_density(b: Floats, width: Floats, t: Floats, end: float) -> Floats:
    """For one b from 3.5 on and one width, up to the time `end`. NaN where two solutions differ."""
    solved = np.maximum(width, _NARROWEST / b)
    fine, coarse = (_log_share(b, solved, t, end, spacing) for spacing in _SPACINGS)
    # f exp(-a² / 2) is odd in w, and begins as that of a Wiener process does.
    narrowing = (solved - width) * (b + (solved + width) * (1 / t - 1) / 2) + np.log(width / solved)
    result = log_free(b, solved, t) + fine + narrowing
    return np.where(np.abs(fine - coarse) < 1e-7 * np.maximum(np.abs(result), 1), result, np.nan)
