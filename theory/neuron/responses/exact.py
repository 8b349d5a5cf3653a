"""The responses with exact filtering, from the integral equation itself.

No table could hold them, as they depend on five numbers. Each distinct input gets a solver.
"""

from functools import cached_property
from typing import Self

import numpy as np

from lifmoments._support.progress import progress
from lifmoments._support.types import Booleans, Complexes, Floats, Integers
from lifmoments._support.workers import map_in_threads
from lifmoments._theory.neuron.responses.exact_solver import (
    ComplexSolver,
    FiringNeuron,
    warn_of_errors,
)
from lifmoments._theory.neuron.responses.interface import AtGrowth, NeuronResponses, Responses
from lifmoments._theory.neuron.responses.white import WhiteResponses
from lifmoments.fastpath import renewal
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF, rebuilt
from lifmoments.fastpath.renewal.response import warn_of_gaps, with_limits_at_rest


def _distinct(traits: Floats) -> tuple[Floats, Integers]:
    """The distinct rows of inputs and parameters, and which of them each neuron has."""
    rows, owners = np.unique(traits.reshape(-1, traits.shape[-1]), axis=0, return_inverse=True)
    return rows, owners.reshape(traits.shape[:-1])


def _solved(rows: Floats, owners: Integers, omega: Floats, workers: int) -> Complexes:
    """Rows of by_mean, by_variance and the spectrum. `owners` has each frequency's neuron."""
    order = np.argsort(owners, kind="stable")
    used, starts = np.unique(owners[order], return_index=True)
    neurons, groups = (
        [FiringNeuron(*row) for row in rows[used].tolist()],
        np.split(order, starts)[1:],
    )
    results = np.empty((len(NeuronResponses._fields), len(omega)), complex)

    with progress("Solving for responses", "inputs") as report:

        def solve(k: int) -> Floats:
            with np.errstate(all="ignore"):
                results[:, groups[k]], errors, _ = neurons[k].converged(omega[groups[k]])
            report(1)
            return errors

        warn_of_errors(neurons, map_in_threads(solve, range(len(neurons)), workers))
    return results


class ExactResponses(Responses):
    """Neurons that are silent, or whose tau_synapse is 0, need no solver."""

    has_short_reach = True

    def __init__(self, mu: Floats, sigma: Floats, neuron: LIF) -> None:
        super().__init__(mu, sigma, neuron)
        # By their traits. Those that are `chosen` from these neurons share the solvers.
        self._known_solvers: dict[tuple[float, ...], ComplexSolver] = {}

    def _rates(self) -> Floats:
        return np.asarray(arrays.evaluate("firing_rate", (self.mu, self.sigma), self.neuron)[0])

    def at_frequencies(self, omega: Floats, workers: int = 1) -> NeuronResponses:
        rows, owners = _distinct(self.traits)
        owners, mean, frequencies = np.broadcast_arrays(owners, self._rates(), omega)
        # A silent neuron has these at any frequency, and any neuron has them at an infinite one.
        with np.errstate(invalid="ignore"):
            limits = np.array([0 * mean, 0 * mean, mean], complex)
        results = limits + np.where(np.isnan(omega), np.nan, 0)

        is_white = np.broadcast_to(self.neuron.tau_synapse == 0, mean.shape)
        if is_white.any():
            mu, sigma, leak, threshold, reset, refractory, _ = rows[owners[is_white]].T
            white = rebuilt(
                leak=leak, v_threshold=threshold, v_reset=reset, t_refractory=refractory
            )
            results[:, is_white] = renewal.frequency_response(
                mu, sigma, frequencies[is_white], white
            )

        is_finite = np.isfinite(rows).all(axis=1).take(owners)
        results[:, ~is_finite & (mean > 0)] = np.nan
        is_solved = is_finite & (mean > 0) & ~is_white & np.isfinite(omega) & (omega != 0)
        results[:, is_solved] = _solved(rows, owners[is_solved], frequencies[is_solved], workers)
        by_mean, by_variance, spectrum = (results[k, ...] for k in range(len(results)))
        spectrum = spectrum.real.copy()
        with_limits_at_rest(
            [by_mean, by_variance, spectrum], self.mu, self.sigma, omega, self.neuron
        )
        warn_of_gaps("the frequency response", spectrum, (self.mu, self.sigma, omega))
        return NeuronResponses(by_mean[()], by_variance[()], spectrum[()])

    @property
    def solver_count(self) -> int:
        return len(np.unique(self.traits, axis=0))

    @cached_property
    def _has_solver(self) -> Booleans:
        return np.asarray((self._rates() > 0) & (self.neuron.tau_synapse > 0))

    @cached_property
    def _solvers(self) -> list[tuple[ComplexSolver, Integers]]:
        """Each solver, with the neurons that it serves."""
        served = np.flatnonzero(self._has_solver)
        rows, owners = _distinct(self.traits[served])
        keys = [tuple(row) for row in rows.tolist()]
        new = {key: ComplexSolver(key) for key in keys if key not in self._known_solvers}
        warn_of_errors([x.neuron for x in new.values()], [x.errors for x in new.values()])
        self._known_solvers |= new
        return [(self._known_solvers[key], served[owners == k]) for k, key in enumerate(keys)]

    @cached_property
    def _white(self) -> WhiteResponses:
        """It answers for the neurons without a solver. The silent ones stay so with less noise."""
        sigma = self.sigma / np.sqrt(1 + self.neuron.tau_synapse * self.neuron.leak)
        return WhiteResponses(self.mu, sigma, rebuilt(self.neuron, tau_synapse=0))

    @property
    def lowest_growth(self) -> float:
        return max([self._white.lowest_growth, *(x.lowest_growth for x, _ in self._solvers)])

    def chosen(self, rows: Integers) -> Self:
        some = type(self)(*self._inputs_of(rows))
        some._known_solvers = self._known_solvers
        return some

    def at(self, z: Complexes) -> AtGrowth:
        results = self._white.at(z)
        for solver, columns in self._solvers:
            for field, values in zip(results, solver.at(z), strict=True):
                field[:, columns] = values[:, None]
        return results

    def hidden_poles(self, growth: float) -> Integers:
        return np.where(self._has_solver, 0, self._white.hidden_poles(growth))

    def pole_factor(self, z: Complexes) -> Complexes:
        results = self._white.pole_factor(z)
        for solver, columns in self._solvers:
            results[:, columns] = solver.pole_factor(z)[:, None]
        return results
