"""From a firing rate and a CV back to the input."""

from typing import Any

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import AccuracyWarning, InputWarning, UnitWarning, warn
from lifmoments._theory.neuron import exact_inverse
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF, is_exact, parameters_by_name, rebuilt
from lifmoments.fastpath.renewal.inverse import unit_input
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR

# These are relative errors of rate and CV. The first is promised, and beyond the second an input is
# no answer.
_PROMISED, _USELESS = 1e-13, 1e-2
# With exact filtering, the table's rate and CV are met to this.
_PROMISED_OF_TABLE = 1e-10
# This many points are taken at once, so that the solver's arrays stay in the cache.
_CHUNK = 1 << 13
# This is the relative step in sigma of a difference quotient.
_DIFFERENCE = 1e-7
# More spikes than this in a membrane time constant, 500 Hz by default, are suspect. That is for a
# leak below the second number, which is neither in seconds nor made dimensionless.
_FASTEST, _LEAK_IN_MS = 10.0, 1.0
_IN_HERTZ = "Rates are per ms by default: divide one in Hz by 1000"


def from_unit_neuron(mu: Any, sigma: Any, neuron: LIF) -> tuple[Floats, Floats]:
    """Return the input that gives this neuron the bounds of `UNIT_NEURON` at mu and sigma."""
    leak, span = neuron.leak, neuron.v_threshold - neuron.v_reset
    shift = 0.0 if is_exact(neuron) else SHIFT_FACTOR[0] * (neuron.tau_synapse * leak) ** 0.5
    above = (mu + shift * sigma) * span
    return neuron.v_threshold * leak + above * leak, sigma * (span * leak**0.5)


def _relative_errors(
    mu: Floats, sigma: Floats, rate: Floats, cv: Floats, neuron: LIF
) -> list[Floats]:
    """Return the relative errors of the mean interval and of the CV that this input gives."""
    _, actual_cv, passage_mean, _ = evaluate("spike_statistics", (mu, sigma), neuron)
    return [
        1 - (passage_mean + neuron.t_refractory) * rate,
        (actual_cv - cv) / np.maximum(cv, 1e-300),
    ]


def _corrected_sigma(mu: Floats, sigma: Floats, rate: Floats, cv: Floats, neuron: LIF) -> Floats:
    """Correct sigma by one Gauss-Newton step on both errors.

    Near threshold, the rounding of mu matters. A change of sigma makes up for most of it.
    """
    errors = np.array(_relative_errors(mu, sigma, rate, cv, neuron))
    beside = _relative_errors(mu, sigma * (1 + _DIFFERENCE), rate, cv, neuron)
    slopes = (beside - errors) / _DIFFERENCE
    change = -(errors * slopes).sum(axis=0) / (slopes * slopes).sum(axis=0)
    return np.asarray(sigma + sigma * np.where(np.abs(change) < 0.5, change, 0))


def _neurons_at(neuron: LIF, shape: tuple[int, ...], key: Any) -> LIF:
    """Return a population's neurons for some of the flattened points."""
    if not neuron.shape:
        return neuron
    parameters = parameters_by_name(neuron).items()
    return rebuilt(neuron, **{k: np.broadcast_to(x, shape).flat[key] for k, x in parameters})


def _promised(neuron: LIF) -> float:
    return _PROMISED_OF_TABLE if is_exact(neuron) else _PROMISED


def _filter_exactly(
    mu: Floats, sigma: Floats, passage_mean: Floats, cv: Floats, neuron: LIF
) -> Array:
    """Turn the unit neuron's inputs for white noise into those for exact filtering, in place.

    It returns which CVs are beyond the table's range, and makes their inputs NaN.
    """
    times = (np.asarray(x * neuron.leak) for x in (neuron.t_refractory, neuron.tau_synapse))
    noisy, is_beyond = np.flatnonzero(cv > 0), np.zeros(len(cv), bool)
    if len(noisy):
        targets = exact_inverse.Targets(passage_mean, cv, *times).chosen(noisy)
        solution = exact_inverse.unit_input(targets, mu[noisy], sigma[noisy])
        mu[noisy], sigma[noisy], is_beyond[noisy] = solution
    mu[is_beyond] = sigma[is_beyond] = np.nan
    return is_beyond


def _solved(rate: Floats, cv: Floats, neuron: LIF) -> tuple[Floats, Floats, Floats, int]:
    """Return mu, sigma and the larger of their relative errors, for pairs that are reachable.

    The last result counts the CVs that exact filtering cannot give. Their error counts as 0.
    """
    active_share = 1 - rate * neuron.t_refractory
    passage_mean = active_share / rate * neuron.leak  # This is in membrane time constants.
    if cv.all():
        mu, sigma = unit_input(passage_mean, cv / active_share)
    else:
        mu, sigma = unit_input(passage_mean, np.where(cv > 0, cv / active_share, 1.0))
        mu, sigma = np.where(cv > 0, mu, 1 / np.expm1(passage_mean)), np.where(cv > 0, sigma, 0.0)
    is_beyond = _filter_exactly(mu, sigma, passage_mean, cv, neuron) if is_exact(neuron) else None
    mu, sigma = from_unit_neuron(mu, sigma, neuron)
    error = np.maximum(*map(np.abs, _relative_errors(mu, sigma, rate, cv, neuron)))
    if len(inexact := np.flatnonzero(error > _promised(neuron) / 2)):
        targets = rate[inexact], cv[inexact], _neurons_at(neuron, rate.shape, inexact)
        trial = _corrected_sigma(mu[inexact], sigma[inexact], *targets)
        trial_error = np.maximum(*map(np.abs, _relative_errors(mu[inexact], trial, *targets)))
        sigma[inexact] = np.where(trial_error < error[inexact], trial, sigma[inexact])
        error[inexact] = np.fmin(trial_error, error[inexact])
    if is_beyond is None:
        return mu, sigma, error, 0
    return mu, sigma, np.where(is_beyond, 0.0, error), int(is_beyond.sum())


def _warn_of_range(rate: Floats, cv: Floats, neuron: LIF) -> None:
    """Warn of pairs that no input gives. The message quotes the first, whose neuron is `neuron`."""
    t_refractory = float(np.ravel(neuron.t_refractory)[0])
    highest = f"below 1 / t_refractory = {1 / t_refractory:g}" if t_refractory else "finite"
    hint = f". {_IN_HERTZ}" if rate[0] * t_refractory >= 1 else ""
    warn(
        InputWarning,
        f"no input gives rate={rate[0]:g} with cv={cv[0]:g}, so {len(rate)} result(s) are NaN. The "
        f"rate must be above 0 and {highest}, and the CV finite and at least 0{hint}",
    )


def warn_of_hertz(rate: Floats, neuron: LIF, is_reachable: Any) -> None:
    """Warn of rates that seem to be in Hz.

    Without a refractory period, such a rate is a reachable one in kHz.
    """
    is_suspect = is_reachable & (rate > _FASTEST * neuron.leak) & (neuron.leak < _LEAK_IN_MS)
    if is_suspect.any():
        warn(
            UnitWarning,
            f"rate={rate[is_suspect][0]:g} is over {_FASTEST:g} spikes in a membrane time "
            f"constant. {_IN_HERTZ}",
        )


def _warn_of_errors(errors: Floats) -> None:
    """Warn of errors that are all larger than was promised."""
    cause = "the input cannot be held in float64, as for a neuron that is very slow and regular"
    if lost := np.count_nonzero(~(errors <= _USELESS)):
        warn(AccuracyWarning, f"{lost} result(s) are NaN: {cause}")
    if worst := errors[errors <= _USELESS].max(initial=0):
        warn(AccuracyWarning, f"rate and CV are reproduced only to {worst:.0e}: {cause}")


def input_for(rate: Array, cv: Array, neuron: LIF) -> tuple[Floats, Floats]:
    """Return the mu and sigma that give this rate and CV. They are NaN where there are none."""
    shape = np.broadcast_shapes(rate.shape, cv.shape, neuron.shape)
    rate, cv = (np.broadcast_to(x, shape).astype(np.float64, copy=False) for x in (rate, cv))
    with np.errstate(all="ignore"):
        is_reachable = (rate > 0) & (rate * neuron.t_refractory < 1) & (cv >= 0) & (cv < np.inf)
        warn_of_hertz(rate, neuron, is_reachable)
        rate, cv, is_reachable = rate.ravel(), cv.ravel(), is_reachable.ravel()
        if len(beyond := np.flatnonzero(~(is_reachable | np.isnan(rate) | np.isnan(cv)))):
            _warn_of_range(rate[beyond], cv[beyond], _neurons_at(neuron, shape, beyond[:1]))
        mu, sigma = np.full(len(rate), np.nan), np.full(len(rate), np.nan)
        reachable, large_errors = np.flatnonzero(is_reachable), []
        promised, too_irregular = _promised(neuron), 0
        for start in range(0, len(reachable), _CHUNK):
            some = reachable[start : start + _CHUNK]
            their_neurons = _neurons_at(neuron, shape, some)
            mu[some], sigma[some], error, count = _solved(rate[some], cv[some], their_neurons)
            too_irregular += count
            if not error.max() <= promised:
                lost = some[~(error <= _USELESS)]
                mu[lost] = sigma[lost] = np.nan
                large_errors.append(error[~(error <= promised)])
    if too_irregular:
        warn(
            InputWarning,
            'some results are NaN: with filtering="exact", no noise within the range of the table '
            "makes the neuron so irregular at that rate. A synapse limits the CV",
        )
    if large_errors:
        _warn_of_errors(np.concatenate(large_errors))
    return mu.reshape(shape)[()], sigma.reshape(shape)[()]
