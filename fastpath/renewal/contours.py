"""The logarithm of the passage time's density, by a contour integral for each time.

The density is the integral of F(s) exp(st) / 2πi along any path that has F's poles to its left. A
path through the saddle point has no terms that are much larger than the result, however small that
is. Ours is a hyperbola, on which the trapezoid rule converges geometrically (Weideman and Trefethen
2007). Times are in units of 1/L, and arrays have one axis.
"""

from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Complexes, Floats
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.formulas.passage import reach_at

# Of a complex step, as a share of the distance to the next pole.
_TINY = 1e-20
# The hyperbola's arms lean back by this angle. Beyond π/4, a Gaussian F would grow along them.
_ANGLE = 0.6
# Its size, in distances from its vertex to the slowest pole: that pole then limits the rule's
# convergence about as much as the angle does.
_SIZE = 2.5
# The first rule has so many nodes, over so many widths of the saddle. Each further attempt has
# twice the nodes, and is longer by _LONGER.
_NODES, _SPAN, _LONGER, _ATTEMPTS = 28, 3.9, 1.25, 5
# A rule counts if half of its nodes give the result to the first share, as its own error is then
# about the square; and if its last terms and its rounding errors are below the second.
_HALF_RULE, _NEGLECTED = 2e-5, 2e-8
# What rounding leaves of F, in the units of its largest term.
_ROUNDING = 2e-14
_MOST_STEPS = 40


class _Transform(NamedTuple):
    """F = exp(exponent) / (1 + change)."""

    exponent: Complexes
    change: Complexes

    def logarithm(self) -> Complexes:
        return np.asarray(self.exponent - np.log(1 + self.change))


def _transform(b: Floats, width: Floats, s: Complexes) -> _Transform:
    found = _Transform(np.empty(s.shape, complex), np.empty(s.shape, complex))
    reach = reach_at(np.sqrt(np.maximum(-2 * s.real, 0)))
    parts = [part for z in found for part in (z.real, z.imag)]
    arrays.fill("log_transform", [b, width, s.real, s.imag, reach], parts)
    return found


def slowest_decay(b: Floats) -> Floats:
    """The first zero of u(b) is at s = minus this. All are real, so Newton's method cannot skip it.

    It starts where the zero would be if the potential x² were its tangent at b. The factor is
    2^(-1/3) times the first zero of Airy's function, rounded down.
    """
    drive = np.maximum(-b, 0)
    decay: Floats = np.maximum(drive**2 / 2 + 1.855 * drive ** (2 / 3) - 0.5, 0)
    pending = np.arange(len(b))
    for _ in range(_MOST_STEPS):
        if not len(pending):
            break
        # The reset is to lie below the junction, which is never 100 below b.
        end = 1 + _transform(b[pending], np.array(100.0), -decay[pending] + 1j * _TINY).change
        step = _TINY * end.real / end.imag
        decay[pending] += step
        # The next step would be of the order of this one's square.
        pending = pending[np.abs(step) > 1e-6 * decay[pending] ** (1 / 3)]
    decay[pending] = np.nan
    return decay


class Passages(NamedTuple):
    """Times, each with its own bounds and `slowest_decay`."""

    b: Floats
    width: Floats
    decay: Floats
    t: Floats

    def chosen(self, key: Any) -> "Passages":
        return Passages(*(x[key] for x in self))


def _saddle(at: Passages, gap: Floats) -> tuple[Floats, Floats]:
    """That of F exp(st) / gap, where gap = s + decay; and its width, as a share of the gap.

    The divisor keeps the saddle off a pole whose residue is tiny, as in a narrow interval.
    """
    gap, sharpness, pending = gap.copy(), np.full(len(gap), np.nan), np.arange(len(gap))
    lower, upper = 1 / at.t, np.full(len(gap), np.inf)
    nudge = 1e-3  # for a second derivative
    for _ in range(_MOST_STEPS):
        if not len(pending):
            break
        own, trial = at.chosen(pending), gap[pending] * np.array([[1], [1 + nudge]])
        found = _transform(own.b, own.width, trial - own.decay + 1j * _TINY * trial)
        # The time for which each trial is the saddle. It falls nearly as a power of the gap.
        time, later = (1 - found.logarithm().imag / _TINY) / trial
        power = np.log(time / later) / np.log1p(nudge)
        step, spread = np.log(time / own.t) / power, 1 / np.sqrt(power * time * trial[0])
        lower[pending] = np.where(time > own.t, trial[0], lower[pending])
        upper[pending] = np.where(time > own.t, upper[pending], trial[0])
        proposed = trial[0] * np.exp(np.clip(step, -3, 3))
        is_within = (proposed >= lower[pending]) & (proposed <= upper[pending])
        gap[pending] = np.where(is_within, proposed, np.sqrt(lower[pending] * upper[pending]))
        sharpness[pending] = np.minimum(spread, 1)
        pending = pending[np.abs(step) > np.minimum(spread, 0.5)]
    return gap, sharpness


def _integral(at: Passages, gap: Floats, span: Floats, nodes: int) -> Floats:
    """NaN where this rule is not good enough."""
    step, size = span / (nodes - 1), _SIZE * gap
    u = np.arange(nodes)[:, None] * step
    cosh, sinh, sin, cos = np.cosh(u), np.sinh(u), np.sin(_ANGLE), np.cos(_ANGLE)
    offset = size * (sin * (1 - cosh) + 1j * (cos * sinh + _TINY))
    vertex = gap - at.decay
    exponent, change = _transform(at.b, at.width, vertex + offset)
    scale, at_vertex = exponent[0].real, 1 + change[0].real
    terms = np.exp(exponent - scale + offset * at.t) * at_vertex / (1 + change)
    scale = scale - np.log(at_vertex)
    # In a narrow interval F is nearly 1, which adds nothing but a delta peak at t = 0.
    is_near = (np.abs(scale) < 0.5) & (gap * at.t < 3)
    if is_near.any():
        excess = (np.expm1(exponent[:, is_near]) - change[:, is_near]) / (1 + change[:, is_near])
        terms[:, is_near] = excess * np.exp(offset[:, is_near] * at.t[is_near])
        scale[is_near] = 0
    terms *= cos * cosh + 1j * sin * sinh
    terms[0] /= 2
    whole, half, sizes = terms.real.sum(axis=0), 2 * terms[::2].real.sum(axis=0), np.abs(terms)
    result = scale + vertex * at.t + np.log(whole * step * size / np.pi)
    # A large logarithm may have a larger error, as long as the sum has its first digit.
    unit = whole * np.clip(np.abs(result) / 10, 1, 1e4)
    neglected = sizes[-2:].sum(axis=0) + _ROUNDING * sizes.sum(axis=0)
    is_good = (np.abs(whole - half) < _HALF_RULE * unit) & (neglected < _NEGLECTED * unit)
    return np.where(is_good, result, np.nan)


def log_density(at: Passages, speed: Floats) -> Floats:
    """NaN where no rule settles. `speed` is that of the likeliest path, as it arrives at b."""
    # Half of its square is the gap of the saddle for weak noise.
    guess = np.maximum(np.maximum(speed, 0) ** 2 - np.maximum(at.b, 0) ** 2, 0) / 2
    gap, sharpness = _saddle(at, 1.5 / at.t + guess)
    result, pending = np.full(len(gap), np.nan), np.flatnonzero(sharpness > 0)
    for attempt in range(_ATTEMPTS):
        if not len(pending):
            break
        span = _SPAN * _LONGER**attempt * sharpness[pending]
        result[pending] = _integral(at.chosen(pending), gap[pending], span, _NODES << attempt)
        pending = pending[np.isnan(result[pending])]
    return result
