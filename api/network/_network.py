"""A recurrent network of neurons or of populations."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._activation import firing_rate
from lifmoments._intake import units
from lifmoments._intake.arrays import check_stated_unit
from lifmoments._intake.labels import Labels, check_labels, labels_of, matrix_labels
from lifmoments._support.types import Floats
from lifmoments._support.warnings import InputWarning, silenced, warn
from lifmoments._support.workers import worker_count
from lifmoments._synapses import SpikeInput, Synapse
from lifmoments._theory.network.description import Description
from lifmoments._theory.network.inputs.delays import Distribution, checked_delays
from lifmoments._theory.network.inputs.validity import warn_of_input
from lifmoments._theory.network.inputs.wiring import Wiring
from lifmoments._theory.network.states.equations import RateEquations
from lifmoments._theory.network.states.relaxation import find_state, require_convergence
from lifmoments._theory.network.time import courses
from lifmoments._theory.network.time import diagnoses as timecourse
from lifmoments._theory.network.time.courses import Course
from lifmoments._theory.numerics.matrices import (
    Matrix,
    at_entries,
    by_column,
    dense,
    entries,
    product,
    with_entries,
)
from lifmoments.fastpath.dispatch.arrays import check_neuron
from lifmoments.fastpath.neuron import LIF, labels_of_neuron
from lifmoments.network import _arguments as arguments
from lifmoments.network._working_point import WorkingPoint, rates_of

# Up to this size, dense matrices are faster whatever their zeros.
_DENSE = 64
_DIMENSIONS = {
    "weights": units.VOLTAGE, "mu_ext": units.CURRENT, "cov_ext": units.VARIANCE,
    "delays": units.TIME, "delay_std": units.TIME, "initial": units.RATE, "mu": units.CURRENT,
    "sigma": units.NOISE,
}  # fmt: skip


def _common_labels(neuron: LIF, vectors: dict[str, object], matrices: dict[str, object]) -> Labels:
    labels = labels_of_neuron(neuron)
    for name, value in matrices.items():
        labels |= matrix_labels(name, value)
    for name, value in (vectors | matrices).items():
        if name in _DIMENSIONS:
            check_stated_unit(name, value, _DIMENSIONS[name])
    return check_labels(labels | {name: labels_of(value) for name, value in vectors.items()})


def _checked_sizes(sizes: ArrayLike, in_degrees: Matrix, size: int) -> Floats:
    counts = arguments.vector("sizes", sizes, size)
    if np.any(counts < 1):
        raise ValueError(f"sizes must be at least 1, got {counts.min()}")
    if np.any(entries(in_degrees) > by_column(counts, in_degrees)):
        warn(
            InputWarning,
            "an in-degree is larger than the size of its source, so that each neuron would get "
            "several synapses from one. in_degrees[i, j] counts the inputs of one neuron of i "
            "from j",
        )
    return counts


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
        Mean and std (ms) of the delays: scalars, or shape (n, n). Without any, they are 0.
    delay_distribution
        "normal" is cut off at 0, and has that mean and std before the cut. "lognormal" has them
        itself.
    synapses
        A `Synapse` for each source, or one for all; its numbers may differ by target. The weights
        are then those of a `SpikeInput`, and the input is the effective one of
        `activation_from_spikes`. `mu_ext` and `cov_ext` reach the membrane without a filter.
    external
        `SpikeInput`s from outside, whose numbers are scalars or have shape (n,). Without
        `synapses`, the network's own are then `Synapse(0)`.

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
    ) -> None:
        neuron = check_neuron(neuron)
        matrices = {"weights": weights, "cov_ext": cov_ext, "in_degrees": in_degrees}
        timing = {"delays": 0.0 if delays is None else delays, "delay_std": delay_std}
        labels = _common_labels(neuron, {"mu_ext": mu_ext, "sizes": sizes}, matrices | timing)
        jumps = arguments.square("weights", weights)
        size = jumps.shape[0]
        if size == 0:
            raise ValueError("weights must describe at least one neuron, got shape (0, 0)")
        wiring, currents = None, entries(jumps)
        if synapses is not None or external is not None:
            wiring = Wiring(synapses, external, size)
            labels = check_labels({"the network": labels} | wiring.labels())
            currents = currents[~wiring.conducts(jumps)]
        arguments.check_population(neuron, size, currents, "for populations, give in_degrees")
        if in_degrees is None and sizes is not None:
            raise ValueError("sizes goes with in_degrees; without those, each row is one neuron")
        if size <= _DENSE:
            jumps = dense(jumps)
        degrees = np.array(1.0)
        if in_degrees is not None:
            degrees = arguments.per_connection("in_degrees", in_degrees, size)
            degrees = dense(degrees) if size <= _DENSE else degrees
        total = product(jumps, degrees)
        squares = with_entries(total, entries(total) * at_entries(total, jumps))
        counts = None if sizes is None else _checked_sizes(sizes, degrees, size)
        variances, shared = arguments.covariance("cov_ext", cov_ext, size)
        mean, std = (
            at_entries(total, arguments.per_connection(name, value, size, repeats_add=False))
            for name, value in timing.items()
        )
        drive = arguments.vector("mu_ext", mu_ext, size)
        equations = RateEquations(total, squares, drive, variances, neuron)
        self._network = Description(
            wiring.equations(equations, at_entries(total, jumps)) if wiring else equations,
            shared=shared,
            populations=in_degrees is not None,
            sizes=counts,
            delays=checked_delays(mean, std, delay_distribution, entries(total) != 0),
            has_delays=delays is not None or bool(std.any()),
            labels=labels,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_circuit" in state:  # as release 0.2 stored it
            state = {"_network": replace(state["_circuit"], labels=state["_labels"])}
        vars(self).update(state)

    def __repr__(self) -> str:
        kind = "populations" if self._network.populations else "neurons"
        return f"<Network of {self._network.equations.size} {kind}>"

    def _vector(self, name: str, value: ArrayLike, signed: bool = False) -> Floats:
        check_labels({"the network": self._network.labels, name: labels_of(value)})
        check_stated_unit(name, value, _DIMENSIONS[name])
        values = arguments.vector(name, value, self._network.equations.size)
        if not signed:
            arguments.check_not_negative(name, values)
        return values

    def solve(
        self,
        initial: ArrayLike | WorkingPoint = 0.0,
        *,
        tol: float = 1e-12,
        max_iterations: int = 1000,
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
        arguments.check_effort(tol, max_iterations)
        start = self._vector(
            "initial", rates_of(initial) if isinstance(initial, WorkingPoint) else initial
        )
        found = find_state(self._network.equations, start[None], tol, max_iterations)
        mu, sigma = found.input.mu, np.sqrt(found.input.variance)
        point = WorkingPoint(found.state[0], mu, sigma, found.residual, self._network)
        require_convergence(point, found.residual, tol, max_iterations)
        warn_of_input(self._network.equations, found)
        return point

    def evolve(
        self,
        t: ArrayLike,
        mu_ext: ArrayLike | None = None,
        cov_ext: ArrayLike | None = None,
        *,
        initial: Course | WorkingPoint | ArrayLike = 0.0,
        potentials: ArrayLike | None = None,
        tol: float = 1e-4,
        workers: int = 1,
    ) -> Course:
        """Follow the rates in time, by the Fokker-Planck equation, for up to 1,000 rows.

        The noise is white, so filtered synapses and conductances are refused.

        Parameters
        ----------
        t
            Increasing times (ms). The solver takes steps of its own between them.
        mu_ext, cov_ext
            The external mean and variance at those times, in place of the network's own. They
            broadcast to (len(t), n), and are linear in between.
        initial
            A working point to start in, or a course to continue. Otherwise the run starts in the
            stationary state of its first input, which rates select as they do in `solve`.
        potentials
            Where the density of the potential is wanted (mV).
        tol
            The largest error, as a share of the peak rate. A miss warns.
        workers
            With 2 or more, the run and the coarser one that checks it have a thread each.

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
        network, equations = self._network, self._network.equations
        network.refuse_synapses("evolve", "its equation is that of currents with white noise")
        timecourse.refuse_filter(equations.neuron, "evolve")
        if equations.size > courses.MOST_ROWS:
            raise ValueError(
                f"evolve takes up to {courses.MOST_ROWS} rows, and this network has "
                f"{equations.size}. Describe it by populations, with in_degrees"
            )
        times, threads = timecourse.checked_times(t, tol), worker_count(workers)
        mu_ext = equations.mu_ext if mu_ext is None else mu_ext
        cov_ext = equations.var_ext if cov_ext is None else cov_ext
        named = {"mu_ext": mu_ext, "cov_ext": cov_ext}.items()
        external = np.array([self._over_time(name, value, len(times)) for name, value in named])
        arguments.check_not_negative("cov_ext", external[1])
        levels = None if potentials is None else arguments.listing("potentials", potentials)
        if not isinstance(initial, Course | WorkingPoint):
            first = copy.copy(self)
            at_start = replace(equations, mu_ext=external[0, 0], var_ext=external[1, 0])
            first._network = replace(network, equations=at_start)
            with silenced():  # the course gives its own warnings
                initial = first.solve(initial)
        return courses.evolve(network, times, external, initial, levels, tol, threads)

    def _over_time(self, name: str, value: ArrayLike, count: int) -> Floats:
        check_stated_unit(name, value, _DIMENSIONS[name])
        size = self._network.equations.size
        columns = {axis: labels for axis, labels in labels_of(value).items() if axis == -1}
        check_labels({"the network": self._network.labels, name: columns})
        return arguments.over_time(name, value, (count, size))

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
        mean, noise = self._vector("mu", mu, signed=True), self._vector("sigma", sigma)
        equations = self._network.equations
        self._network.refuse_synapses("external_input", "its input is more than mu and sigma")
        rates = firing_rate(mean, noise, equations.neuron)
        drive, variance = equations.weights @ rates, equations.squared_weights @ rates
        if np.any(excess := variance > noise**2 * (1 + 1e-9)):
            k = excess.argmax()
            raise ValueError(
                f"sigma={noise[k]:g} in row {k} would need a negative external variance: at these "
                f"rates, the network alone gives it sigma={np.sqrt(variance[k]):g}"
            )
        return mean - drive, np.maximum(noise**2 - variance, 0)


def description_of(network: Network) -> Description:
    return network._network
