"""The terms that come from outside the network: a Gaussian drive, and Poisson spikes."""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, warn
from lifmoments._theory.network.inputs.in_time import InTime
from lifmoments._theory.network.inputs.terms import (
    MomentName,
    Moments,
    Term,
    TermNoise,
)
from lifmoments._theory.neuron.arrivals import Channels, SpikesLike, moment_sums
from lifmoments._theory.numerics.matrices import Matrix, dense

# This share of the largest variance stands in for rows that have nothing more to share.
_RIDGE = 1e-12


class GaussianDrive(Term):
    """A constant current and white noise, which reach the membrane without a synapse."""

    variable_moments = ("current", "second")

    def __init__(
        self,
        mean: Floats,
        variance: Floats,
        between_rows: Matrix | None = None,
        mean_std: Floats | float = 0.0,
    ) -> None:
        """`mean_std` is the spread of the mean across a population."""
        self.mean, self.variance, self._between_rows = mean, variance, between_rows
        self._mean_std = mean_std

    @cached_property
    def channels(self) -> Channels:
        return Channels.of_jumps([True], len(self.mean))

    def moments(self, rates: Floats) -> Moments:
        nothing = np.zeros((1, len(self.mean)))
        return Moments(
            self.mean, nothing, self.variance[None], nothing, current_variance=self._mean_std**2
        )

    def mean_and_variance(self, state: Floats) -> tuple[Floats, Floats]:
        return self.mean, self.variance

    def _common_variance(self, sizes: Floats | None) -> Floats:
        """What the neurons of a population must share, for `cov_ext` to correlate the populations.

        Their means get the variance cov_ext / size from independent noise. If that cannot bear the
        covariances, the smallest share of the rest that does is taken as common.
        """
        if sizes is None or self._between_rows is None:
            return np.zeros(len(self.mean))
        from scipy.linalg import eigvalsh

        between_rows = dense(self._between_rows)
        rest = self.variance * (1 - 1 / sizes) * between_rows.any(axis=1)
        ridge = _RIDGE * self.variance.max()
        of_means = between_rows + np.diag(self.variance / sizes + ridge)
        share = min(-eigvalsh(of_means, np.diag(rest + ridge))[0], 1.0)
        if share <= 0:
            return np.zeros(len(rest))
        warn(
            InputWarning,
            "cov_ext correlates populations more than independent noise within them allows. The "
            f"neurons of each are taken to share {share:.1%} of their external variance, which is "
            "the least that is possible",
        )
        return np.asarray(share * rest)

    def noise(self, rates: Floats, sizes: Floats | None) -> TermNoise:
        common = self._common_variance(sizes)[None]
        return TermNoise(np.zeros_like(common), common, self._between_rows)

    def gradient(
        self, rates: Floats, by_moment: Mapping[MomentName, Floats], wanted: Collection[str]
    ) -> dict[str, Floats]:
        return {"mu_ext": by_moment["current"], "cov_ext": by_moment["second"].ravel()}

    def in_time(self) -> InTime:
        """The courses are those of the mean and of the variance."""
        ones = np.ones(len(self.mean))
        return InTime(courses=[{"current": ones}, {"second": ones}])


class ExternalSpikes(Term):
    """Poisson spikes at a constant rate, through one kind of synapse."""

    def __init__(self, spikes: SpikesLike, size: int) -> None:
        self._channels = Channels.of([spikes.synapse], [spikes.weight >= 0], (size,))
        self._weight = np.full(size, spikes.weight, np.float64)
        self._moments = Moments(0.0, *moment_sums([spikes], (size,)))

    @property
    def channels(self) -> Channels:
        return self._channels

    def moments(self, rates: Floats) -> Moments:
        return self._moments

    def in_time(self) -> InTime:
        """The course is that of the rate."""
        weight = self._weight
        return InTime(courses=[{"first": weight, "second": weight**2, "third": weight**3}])
