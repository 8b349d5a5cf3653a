"""A recurrent network of neurons or of populations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._activation import firing_rate
from lifmoments._support.inputs import check_labels, labels_of, matrix_labels
from lifmoments._support.types import Floats
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.runtime.arrays import check_neuron
from lifmoments.network import _arguments as arguments
from lifmoments.network._loop import Circuit
from lifmoments.network._matrices import product
from lifmoments.network._point import WorkingPoint
from lifmoments.network._relaxation import Equations, relax, require_convergence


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
        Mean and std (ms) of the delays: scalars, or shape (n, n). They are those of a normal
        distribution before it is cut off at 0.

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
        weights: Any,
        mu_ext: ArrayLike,
        cov_ext: Any,
        neuron: LIF | None = None,
        in_degrees: Any = None,
        sizes: ArrayLike | None = None,
        delays: Any = 0.0,
        delay_std: Any = 0.0,
    ) -> None:
        neuron = check_neuron(neuron)
        labels = {"the neuron": neuron._labels}
        matrices = {"weights": weights, "cov_ext": cov_ext, "in_degrees": in_degrees}
        for name, value in (matrices | {"delays": delays, "delay_std": delay_std}).items():
            labels |= matrix_labels(name, value)
        self._labels = check_labels(
            labels | {"mu_ext": labels_of(mu_ext), "sizes": labels_of(sizes)}
        )
        jumps = arguments.square("weights", weights)
        size = jumps.shape[0]
        if size == 0:
            raise ValueError("weights must describe at least one neuron, got shape (0, 0)")
        arguments.check_population(neuron, jumps, "for populations, give in_degrees")
        if in_degrees is None and sizes is not None:
            raise ValueError("sizes goes with in_degrees; without those, each row is one neuron")
        if in_degrees is None:
            total = jumps.copy()
            squares = product(total, total)
        else:
            total = product(jumps, arguments.per_connection("in_degrees", in_degrees, size))
            squares = product(total, jumps)
        counts = None if sizes is None else arguments.vector("sizes", sizes, size)
        if counts is not None and np.any(counts < 1):
            raise ValueError(f"sizes must be at least 1, got {counts.min()}")
        variances, shared = arguments.covariance("cov_ext", cov_ext, size)
        equations = Equations(
            total, squares, arguments.vector("mu_ext", mu_ext, size), variances, neuron
        )
        timing = {"delays": delays, "delay_std": delay_std}
        self._circuit = Circuit.of(
            equations,
            shared,
            in_degrees is not None,
            counts,
            *(arguments.per_connection(name, value, size) for name, value in timing.items()),
        )

    def __repr__(self) -> str:
        kind = "populations" if self._circuit.populations else "neurons"
        return f"<Network of {len(self._circuit.equations.mu_ext)} {kind}>"

    def _vector(self, name: str, value: ArrayLike, signed: bool = False) -> Floats:
        check_labels({"the network": self._labels, name: labels_of(value)})
        values = arguments.vector(name, value, len(self._circuit.equations.mu_ext))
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
            "initial", initial.mean if isinstance(initial, WorkingPoint) else initial
        )
        # Runaway excitation overflows; that shows in the residual.
        with np.errstate(over="ignore", invalid="ignore"):
            found = relax(self._circuit.equations, start[None], tol, max_iterations)
        mu, variance = found.input
        point = WorkingPoint(found.state[0], mu, np.sqrt(variance), found.residual, self._circuit)
        require_convergence(point, tol, max_iterations)
        return point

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
        equations = self._circuit.equations
        drive, variance = equations.recurrent_input(
            firing_rate(mean, noise, equations.neuron)[None]
        )
        if np.any(excess := variance > noise**2 * (1 + 1e-9)):
            k = excess.argmax()
            raise ValueError(
                f"sigma={noise[k]:g} in row {k} would need a negative external variance: at these "
                f"rates, the network alone gives it sigma={np.sqrt(variance[k]):g}"
            )
        return mean - drive, np.maximum(noise**2 - variance, 0)
