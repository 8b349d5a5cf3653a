"""Derivatives by the neuron's parameters, from those by mu and sigma.

Three symmetries give them. Moving mu with both potentials changes nothing; and a change of the unit
of voltage, or of time, scales each output by a known power.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.filtered.threshold import excess_over_threshold
from lifmoments.fastpath.neuron import LIF, is_exact, parameters_by_name
from lifmoments.fastpath.results import derivative_name
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR

# A number is an array, or a symbol by which the tests confirm the formulas.
Number: TypeAlias = Any


class Powers(NamedTuple):
    """The powers of voltage and of time in an output's unit, and the power of the rate in it."""

    voltage: float
    time: float
    rate: float


POWERS = {
    "mean": Powers(0, -1, 1),
    "std": Powers(0, -0.5, 1.5),
    "chi": Powers(0, 0, 0.5),
    "fano": Powers(0, 0, 2),
    "cv": Powers(0, 0, 1),
    "passage_mean": Powers(0, 1, 0),
    "passage_var": Powers(0, 2, 0),
    "variance": Powers(0, -1, 3),
    "gain": Powers(-1, 0, 2),
}


class Drive(NamedTuple):
    """A neuron at its input."""

    mu: Number
    sigma: Number
    leak: Number
    v_threshold: Number
    v_reset: Number
    t_refractory: Number
    tau_synapse: Number
    rate: Number
    excess: Number  # mu - V_th L
    shift_factor: Number = SHIFT_FACTOR[0]


class Output(NamedTuple):
    """An output's value, with its derivatives by the input."""

    powers: Powers
    value: Number
    by_mu: Number
    by_log_sigma: Number  # sigma d/dsigma


class ByTimes(NamedTuple):
    """An output's derivatives by t_refractory and by sqrt(tau_synapse), which no symmetry gives."""

    by_refractory: Number
    by_root_tau: Number


def _by_times_with_shift(drive: Drive, output: Output) -> ByTimes:
    """With white noise or the shift, both follow from the output and its slope by mu."""
    powers = output.powers
    # For an output without the rate, the product with 0 keeps the rate's shape and its NaNs.
    by_refractory = -powers.rate * drive.rate * output.value if powers.rate else 0 * drive.rate
    # The filter lowers mu by shift_factor sqrt(tau_synapse) L sigma.
    return ByTimes(by_refractory, -drive.shift_factor * drive.leak * drive.sigma * output.by_mu)


def _by_times_with_exact_filtering(
    drive: Drive, output: Output, name: str, values: Mapping[str, Floats]
) -> ByTimes:
    """Read both derivatives from `values`. At tau_synapse = 0, the shift gives that by its root."""
    by_root_tau = 2 * values[derivative_name(name, "log_tau")] / drive.tau_synapse**0.5
    at_white_noise = _by_times_with_shift(drive, output).by_root_tau
    by_root_tau = np.where(drive.tau_synapse > 0, by_root_tau, at_white_noise)
    return ByTimes(values[derivative_name(name, "t_refractory")], by_root_tau)


def by_parameter(name: str, drive: Drive, output: Output, times: ByTimes | None = None) -> Number:
    """Return an output's derivative by the parameter of this name.

    Without `times`, the neuron has white noise or the shift.
    """
    powers, value, by_mu, by_log_sigma = output
    by_refractory, by_root_tau = times or _by_times_with_shift(drive, output)
    if name == "t_refractory":
        return by_refractory
    if name == "tau_synapse":
        return by_root_tau / (2 * drive.tau_synapse**0.5)
    if name == "leak":
        of_times = drive.t_refractory * by_refractory + drive.tau_synapse**0.5 * by_root_tau / 2
        return (of_times - drive.mu * by_mu - by_log_sigma / 2 - powers.time * value) / drive.leak
    span = drive.v_threshold - drive.v_reset
    by_reset = (drive.excess * by_mu + by_log_sigma - powers.voltage * value) / span
    return by_reset if name == "v_reset" else -by_reset - drive.leak * by_mu


def _rate(neuron: LIF, values: Mapping[str, Floats]) -> Floats:
    """Recover the firing rate from whichever outputs were computed."""
    if "mean" in values:
        return values["mean"]
    if "log_mean" in values:
        return np.exp(values["log_mean"])
    return 1 / (neuron.t_refractory + values["passage_mean"])


def by_parameters(
    names: Sequence[str],
    mu: Floats,
    sigma: Floats,
    neuron: LIF,
    values: Mapping[str, Floats],
    slopes: Mapping[str, tuple[Floats, Floats]],
) -> dict[str, Floats]:
    """Differentiate each output in `slopes` by the parameters of these names.

    `slopes` has each output's derivatives by mu and by log sigma. With exact filtering, `values`
    also holds those by t_refractory and log_tau.
    """
    leak, threshold, reset, refractory, tau = map(np.asarray, parameters_by_name(neuron).values())
    excess = excess_over_threshold(mu, threshold, leak)
    drive = Drive(mu, sigma, leak, threshold, reset, refractory, tau, _rate(neuron, values), excess)
    derivatives = {}
    for y, (by_mu, by_log_sigma) in slopes.items():
        if y == "log_mean":  # Its derivatives are those of a rate of 1.
            output = Output(POWERS["mean"], 1.0, by_mu, by_log_sigma)
        else:
            output = Output(POWERS[y], values[y], by_mu, by_log_sigma)
        times = (
            _by_times_with_exact_filtering(drive, output, y, values) if is_exact(neuron) else None
        )
        for name in names:
            slope = by_parameter(name, drive, output, times)
            if name == "tau_synapse":
                slope = np.where(sigma * by_mu == 0, 0, slope)
            # Where a value overflows, so do its derivatives, and their signs are lost.
            overflowed = np.isinf(values[y]) & np.isnan(slope)
            derivatives[derivative_name(y, name)] = np.where(overflowed, np.inf, slope)
    return derivatives
