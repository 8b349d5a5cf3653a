"""The matrix N: the fluctuations that each row would have if its recurrent input were steady."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Array, Complexes, Floats
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.neuron.responses.interface import NeuronResponses
from lifmoments._theory.numerics.matrices import Matrix


class _SharedInput(NamedTuple):
    """A covariance between the rows' inputs, off the diagonal."""

    covariance: Matrix
    filter: int  # which of the noise's `filters` it passes


@dataclass(frozen=True)
class Noise:
    """N = diag(own * spectrum + |by_mean|² extra) + Σ by_mean shared by_meanᴴ.

    With `filters`, `extra` has a row of power for each of them.
    """

    own: Floats
    extra: Floats
    shared: list[_SharedInput]
    filters: Filters | None = None

    def applied(self, left: Array, z: complex | Complexes, responses: NeuronResponses) -> Array:
        """The product of `left` and N."""
        extra, passed = self.extra, None
        if self.filters:
            passed = self.filters.of_mean(z)
            extra = (extra * np.abs(passed) ** 2).sum(axis=-2)
        diagonal = self.own * responses.spectrum + np.abs(responses.by_mean) ** 2 * extra
        weighted = left * diagonal[..., None, :]
        for shared in self.shared:
            gain = responses.by_mean
            if passed is not None:
                gain = gain * passed[..., shared.filter, :]
            gain = gain[..., None, :]
            spread = (left * gain).reshape(-1, left.shape[-1]) @ shared.covariance
            weighted += spread.reshape(left.shape) * gain.conj()
        return np.asarray(weighted)


def noise_of(state: Linearisation) -> Noise:
    """A neuron's spectrum holds its recurrent input, which B would add a second time."""
    network, rule = state.network, state.network.rule
    own = network.weight_of_own_spikes()
    of_terms = [term.noise(state.mean, network.model.sizes) for term in rule.terms]
    recurrent = np.concatenate([noise.recurrent for noise in of_terms])
    recurrent = recurrent * rule.noise_factors(state.mean)
    common = np.concatenate([noise.common for noise in of_terms])
    # The filters below are the neuron's own and then the channels', so these end each term's.
    last_filters = np.cumsum([len(noise.common) for noise in of_terms])
    shared = [
        _SharedInput(noise.between_rows, int(last))
        for noise, last in zip(of_terms, last_filters, strict=True)
        if noise.between_rows is not None
    ]
    power, neuron_tau = rule.private_power(state.mean, recurrent), state.input.neuron_tau
    if power is None or neuron_tau is None:
        return Noise(own, common.sum(axis=0) - own * recurrent.sum(axis=0), shared)
    # The spectrum has the power sigma² behind the one filter. Each channel's own takes its place.
    extra = np.vstack([own * -(state.sigma**2), own * power + common])
    rise = np.vstack([np.zeros(state.size), rule.channels.rise])
    filters = Filters(np.vstack([neuron_tau, rule.channels.tau]), neuron_tau, rise)
    return Noise(own, extra, shared, filters)
