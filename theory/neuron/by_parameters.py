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

# An array; or a symbol, by which the tests confirm the formulas.
Number: TypeAlias = Any


class Powers(NamedTuple):
    """Of an output: its unit, and the power of the rate in it."""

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
    powers: Powers
    value: Number
    by_mu: Number
    by_log_sigma: Number  # sigma d/dsigma


class ByTimes(NamedTuple):
    """An output's derivatives by t_refractory and by sqrt(tau_synapse), which no symmetry gives."""

    by_refractory: Number
    by_root_tau: Number


def _with_the_shift(at: Drive, output: Output) -> ByTimes:
    powers = output.powers
    by_refractory = -powers.rate * at.rate * output.value if powers.rate else 0 * at.rate
    # The filter lowers mu by shift_factor sqrt(tau_synapse) L sigma.
    return ByTimes(by_refractory, -at.shift_factor * at.leak * at.sigma * output.by_mu)


def _exactly(at: Drive, output: Output, name: str, values: Mapping[str, Floats]) -> ByTimes:
    by_root_tau = 2 * values[derivative_name(name, "log_tau")] / at.tau_synapse**0.5
    at_white_noise = _with_the_shift(at, output).by_root_tau
    by_root_tau = np.where(at.tau_synapse > 0, by_root_tau, at_white_noise)
    return ByTimes(values[derivative_name(name, "t_refractory")], by_root_tau)


def by_parameter(name: str, at: Drive, output: Output, times: ByTimes | None = None) -> Number:
    powers, value, by_mu, by_log_sigma = output
    by_refractory, by_root_tau = times or _with_the_shift(at, output)
    if name == "t_refractory":
        return by_refractory
    if name == "tau_synapse":
        return by_root_tau / (2 * at.tau_synapse**0.5)
    if name == "leak":
        of_times = at.t_refractory * by_refractory + at.tau_synapse**0.5 * by_root_tau / 2
        return (of_times - at.mu * by_mu - by_log_sigma / 2 - powers.time * value) / at.leak
    span = at.v_threshold - at.v_reset
    by_reset = (at.excess * by_mu + by_log_sigma - powers.voltage * value) / span
    return by_reset if name == "v_reset" else -by_reset - at.leak * by_mu


def _rate(neuron: LIF, values: Mapping[str, Floats]) -> Floats:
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
    """For each output that has `slopes`, by mu and by log sigma: those by these parameters.

    With exact filtering, `values` also holds the derivatives by t_refractory and log_tau.
    """
    leak, threshold, reset, refractory, tau = map(np.asarray, parameters_by_name(neuron).values())
    excess = excess_over_threshold(mu, threshold, leak)
    at = Drive(mu, sigma, leak, threshold, reset, refractory, tau, _rate(neuron, values), excess)
    found = {}
    for y, (by_mu, by_log_sigma) in slopes.items():
        if y == "log_mean":  # its derivatives are those of a rate of 1
            output = Output(POWERS["mean"], 1.0, by_mu, by_log_sigma)
        else:
            output = Output(POWERS[y], values[y], by_mu, by_log_sigma)
        times = _exactly(at, output, y, values) if is_exact(neuron) else None
        for name in names:
            slope = by_parameter(name, at, output, times)
            if name == "tau_synapse":
                slope = np.where(sigma * by_mu == 0, 0, slope)
            # Where a value overflows, so do its derivatives, and their signs are lost.
            overflowed = np.isinf(values[y]) & np.isnan(slope)
            found[derivative_name(y, name)] = np.where(overflowed, np.inf, slope)
    return found
