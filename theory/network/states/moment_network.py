"""The stationary state of a moment network, whose neurons pass on rates and covariances."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifmoments._support.memory import check_memory
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, silenced, warn
from lifmoments._theory.network.states import sweeps
from lifmoments._theory.network.states.relaxation import find_state
from lifmoments._theory.network.states.sweeps import Circuit
from lifmoments._theory.neuron.stationary import output_for
from lifmoments._theory.numerics.krylov import outer_eigenvalues
from lifmoments._theory.numerics.matrices import scale_rows

# Above this fraction of non-zero weights, W C Wᵀ is faster with dense matrices.
_DENSE = 0.03
# At this gain, the variance of a pattern is wrong by a factor of 2.
_STRONG_FEEDBACK = 1 / 3


class Solution(NamedTuple):
    mean: Floats
    cov: Floats  # a matrix with correlations, and else the variances
    residual: float


def check_size(size: int) -> None:
    """Raise if the memory cannot hold the correlations of so many neurons."""
    advice = "pass correlations=False to keep variances only"
    check_memory(f"the correlations of {size} neurons", sweeps.MATRICES * size**2, advice)


def solve(
    circuit: Circuit, cov_ext: Floats, mean: Floats, cov: Floats, tol: float, max_iterations: int
) -> Solution:
    """Both covariances are matrices, or else both are the variances of independent neurons."""
    # Runaway excitation overflows. That shows in the residual, which the caller reports.
    with np.errstate(over="ignore", invalid="ignore"):
        if cov.ndim == 1:
            at = find_state(circuit.equations(), np.array([mean, cov]), tol, max_iterations)
            return Solution(at.state[0], at.state[1], at.residual)
        weights = circuit.weights
        if not isinstance(weights, np.ndarray) and weights.nnz > _DENSE * len(mean) ** 2:
            circuit = replace(circuit, weights=weights.toarray())
        return Solution(*sweeps.solve(circuit, cov_ext, mean, cov, tol, max_iterations))


def _warn_of_feedback(circuit: Circuit, cov_ext: Floats, state: Solution) -> None:
    """These equations get the variance of a pattern that is fed back with the gain x wrong.

    They have 1 / (1 - x²) where a spiking network has 1 / (1 - x)².
    """
    mu = circuit.weights @ state.mean + circuit.mu_ext
    variance = sweeps.transmit(circuit.weights, state.cov).diagonal() + cov_ext.diagonal()
    gain = output_for(mu, variance, circuit.neuron, circuit.table).gain
    if outer_eigenvalues(scale_rows(gain, circuit.weights)).radius > _STRONG_FEEDBACK:
        warn(
            ApproximationWarning,
            "the network feeds a pattern of activity back with a gain above 1/3. "
            "stationary_state misses how such feedback shapes correlations, so its covariances, "
            "and with them its rates, can be far off. Use lifmoments.Network",
        )


def warn_of_range(circuit: Circuit, cov_ext: Floats, state: Solution) -> None:
    """Warn where the state is beyond what these equations were found to describe."""
    equations = circuit.equations()
    with silenced():
        as_poisson = equations.evaluate(state.mean[None])
    equations.warn_of_range(as_poisson)
    if state.cov.ndim == 2:
        _warn_of_feedback(circuit, cov_ext, state)
