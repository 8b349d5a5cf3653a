"""The matrix N: the fluctuations that each row would have if its recurrent input were steady."""

from dataclasses import dataclass

import numpy as np

from lifmoments._support.types import Array, Complexes, Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments._theory.network.description import Description
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.network.inputs.synaptic import SynapticEquations
from lifmoments._theory.network.linear.linearisation import Linearisation, NeuronResponses
from lifmoments._theory.numerics.matrices import Matrix, by_column, dense, entries, with_entries


@dataclass(frozen=True)
class Noise:
    """N = diag(own * spectrum + |by_mean|² extra) + by_mean shared by_meanᴴ.

    With `filters`, `extra` has a row of power for each of them. The last is that of the external
    noise, through which `shared` enters too.
    """

    own: Floats
    extra: Floats
    shared: Matrix | None
    filters: Filters | None = None

    def applied(self, left: Array, z: complex | Complexes, responses: NeuronResponses) -> Array:
        """left N."""
        extra, gain = self.extra, responses.by_mean
        if self.filters:
            passes = self.filters.of_mean(z)
            extra, gain = (extra * np.abs(passes) ** 2).sum(axis=-2), gain * passes[..., -1, :]
        diagonal = self.own * responses.spectrum + np.abs(responses.by_mean) ** 2 * extra
        weighted = left * diagonal[..., None, :]
        if self.shared is not None:
            gain = gain[..., None, :]
            passed = (left * gain).reshape(-1, left.shape[-1]) @ self.shared
            weighted += passed.reshape(left.shape) * gain.conj()
        return np.asarray(weighted)


def _common_squares(network: Description) -> Floats:
    """Of each entry of K J², the part that is the fluctuation of the source's mean spike train.

    For single neurons that is all; in a population, the share K / size (Trousdale et al. 2012).
    """
    weights, squares = network.equations.weights, entries(network.equations.squared_weights)
    if network.sizes is None:
        return squares
    # (K J)² / size = K J² K / size, and more than the whole cannot be common.
    return np.asarray(
        np.minimum(entries(weights) ** 2 / by_column(network.sizes, weights), squares)
    )


def _common_external_variance(network: Description) -> Floats:
    """What the neurons of a population must share, for `cov_ext` to correlate the populations.

    Their means get the variance cov_ext / size from independent noise. If that cannot bear the
    covariances, the smallest share of the rest that does is taken as common.
    """
    if network.sizes is None or network.shared is None:
        return np.zeros(network.equations.size)
    from scipy.linalg import eigvalsh

    variances, shared = network.equations.var_ext, dense(network.shared)
    rest = variances * (1 - 1 / network.sizes) * shared.any(axis=1)
    # The ridge stands in for rows that have nothing more to share.
    ridge = 1e-12 * variances.max()
    of_means = shared + np.diag(variances / network.sizes + ridge)
    share = min(-eigvalsh(of_means, np.diag(rest + ridge))[0], 1.0)
    if share <= 0:
        return np.zeros(len(rest))
    warn(
        InputWarning,
        "cov_ext correlates populations more than independent noise within them allows. The "
        f"neurons of each are taken to share {share:.1%} of their external variance, which is the "
        "least that is possible",
    )
    return np.asarray(share * rest)


def noise_of(loop: Linearisation) -> Noise:
    """A neuron's spectrum holds its common recurrent input, which B would add a second time."""
    network, equations = loop.network, loop.network.equations
    own, external = network.weight_of_own_spikes(), _common_external_variance(network)
    if not isinstance(equations, SynapticEquations):
        common = with_entries(equations.weights, _common_squares(network)) @ loop.mean
        return Noise(own, external - own * common, network.shared)
    # The spectrum has the power sigma² behind the one filter. Each channel's own takes its place.
    power = equations.arrivals(loop.mean).second
    power[: equations.recurrent_channels] -= equations.by_channel(
        _common_squares(network), loop.mean
    )
    extra = own * np.vstack([-(loop.sigma**2), power * equations.effective(loop.mean).force ** 2])
    extra[-1] += external
    one_tau = np.broadcast_to(loop.neuron.tau_synapse, loop.size)
    filters = Filters(np.vstack([one_tau, equations.channels.tau]), one_tau)
    return Noise(own, extra, network.shared, filters)
