"""A network's stationary state, and its fluctuations."""

from __future__ import annotations

from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import axes, options, units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.labels import Labels
from lifmoments._intake.rows import READOUT
from lifmoments._support.stored import version_of, versioned
from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.network.linear import irregularity, lags, responses, spectra
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.linear.selection import Selection
from lifmoments._theory.network.stability.verdicts import Stability
from lifmoments._theory.numerics.matrices import Matrix
from lifmoments.fastpath.neuron import LIF
from lifmoments.network import LaggedCovariance, Modes, NetworkResponse
from lifmoments.network._checked import CheckedNetwork
from lifmoments.network._printing import Columns, table_of_rates

# The default resolution of lagged covariances, in membrane time constants.
_RESOLUTION = 0.005

_METHODS = Signature(
    omega=Argument(units.RATE, axes.ANY_SHAPE, is_angular=True),
    lag=Argument(units.TIME, axes.ANY_SHAPE),
    resolution=Argument(units.TIME, axes.SCALAR, is_optional=True),
    readout=Argument(units.NUMBER, READOUT),
    q=Argument(units.NUMBER, axes.ANY_SHAPE),
).checking_stated_units()


@dataclass(frozen=True, eq=False)
class WorkingPoint:
    """What `Network.solve` returns. Its methods follow linear response (Trousdale et al. 2012).

    For populations, they describe each population's mean spike train. The three covariances
    take these options:

    rows
        An index, or several: only those rows of the matrix.
    readout
        Weights A, shape (k, n) or (n,): the covariance of the weighted sums, A C Aᵀ.
    diagonal
        Only the diagonal, which is real.

    With `rows` or `readout`, a large network is solved by iteration, without any n × n matrix.

    Attributes
    ----------
    mean
        Firing rates (1/ms), shape (n,). With a spread, each is the mean over a population.
    mu, sigma
        Mean (mV/ms) and noise amplitude (mV/√ms) of each neuron's whole input. With
        `synapses`, they are those of the effective input, which goes with `neuron`. With a spread,
        they are those of the neuron that has the median rate.
    residual
        The largest change of a rate in one more pass through the network, over the largest rate.
    """

    mean: Floats
    mu: Floats
    sigma: Floats
    residual: float
    _network: CheckedNetwork = field(repr=False)
    # The theory's own state, which has a row for each node of a spread.
    _state: InitVar[Linearisation | None] = None

    def __post_init__(self, _state: Linearisation | None) -> None:
        # Pickles up to release 0.3.0 call the constructor, with a stand-in for their network.
        network: Any = self._network
        if not isinstance(network, CheckedNetwork):
            vars(self)["_network"] = CheckedNetwork.from_data(network.as_data())
        if _state is None:
            copies = (np.array(x) for x in (self.mean, self.mu, self.sigma))
            _state = Linearisation(self._network.description, *copies)
        vars(self)["_linearisation"] = _state

    def __getstate__(self) -> dict[str, Any]:
        # What the methods have cached stays behind.
        state, network = linearisation_of(self), self._network.as_data()
        numbers = {"mean": state.mean, "mu": state.mu, "sigma": state.sigma}
        return versioned(2, **numbers, residual=self.residual, network=network)

    def __setstate__(self, state: dict[str, Any]) -> None:
        version_of(state, self, newest=2)
        network = CheckedNetwork.from_data(state["network"])
        arrays = (np.array(state[name]) for name in ("mean", "mu", "sigma"))
        point = point_at(Linearisation(network.description, *arrays), state["residual"], network)
        vars(self).update(vars(point))

    def __str__(self) -> str:
        state = linearisation_of(self)
        with silenced():  # `solve` has warned of this input
            columns = Columns(state.network.nodes.mean(state.mean), self.rate_std, self.cv)
        return table_of_rates(columns, self._network.labels.get(-1), self._network.model.neuron)

    @property
    def neuron(self) -> LIF:
        """The neurons that fire at `mean` for `mu` and `sigma`.

        With `synapses`, its `leak` and `tau_synapse` are each neuron's effective leak and filter.
        Otherwise it is the network's own.
        """
        state = linearisation_of(self)
        return state.network.nodes.median_neuron(state.neuron)

    @property
    def rate_std(self) -> Floats:
        """The std of the rates (1/ms) across each population's neurons. Without a spread it is
        0."""
        state = linearisation_of(self)
        return np.sqrt(state.network.nodes.variance(state.mean))

    def rate_quantiles(self, q: ArrayLike) -> Floats:
        """The rates (1/ms) below which the shares `q` of each population fire, q.shape + (n,).

        Examples
        --------
        >>> from lifmoments import Network
        >>> point = Network([[-0.5]], 2.0, 1.0, in_degrees=50, in_degree_std=7).solve()
        >>> (1000 * point.rate_quantiles([0.1, 0.5, 0.9])).round(1)
        array([[24.4],
               [29.7],
               [34.6]])
        """
        from scipy.special import ndtri

        shares, state = self._network.take(_METHODS, q=q)["q"], linearisation_of(self)
        if np.any(is_beyond := (shares <= 0) | (shares >= 1)):
            raise ValueError(
                f"q must lie between 0 and 1, and be neither, got {shares[is_beyond].flat[0]:g}. "
                "It is a share, and no percentage"
            )
        if not shares.size:
            return np.empty((*shares.shape, len(self.mean)))
        rates = state.network.rule.rates_at(state.mean, ndtri(shares.ravel()))
        return rates.T.reshape(*shares.shape, -1)

    @property
    def cv(self) -> Floats:
        """The CV of the intervals between a neuron's spikes, shape (n,).

        With a spread, it is the mean over a population, in which each neuron counts by its rate.
        """
        return irregularity.cv_of_populations(linearisation_of(self))

    @cached_property
    def _stability(self) -> Stability:
        return Stability(linearisation_of(self))

    def _selection(
        self, rows: ArrayLike | None, readout: Matrix | ArrayLike | None, diagonal: bool
    ) -> Selection:
        if rows is not None and readout is not None:
            raise ValueError("give either rows or readout")
        network, size = self._network, self._network.model.size
        chosen = None if rows is None else options.chosen_rows(rows, size, network.labels)
        weights = None if readout is None else network.take(_METHODS, readout=readout)["readout"]
        return Selection.of(size, chosen, weights, diagonal).at_nodes(network.description.nodes)

    def _check(self, selection: Selection, floats: int) -> None:
        """A request for so many floats for each entry, and then the state's stability."""
        spectra.check_request(linearisation_of(self), selection, floats)
        self._stability.warn()

    def _prepare(
        self,
        floats: int,
        rows: ArrayLike | None,
        readout: Matrix | ArrayLike | None,
        diagonal: bool,
    ) -> Selection:
        """For a kind of covariance."""
        selection = self._selection(rows, readout, diagonal)
        self._network.description.weight_of_own_spikes()
        self._check(selection, floats)
        return selection

    def covariance(
        self,
        *,
        rows: ArrayLike | None = None,
        readout: Matrix | ArrayLike | None = None,
        diagonal: bool = False,
    ) -> Array:
        """The covariance of spike counts in long windows, per unit time (1/ms), shape (n, n).

        It warns if the state is unstable, or if that cannot be decided.
        """
        selection = self._prepare(1, rows, readout, diagonal)
        return spectra.covariance(linearisation_of(self), selection)[()]

    def spectrum(
        self,
        omega: ArrayLike,
        *,
        rows: ArrayLike | None = None,
        readout: Matrix | ArrayLike | None = None,
        diagonal: bool = False,
    ) -> Array:
        """The cross-spectra (1/ms) at angular frequencies (radians per ms), omega.shape + (n, n).

        Entry [..., i, j] has a negative phase if i lags behind j. An unstable state warns.
        """
        frequencies = self._network.take(_METHODS, omega=omega)["omega"]
        selection = self._prepare(2 * frequencies.size, rows, readout, diagonal)
        result = spectra.spectrum(linearisation_of(self), frequencies.ravel(), selection)
        return result.reshape(frequencies.shape + selection.shape)[()]

    def cross_covariance(
        self,
        lag: ArrayLike,
        *,
        resolution: float | None = None,
        rows: ArrayLike | None = None,
        readout: Matrix | ArrayLike | None = None,
        diagonal: bool = False,
    ) -> LaggedCovariance:
        """The covariance density at time lags (ms). Its integral plus `delta` is `covariance()`.

        The density is singular where a spike arrives, so it is smoothed with a Gaussian whose std
        is `resolution`: by default 1/200 of the shortest membrane time constant. To integrate it,
        take lags no further apart than that.
        """
        taken = self._network.take(_METHODS, lag=lag, resolution=resolution)
        state, width = linearisation_of(self), taken["resolution"]
        if width is None:
            width = float(_RESOLUTION / np.max(state.leak))
        elif width <= 0:
            raise ValueError(f"resolution must be positive, got {resolution!r}")
        selection = self._prepare(2 * taken["lag"].size, rows, readout, diagonal)
        return LaggedCovariance(*lags.cross_covariance(state, taken["lag"], width, selection))

    def response(
        self,
        omega: ArrayLike,
        *,
        rows: ArrayLike | None = None,
        readout: Matrix | ArrayLike | None = None,
    ) -> NetworkResponse:
        """How each rate follows a modulation of each row's external input, omega.shape + (n, n).

        At omega = 0 these are the rates' derivatives by `mu_ext` and by the variances in `cov_ext`.
        `rows` chooses among the rates, and a `readout` A gives the response of their sums, A R.
        An unstable state warns.

        Examples
        --------
        >>> from lifmoments import Network
        >>> point = Network([[-0.5]], 2.0, 1.0, in_degrees=50, delays=1.0).solve()
        >>> point.response(0).by_mean.real.round(4)
        array([[0.0197]])
        """
        frequencies = self._network.take(_METHODS, omega=omega)["omega"]
        selection = replace(self._selection(rows, readout, diagonal=False), both_sides=False)
        self._check(selection, 4 * frequencies.size)
        return NetworkResponse(*responses.response(linearisation_of(self), frequencies, selection))

    def modes(self, count: int) -> Modes:
        """The `count` least stable modes with their patterns, within the limits of `leading_mode`.

        If there are fewer within those, or if one may have been missed, a warning says so.

        Examples
        --------
        >>> from lifmoments import Network
        >>> net = Network([[0, -0.5], [-0.5, 0]], 2.0, 9.0, in_degrees=100, delays=1.0)
        >>> growth, right, left, loop = net.solve().modes(1)
        >>> print(growth.round(3), (right / right[:, :1]).real.round(3))
        [0.109+0.j] [[ 1. -1.]]
        """
        options.check_count("count", count)
        return Modes(*self._stability.modes(count))

    def leading_mode(self) -> complex:
        """The complex growth rate (1/ms) of the least stable mode, for up to 1,000 rows.

        The state is stable if its real part is negative. Its imaginary part is the mode's angular
        frequency, 0 or positive. A count confirms that no mode lies to the right of it, or else a
        warning says so. -inf means that none decays more slowly than 10 times the leak. Exact
        filtering, `synapses` and lognormal delays reach less far, and then it warns.
        """
        return self._stability.leading_mode()


def point_at(state: Linearisation, residual: float, network: CheckedNetwork) -> WorkingPoint:
    """The public arrays are copies, so that a user may change them in place."""
    nodes = state.network.nodes
    public = nodes.mean(state.mean), nodes.median(state.mu), nodes.median(state.sigma)
    mean, mu, sigma = map(np.array, public)
    return WorkingPoint(mean, mu, sigma, residual, network.described_as(state.network), state)


def linearisation_of(point: WorkingPoint) -> Linearisation:
    """The state as it was found, whatever has been done to the point's arrays since."""
    state: Linearisation = vars(point)["_linearisation"]
    return state


def labels_of_point(point: WorkingPoint) -> Labels:
    return point._network.labels
