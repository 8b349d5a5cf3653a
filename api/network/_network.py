"""A recurrent network of neurons or of populations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import options, rows, units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.labels import check_labels, row_names
from lifmoments._support.errors import ConvergenceError
from lifmoments._support.stored import version_of, versioned, without_version
from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments._support.workers import worker_count
from lifmoments._synapses import Adaptation, SpikeInput, Synapse
from lifmoments._theory.network.description import Description, describe
from lifmoments._theory.network.inputs.delays import Distribution
from lifmoments._theory.network.inputs.nodes import nodes_of
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.states import needed_drive, spreads
from lifmoments._theory.network.states.relaxation import require_convergence
from lifmoments._theory.network.time import courses
from lifmoments._theory.numerics.matrices import Matrix
from lifmoments.fastpath.neuron import LIF
from lifmoments.network._checked import CheckedNetwork, checked_network
from lifmoments.network._course import Course, end_of
from lifmoments.network._evolution import Protocol, protocol_for
from lifmoments.network._replacement import replaced
from lifmoments.network._working_point import (
    WorkingPoint,
    labels_of_point,
    linearisation_of,
    point_at,
)

# The defaults of `solve`, with which `evolve` finds its first state too.
_TOL, _MAX_ITERATIONS = 1e-12, 1000

# The arguments of the methods. Others are in `_evolution`, and the constructor's in `_wiring`.
METHODS = Signature(
    initial=Argument(units.RATE, rows.ROWS, may_be_negative=False),
    rates=Argument(units.RATE, rows.ROWS, may_be_negative=False),
    mu=Argument(units.CURRENT, rows.ROWS),
    sigma=Argument(units.NOISE, rows.ROWS, may_be_negative=False),
).checking_stated_units()


def _solved(
    network: CheckedNetwork, start: Floats, tol: float, max_iterations: int
) -> WorkingPoint:
    """`start` has the rates of the populations, or those of the nodes of an earlier state."""
    description = network.description
    number = len(start) // network.model.size
    if number == 1 or description.nodes.number == 1:
        start = description.nodes.repeated(nodes_of(number).mean(start))
    elif number != description.nodes.number:
        description = describe(replace(network.model, nodes=number))
    description, best = spreads.stationary(description, start, tol, max_iterations)
    state = Linearisation(description, best.state[0], best.input.mu, np.sqrt(best.input.variance))
    point = point_at(state, best.residual, network)
    require_convergence(point, best.residual, tol, max_iterations)
    description.equations.warn_of_range(best)
    return point


class Network:
    """A recurrent network, in the mean-field theory of Brunel (2000).

    With in-degrees K and weights J, the rates m give each neuron an input with the mean
    (K J) m + mu_ext and the variance (K J²) m + diag(cov_ext). Any consistent units will do.

    Parameters
    ----------
    weights
        J, shape (n, n), dense or sparse. ``weights[i, j]`` is the jump of the potential in i that
        one spike from j causes (mV); with a synaptic filter, its charge over the capacitance.
    mu_ext
        Mean of the external input (mV/ms): a scalar, or shape (n,).
    cov_ext
        Its covariance (mV²/ms), shape (n, n); or, for independent inputs, their variance (not
        their std): a scalar, or shape (n,).
    neuron
        The neurons, `LIF()` by default. Each parameter is a scalar or has shape (n,).
    in_degrees
        K, a scalar or shape (n, n): how many inputs a neuron of population i gets from population
        j. With it, each row is a population; without it, one neuron.
    sizes
        The number of neurons in each population. Only covariances and spectra need it.
    delays, delay_std
        Mean and std (ms) of the delays: scalars, or shape (n, n). Without any, they are 0. A pair
        of neurons that sparse weights list several times may have a delay for each listing.
    delay_distribution
        "normal" is cut off at 0, and has that mean and std before the cut. "lognormal" and
        "uniform" have them themselves.
    synapses
        A `Synapse` for each source, or one for all; its numbers may differ by target. The weights
        are then those of a `SpikeInput`, and the input is the effective one of
        `activation_from_spikes`. `mu_ext` and `cov_ext` reach the membrane without a filter.
    external
        `SpikeInput`s from outside, whose numbers are scalars or have shape (n,). Without
        `synapses`, the network's own are then `Synapse(0)`.
    in_degree_std, weight_std, mu_ext_std
        The spread across the neurons of a population, as standard deviations with the shapes of
        their means. `weight_std` is that of single synapses. One number for all pairs holds for
        those that are connected. Random wiring with the probability p has the `in_degree_std`
        sqrt(K (1 - p)).
    adaptation
        One `Adaptation`, or several. Their numbers are scalars or have shape (n,).

    Examples
    --------
    Brunel's network of an excitatory and an inhibitory population:

    >>> from lifmoments import LIF, Network
    >>> net = Network(
    ...     [[0.1, -0.5]] * 2, mu_ext=2.0, cov_ext=0.2, neuron=LIF(0.05, 20, 10, 2),
    ...     in_degrees=[[1000, 250]] * 2, sizes=[10_000, 2_500], delays=1.5,
    ... )
    >>> (1000 * net.solve().mean).round(2)
    array([37.95, 37.95])
    """

    def __init__(
        self,
        weights: Matrix | ArrayLike,
        mu_ext: ArrayLike = 0.0,
        cov_ext: Matrix | ArrayLike = 0.0,
        neuron: LIF | None = None,
        in_degrees: Matrix | ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        delays: Matrix | ArrayLike | None = None,
        delay_std: Matrix | ArrayLike = 0.0,
        *,
        delay_distribution: Distribution = "normal",
        synapses: Synapse | Iterable[Synapse] | None = None,
        external: SpikeInput | Iterable[SpikeInput] | None = None,
        in_degree_std: Matrix | ArrayLike = 0.0,
        weight_std: Matrix | ArrayLike = 0.0,
        mu_ext_std: ArrayLike = 0.0,
        adaptation: Adaptation | Iterable[Adaptation] | None = None,
    ) -> None:
        wiring: dict[str, Any] = {
            "weights": weights,
            "in_degrees": in_degrees,
            "synapses": synapses,
        }
        wiring |= {"delays": delays, "delay_std": delay_std}
        wiring |= {"in_degree_std": in_degree_std, "weight_std": weight_std}
        others: dict[str, Any] = {"mu_ext": mu_ext, "cov_ext": cov_ext, "sizes": sizes}
        others |= {"neuron": neuron, "external": external, "adaptation": adaptation}
        others |= {"delay_distribution": delay_distribution, "mu_ext_std": mu_ext_std}
        self._network = checked_network([wiring], others)

    def __getstate__(self) -> dict[str, Any]:
        return versioned(2, **vars(self) | {"_network": self._network.as_data()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = without_version(state)
        if version_of(state, self, newest=2) > 0:
            data = state["_network"]
        elif "_circuit" in state:  # as release 0.2 stored it
            data = attributes.pop("_circuit").as_data() | {"labels": attributes.pop("_labels")}
        else:
            data = state["_network"].as_data()
        vars(self).update(attributes, _network=CheckedNetwork.from_data(data))

    def __repr__(self) -> str:
        model = self._network.model
        return f"<Network of {model.size} {'populations' if model.has_populations else 'neurons'}>"

    def _check_rows_of(self, point: WorkingPoint) -> None:
        check_labels({"the network": self._network.labels, "initial": labels_of_point(point)})

    def _rates(self, initial: ArrayLike | WorkingPoint) -> Floats:
        if isinstance(initial, WorkingPoint):
            self._check_rows_of(initial)
            state = linearisation_of(initial)
            if state.network.model.size == self._network.model.size:
                return state.mean  # With a spread, it has the rate of each node.
            initial = initial.mean
        rates: Floats = self._network.take(METHODS, initial=initial)["initial"]
        return rates

    def solve(
        self,
        initial: ArrayLike | WorkingPoint = 0.0,
        *,
        tol: float = _TOL,
        max_iterations: int = _MAX_ITERATIONS,
    ) -> WorkingPoint:
        """Find rates that the network reproduces.

        Parameters
        ----------
        initial
            Rates (1/ms) to start from, or an earlier result. It selects between several states.
        tol, max_iterations
            The largest residual to accept, and the most steps to take.

        Raises
        ------
        ConvergenceError
            If no state within `tol` is found. Its `state` may serve as `initial`.
        """
        options.check_effort(tol, max_iterations)
        return _solved(self._network, self._rates(initial), tol, max_iterations)

    def evolve(
        self,
        t: ArrayLike,
        mu_ext: ArrayLike | None = None,
        cov_ext: ArrayLike | None = None,
        *,
        external_rates: ArrayLike | Sequence[ArrayLike | None] | None = None,
        initial: Course | WorkingPoint | ArrayLike = 0.0,
        potentials: ArrayLike | None = None,
        tol: float | None = None,
        workers: int = 1,
    ) -> Course:
        """Follow the rates in time, by the Fokker-Planck equation, for up to 1,000 rows.

        Parameters
        ----------
        t
            Increasing times (ms). The solver takes steps of its own between them.
        mu_ext, cov_ext
            The external mean and variance at those times, in place of the network's own. They
            broadcast to (len(t), n), and are linear in between. An array of xarray or pandas with
            an axis named "time" may have that axis anywhere.
        external_rates
            The rates (1/ms) of the `SpikeInput`s in `external`, in the same form: a list with an
            entry for each, where None keeps its own rate. One `SpikeInput` needs no list.
        initial
            A working point to start in, or a course to continue. Otherwise the run starts in the
            stationary state of its first input, which rates select as they do in `solve`.
        potentials
            Where the density of the potential is wanted (mV).
        tol
            The largest error, as a share of the peak rate. A miss warns. The default is 1e-4
            where the input is a plain sum with white noise, and 1e-2 otherwise.
        workers
            With 2 or more, the run and the coarser one that checks it have a thread each, where
            the default `tol` is 1e-4.

        Raises
        ------
        ConvergenceError
            If the noise is too weak to resolve, or the rate blows up. Its `state` is the course up
            to there, and NaN beyond.

        Examples
        --------
        >>> from lifmoments import Network
        >>> net = Network([[-0.5]], 2.0, 1.0, in_degrees=50, delays=1.0)
        >>> course = net.evolve([0, 1, 5, 200], mu_ext=[2, 3, 3, 3])
        >>> (1000 * course.mean[:, 0]).round(1)
        array([29.8, 61.3, 55.3, 48.1])
        """
        network = self._network.description
        courses.check_network(network)
        if tol is not None:
            options.check_tolerance_in_time(tol)
        threads = worker_count(workers)
        given = {"t": t, "mu_ext": mu_ext, "cov_ext": cov_ext, "potentials": potentials}
        protocol = protocol_for(self._network, given, external_rates)
        times, external, levels = protocol
        origin = self._origin(initial, protocol)
        results, end, failure = courses.evolve(
            network, origin, times, external, levels, tol, threads
        )
        density = None if potentials is None else results.density
        course = Course(
            times, results.mean, results.mu, results.sigma, results.refractory, density, end
        )
        if failure is not None:
            raise ConvergenceError(failure, course)
        return course

    def _origin(
        self, initial: Course | WorkingPoint | ArrayLike, protocol: Protocol
    ) -> Linearisation | courses.End:
        network = self._network.description
        if isinstance(initial, Course):
            return courses.checked_end(network, end_of(initial), initial.t[0], protocol.times[0])
        if isinstance(initial, WorkingPoint):
            self._check_rows_of(initial)
        else:
            rates, at_start = self._rates(initial), protocol.at_start(self._network)
            with silenced():  # the course gives its own warnings
                initial = _solved(at_start, rates, _TOL, _MAX_ITERATIONS)
        return courses.checked_state(network, linearisation_of(initial), initial.residual)

    def replace(self, **changes: Any) -> Network:
        """A network with these arguments of the constructor, and with this one's others.

        Examples
        --------
        >>> from lifmoments import Network
        >>> net = Network([[-0.5]], 2.0, 1.0, in_degrees=50, delays=1.0)
        >>> (1000 * net.replace(mu_ext=3.0).solve().mean).round(1)
        array([48.1])
        """
        return _network_of(replaced(self._network, changes))

    def mu_ext_for(self, rates: ArrayLike) -> Floats:
        """The `mu_ext` with which these rates (1/ms) are a stationary state, shape (n,).

        The network's own `mu_ext` plays no part. The state need be neither the only one nor stable:
        to find it, give the rates to `solve` as `initial`.

        Examples
        --------
        >>> from lifmoments import Network
        >>> net = Network([[-0.5]], 2.0, 1.0, in_degrees=50, delays=1.0)
        >>> net.replace(mu_ext=net.mu_ext_for(0.01)).solve().mean.round(8)
        array([0.01])
        """
        wanted = self._network.take(METHODS, rates=rates)["rates"]
        if not wanted.all():
            raise ValueError("rates must be above 0, since many a drive leaves a neuron silent")
        if np.any(wanted * self._network.model.neuron.t_refractory >= 1):
            raise ValueError(
                f"rates must be below 1 / t_refractory, got {wanted.max():g}. With times in ms, a "
                "rate is in 1/ms: divide one in Hz by 1000"
            )
        return needed_drive.mu_ext_for(self._network.description, wanted)

    def external_input(self, mu: ArrayLike, sigma: ArrayLike) -> tuple[Floats, Floats]:
        """The `mu_ext` and the variances `cov_ext` that give each neuron this total input.

        The network's own external input plays no part.

        Raises
        ------
        ValueError
            If the network alone makes more noise than `sigma`.

        Examples
        --------
        >>> from lifmoments import Network
        >>> mu_ext, cov_ext = Network([[-1.0]], 0, 0).external_input(mu=1.0, sigma=1.0)
        >>> print(mu_ext.round(4), cov_ext.round(4))
        [1.0182] [0.9818]
        """
        taken = self._network.take(METHODS, mu=mu, sigma=sigma)
        return self._network.description.rule.needed_drive(taken["mu"], taken["sigma"])


def description_of(network: Network) -> Description:
    return network._network.description


def _network_of(checked: CheckedNetwork) -> Network:
    network = object.__new__(Network)
    network._network = checked
    return network


def network_of_kinds(
    kinds: Sequence[Mapping[str, Any]], names: Sequence[Any] | None, **others: Any
) -> Network:
    """A network in which one pair of rows may have several kinds of connection.

    Each kind has the arguments that `_wiring.OF_WIRING` lists, and `others` are the rest. The kinds
    must all have in-degrees or all have none, and be all dense or all sparse.
    """
    return _network_of(checked_network(kinds, others, row_names(names)))
