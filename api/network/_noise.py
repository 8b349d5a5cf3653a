"""The matrix N: the fluctuations that each row would have if its recurrent input were steady."""

from dataclasses import dataclass

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments.network._description import Description
from lifmoments.network._loop import Linearisation, NeuronResponses
from lifmoments.network._matrices import Matrix, by_column, dense, entries, with_entries


@dataclass(frozen=True)
class Noise:
    """N = diag(own * spectrum + |by_mean|² extra) + by_mean shared by_meanᴴ."""

    own: Floats
    extra: Floats
    shared: Matrix | None

    def diagonal(self, responses: NeuronResponses) -> Floats:
        return np.asarray(
            self.own * responses.spectrum + np.abs(responses.by_mean) ** 2 * self.extra
        )

    def applied(self, left: Array, responses: NeuronResponses) -> Array:
        """left N."""
        weighted = left * self.diagonal(responses)[..., None, :]
        if self.shared is not None:
            gain = responses.by_mean[..., None, :]
            passed = (left * gain).reshape(-1, left.shape[-1]) @ self.shared
            weighted += passed.reshape(left.shape) * gain.conj()
        return np.asarray(weighted)


def _common_recurrent_variance(network: Description, mean: Floats) -> Floats:
    """Of each row's input, the part that is the fluctuation of other rows' mean spike trains.

    For single neurons that is all; in a population, the share K / size (Trousdale et al. 2012).
    """
    weights, squares = network.equations.weights, network.equations.squared_weights
    if network.sizes is None:
        return np.asarray(squares @ mean)
    # (K J)² / size = K J² K / size, and more than the whole cannot be common.
    common = entries(weights) ** 2 / by_column(network.sizes, weights)
    return np.asarray(with_entries(weights, np.minimum(common, entries(squares))) @ mean)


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
    network, own = loop.network, loop.network.weight_of_own_spikes()
    extra = _common_external_variance(network) - own * _common_recurrent_variance(
        network, loop.mean
    )
    return Noise(own, extra, network.shared)
