"""From a firing rate and a CV back to the input, for any neuron with white noise or the shift."""

from typing import Any

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import AccuracyWarning, InputWarning, UnitWarning, warn
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF, parameters_by_name, rebuilt, refuse_exact
from lifmoments.fastpath.renewal.inverse import unit_input
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR

# Relative errors of rate and CV: the first is promised, and beyond the second an input is no
# answer.
_PROMISED, _USELESS = 1e-13, 1e-2
# Points at once, so that the solver's arrays stay in the cache.
_CHUNK = 1 << 13
# More spikes than this in a membrane time constant, 500 Hz by default, are suspect. That is for a
# leak below the second number, which is neither in seconds nor made dimensionless.
_FASTEST, _LEAK_IN_MS = 10.0, 1.0
_IN_HERTZ = "Rates are per ms by default: divide one in Hz by 1000"


def from_unit_neuron(mu: Any, sigma: Any, neuron: LIF) -> tuple[Floats, Floats]:
    """The input that gives this neuron the bounds which `UNIT_NEURON` has at mu and sigma."""
    leak, span = neuron.leak, neuron.v_threshold - neuron.v_reset
    above = (mu + SHIFT_FACTOR[0] * (neuron.tau_synapse * leak) ** 0.5 * sigma) * span
    return neuron.v_threshold * leak + above * leak, sigma * (span * leak**0.5)


def _misses(mu: Floats, sigma: Floats, rate: Floats, cv: Floats, neuron: LIF) -> list[Floats]:
    _, found, passage, _ = evaluate("spike_statistics", (mu, sigma), neuron)
    return [1 - (passage + neuron.t_refractory) * rate, (found - cv) / np.maximum(cv, 1e-300)]


def _mended(mu: Floats, sigma: Floats, rate: Floats, cv: Floats, neuron: LIF) -> Floats:
    """Near threshold, the rounding of mu matters. A change of sigma makes up for most of it."""
    nudge = 1e-7  # for a difference quotient
    misses = np.array(_misses(mu, sigma, rate, cv, neuron))
    slopes = (_misses(mu, sigma * (1 + nudge), rate, cv, neuron) - misses) / nudge
    change = -(misses * slopes).sum(axis=0) / (slopes * slopes).sum(axis=0)
    return np.asarray(sigma + sigma * np.where(np.abs(change) < 0.5, change, 0))


def _chosen(neuron: LIF, shape: tuple[int, ...], key: Any) -> LIF:
    """A population's neurons for some of the flattened points."""
    if not neuron.shape:
        return neuron
    parameters = parameters_by_name(neuron).items()
    return rebuilt(neuron, **{k: np.broadcast_to(x, shape).flat[key] for k, x in parameters})


def _solved(rate: Floats, cv: Floats, neuron: LIF) -> tuple[Floats, Floats, Floats]:
    """mu, sigma and their error, for pairs that are reachable."""
    free = 1 - rate * neuron.t_refractory
    time = free / rate * neuron.leak
    if cv.all():
        mu, sigma = unit_input(time, cv / free)
    else:
        mu, sigma = unit_input(time, np.where(cv > 0, cv / free, 1.0))
        mu, sigma = np.where(cv > 0, mu, 1 / np.expm1(time)), np.where(cv > 0, sigma, 0.0)
    mu, sigma = from_unit_neuron(mu, sigma, neuron)
    error = np.maximum(*map(np.abs, _misses(mu, sigma, rate, cv, neuron)))
    if len(rough := np.flatnonzero(error > _PROMISED / 2)):
        own = rate[rough], cv[rough], _chosen(neuron, rate.shape, rough)
        trial = _mended(mu[rough], sigma[rough], *own)
        less = np.maximum(*map(np.abs, _misses(mu[rough], trial, *own)))
        sigma[rough] = np.where(less < error[rough], trial, sigma[rough])
        error[rough] = np.fmin(less, error[rough])
    return mu, sigma, error


def _warn_of_range(rate: Floats, cv: Floats, neuron: LIF) -> None:
    """Of the first pair that is beyond it."""
    dead = float(np.ravel(neuron.t_refractory)[0])
    highest = f"below 1 / t_refractory = {1 / dead:g}" if dead else "finite"
    slip = f". {_IN_HERTZ}" if rate[0] * dead >= 1 else ""
    warn(
        InputWarning,
        f"no input gives rate={rate[0]:g} with cv={cv[0]:g}, so {len(rate)} result(s) are NaN. The "
        f"rate must be above 0 and {highest}, and the CV finite and at least 0{slip}",
    )


def _warn_of_hertz(rate: Floats, neuron: LIF, is_reachable: Any) -> None:
    """Without a refractory period, a rate in Hz is a reachable one in kHz."""
    is_suspect = is_reachable & (rate > _FASTEST * neuron.leak) & (neuron.leak < _LEAK_IN_MS)
    if is_suspect.any():
        warn(
            UnitWarning,
            f"rate={rate[is_suspect][0]:g} is over {_FASTEST:g} spikes in a membrane time "
            f"constant. {_IN_HERTZ}",
        )


def _warn_of_errors(errors: Floats) -> None:
    cause = "the input cannot be held in float64, as for a neuron that is very slow and regular"
    if lost := np.count_nonzero(~(errors <= _USELESS)):
        warn(AccuracyWarning, f"{lost} result(s) are NaN: {cause}")
    if (worst := errors[errors <= _USELESS].max(initial=0)) > _PROMISED:
        warn(AccuracyWarning, f"rate and CV are reproduced only to {worst:.0e}: {cause}")


def input_for(rate: Array, cv: Array, neuron: LIF) -> tuple[Floats, Floats]:
    """The mu and sigma that give this rate and CV. They are NaN where there are none."""
    refuse_exact(neuron, "input_for")
    shape = np.broadcast_shapes(rate.shape, cv.shape, neuron.shape)
    rate, cv = (np.broadcast_to(x, shape).astype(np.float64, copy=False) for x in (rate, cv))
    with np.errstate(all="ignore"):
        is_reachable = (rate > 0) & (rate * neuron.t_refractory < 1) & (cv >= 0) & (cv < np.inf)
        _warn_of_hertz(rate, neuron, is_reachable)
        rate, cv, is_reachable = rate.ravel(), cv.ravel(), is_reachable.ravel()
        if len(beyond := np.flatnonzero(~(is_reachable | np.isnan(rate) | np.isnan(cv)))):
            _warn_of_range(rate[beyond], cv[beyond], _chosen(neuron, shape, beyond[:1]))
        mu, sigma = np.full(len(rate), np.nan), np.full(len(rate), np.nan)
        places, poor = np.flatnonzero(is_reachable), []
        for start in range(0, len(places), _CHUNK):
            some = places[start : start + _CHUNK]
            own = _chosen(neuron, shape, some)
            mu[some], sigma[some], error = _solved(rate[some], cv[some], own)
            if not error.max() <= _PROMISED:
                lost = some[~(error <= _USELESS)]
                mu[lost] = sigma[lost] = np.nan
                poor.append(error[~(error <= _PROMISED)])
    if poor:
        _warn_of_errors(np.concatenate(poor))
    return mu.reshape(shape)[()], sigma.reshape(shape)[()]
