"""The regimes of a certificate, each a map from the unit cube to inputs."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lifmoments._support.types import Floats
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import DEFAULT_NEURON, LIF, PARAMETERS, kernel_parameters
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR
from lifmoments.tablegen.criteria import stratified

Regime = Callable[[Floats], Floats]

# Points per Latin hypercube. A longer sample is a sequence of them, in flat memory.
_STRATA = 1024
# For the default leak, in ms. The longer it is, the more a derivative cancels where it is 0.
LONGEST_REFRACTORY = 1e30


def with_shift(*parameters: Any) -> LIF:
    """The kernels are graded on the shift, however poor that is as a model, and without a
    warning."""
    return LIF(**dict(zip(PARAMETERS, parameters, strict=False)), filtering="shift")


def points_at(mu: ArrayLike, sigma: ArrayLike, neuron: LIF = DEFAULT_NEURON) -> Floats:
    return np.column_stack(np.broadcast_arrays(mu, sigma, *kernel_parameters(neuron)))


def points_by_bound(b: Floats | float, sigma: Floats, neuron: LIF = DEFAULT_NEURON) -> Floats:
    """The inputs whose upper bound is b."""
    shift = SHIFT_FACTOR[0] * np.sqrt(neuron.tau_synapse * neuron.leak)
    mu = neuron.v_threshold * neuron.leak - (b - shift) * np.sqrt(neuron.leak) * sigma
    return points_at(mu, sigma, neuron)


def has_default_neuron(points: Floats, in_float32: bool = False) -> NDArray[np.bool_]:
    """With `in_float32`, the default parameters count also where they are rounded to float32."""
    default, given = np.array(DEFAULT_NEURON.all_parameters[: points.shape[1] - 2]), points[:, 2:]
    is_rounded = in_float32 & (given == default.astype(np.float32))
    return np.asarray(((given == default) | is_rounded).all(axis=1))


def _even(u: Floats, low: Any, high: Any) -> Floats:
    return np.asarray(low + (high - low) * u)


def logarithmic(u: Floats, low: Any, high: Any) -> Floats:
    return np.exp(_even(u, np.log(low), np.log(high)))


def _other_neurons(u: Floats, millisecond: float = 1.0, millivolt: float = 1.0) -> Floats:
    threshold = _even(u[2], 10, 30)
    neuron = LIF(
        logarithmic(u[3], 0.01, 0.3) / millisecond,
        threshold * millivolt,
        threshold * _even(u[4], -1, 0.95) * millivolt,
        np.maximum(_even(u[5], -3, 10), 0) * millisecond,
    )
    sigma = logarithmic(u[1], 1e-3, 1e3) * millivolt / np.sqrt(millisecond)
    return points_by_bound(np.sinh(_even(u[0], -9, 4.4)), sigma, neuron)


def _filtered(u: Floats) -> Floats:
    """Any bound and noise, with synapses from very fast to as slow as the membrane."""
    leak = logarithmic(u[3], 0.01, 0.3)
    slowness = logarithmic(u[2] ** 0.25, 1e-12, 1)
    refractory = np.maximum(_even(u[5], -5, 10), 0)
    neuron = LIF(leak, 20, _even(u[4], -20, 19.9), refractory, slowness / leak, "shift")
    sigma = logarithmic(u[1], 1e-6, 1e5)
    return points_by_bound(np.sinh(_even(u[0], -12, 5.5)), sigma, neuron)


def _close_reset(u: Floats, longest: float = 1e4) -> LIF:
    """A reset down to one ULP below threshold, and a refractory period up to the longest."""
    return LIF(v_reset=20 - 20 * 2e-16 ** (u[2] ** 2), t_refractory=logarithmic(u[3], 0.1, longest))


def _zero_crossings(u: Floats, longest: float = 1e4) -> Floats:
    """Where a derivative of std or chi is 0, found by bisection in b: it cancels most there."""
    sigma, neuron = logarithmic(u[1], 0.5, 1e7), _close_reset(u, longest)
    output = 5 + (4 * u[4]).astype(int)

    def sign(b: Floats) -> Floats:
        mu = points_by_bound(b, sigma, neuron)[:, 0]
        values = evaluate("jacobian", (mu, sigma), neuron, "default-1")
        return np.asarray(np.sign(np.choose(output, values)))

    low, high = -2 * u[5], np.sqrt(72 + np.log(longest)) + u[0]
    at_high = sign(high)
    for _ in range(20):
        middle = (low + high) / 2
        below = sign(middle) == at_high
        low, high = np.where(below, low, middle), np.where(below, middle, high)
    return points_by_bound(high, sigma, neuron)


def _either_side(u: Floats, low: float, high: float) -> Floats:
    return np.copysign(logarithmic(np.abs(2 * u - 1), low, high), u - 0.5)


DAWSON_REGIMES: dict[str, Regime] = {
    "core": lambda u: _even(u[0], -8, 8),
    "near_zero": lambda u: np.copysign(logarithmic(u[0] ** 0.25, 1e-323, 1), u[1] - 0.5),
    "negative": lambda u: -logarithmic(u[0], 8, 1e3),
    "far_negative": lambda u: -logarithmic(u[0], 1e3, 1e308),
    "positive": lambda u: _even(u[0], 8, 27.5),
}
MOMENT_REGIMES: dict[str, Regime] = {
    "typical": lambda u: points_at(_even(u[0], -1, 4), _even(u[1], 0.5, 8)),
    "mean_driven": lambda u: points_at(logarithmic(u[0], 1.1, 1e6), logarithmic(u[1], 0.01, 10)),
    "weak_noise": lambda u: points_at(
        1 + logarithmic(u[0], 1e-4, 10), logarithmic(u[1], 1e-14, 0.01)
    ),
    "near_threshold": lambda u: points_by_bound(_even(u[0], -15, 8), logarithmic(u[1], 1e-14, 0.1)),
    "subthreshold": lambda u: points_by_bound(_even(u[0], 3, 42), logarithmic(u[1], 0.01, 10)),
    "strong_noise": lambda u: points_by_bound(_even(u[0], -40, 28), logarithmic(u[1], 10, 1e7)),
    "silent": lambda u: points_by_bound(
        28 * logarithmic(u[0] ** 3, 1, 1e12), logarithmic(u[1], 1e-14, 1e7)
    ),
    "whole_range": lambda u: points_at(
        1 + _either_side(u[0], 1e-16, 1e6), logarithmic(u[1], 1e-14, 1e7)
    ),
    "noiseless": lambda u: points_at(1 + _either_side(u[0], 1e-16, 1e6), 0.0),
    "other_neurons": _other_neurons,
    "si_units": lambda u: _other_neurons(u, 1e-3, 1e-3),
    "close_reset": lambda u: points_by_bound(
        np.sinh(_even(u[0], -6, 5)), logarithmic(u[1], 1e-14, 1e7), _close_reset(u)
    ),
    "zero_crossings": _zero_crossings,
    "long_refractory": lambda u: _zero_crossings(u, LONGEST_REFRACTORY),
    "filtered": _filtered,
}


def switching_widths(b: Floats, pieces: int) -> tuple[Floats, Floats]:
    """The width below which an interval is narrow, and that from which it may be direct."""
    narrow = np.maximum(np.maximum(1 - b, b), 1) / (layout.NARROWNESS * pieces)
    return np.minimum(narrow, layout.NARROW_GROWTH / np.maximum(b, 1e-9)), (1 + np.abs(b)) / pieces


def _stratum(name: str, pieces: int, u: Floats) -> Floats:
    """Any neuron, most often without a refractory period, which would hide the error of ΔG."""
    (low, high), width = ROUTE_STRATA[name]
    b = np.sinh(_even(u[0], np.arcsinh(low), np.arcsinh(high)))
    w = logarithmic(u[1], *width(b, *switching_widths(b, pieces)))
    leak, v_reset = logarithmic(u[3], 0.01, 0.3), _even(u[4], -20, 19)
    neuron = LIF(leak, 20, v_reset, np.maximum(_even(u[5], -30, 10), 0))
    return points_by_bound(b, (20 - v_reset) * np.sqrt(leak) / w, neuron)


# For each route, and for a band on both sides of each border: the range of b, and that of w as a
# function of b and of `switching_widths`.
_FAR, _PLAIN, _TOP, _END = layout.SERIES_START, layout.PLAIN_END, layout.HIGHEST, layout.LOWEST
_STEEP, _STEEP_END = layout.STEEP_GROWTH, layout.STEEP_END
ROUTE_STRATA: dict[str, tuple[tuple[float, float], Callable[..., tuple[Any, Any]]]] = {
    "route_direct": ((_FAR, _PLAIN), lambda b, narrow, direct: (direct, b - _END)),
    "route_wide": ((_FAR, _PLAIN), lambda b, narrow, direct: (narrow, direct)),
    "route_scaled": ((_PLAIN, _TOP), lambda b, narrow, direct: (narrow, b - _END)),
    "route_steep": ((_PLAIN, _STEEP_END), lambda b, narrow, direct: (_STEEP / b, b - _END)),
    "route_narrow": ((_FAR, _TOP), lambda b, narrow, direct: (narrow / 1e3, narrow)),
    "route_long": ((_FAR, _TOP), lambda b, narrow, direct: (b - _END, 1e5)),
    "route_far": ((-1e4, _FAR), lambda b, narrow, direct: (1e-4, 1e7)),
    "border_narrow": ((_FAR, _PLAIN), lambda b, narrow, direct: (0.85 * narrow, 1.3 * narrow)),
    "border_direct": ((_FAR, _PLAIN), lambda b, narrow, direct: (0.9 * direct, 1.2 * direct)),
    "border_steep": ((_PLAIN, _STEEP_END + 1), lambda b, *_: (0.9 * _STEEP / b, 1.2 * _STEEP / b)),
    "border_long": ((_FAR, _TOP), lambda b, narrow, direct: (b - _END - 1, b - _END + 1)),
    "border_far": ((_FAR - 1, _FAR + 1), lambda b, narrow, direct: (1e-3, 1e3)),
    "border_silent": ((_TOP - 1, _TOP + 1), lambda b, narrow, direct: (1e-4, 1e3)),
}
NAMES = (*DAWSON_REGIMES, *MOMENT_REGIMES, *ROUTE_STRATA)


def sample(name: str, count: int, seed: int, pieces: int = 32) -> Iterator[Floats]:
    """`count` points of one of `NAMES`, stratified in every coordinate, a batch at a time.

    The borders between routes depend on the table's `pieces` per octave.
    """
    regime = (DAWSON_REGIMES | MOMENT_REGIMES).get(name) or partial(_stratum, name, pieces)
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    for start in range(0, count, _STRATA):
        size = min(_STRATA, count - start)
        yield regime(stratified(size, 6, random).T).reshape(size, -1)
