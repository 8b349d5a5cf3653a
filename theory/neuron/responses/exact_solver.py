"""The integral equation of exact filtering, for one neuron at one input, in the user's units.

This is the only module that calls the reference at run time. That part of it needs no mpmath.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from lifmoments._support.types import Complexes, Floats
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments._theory.neuron.responses.interface import AtGrowth
from lifmoments.reference.coloured import neurons
from lifmoments.reference.coloured.fluxes import RESOLUTIONS
from lifmoments.reference.coloured.process import Neuron
from lifmoments.reference.coloured.response import DECAY_LIMIT, Responder

# A result is taken once the resolution before it differs by less than this.
_TOLERANCE = 1e-4
# At a larger -b, rounding swamps the response to the variance. Weaker noise counts as this.
_STRONGEST_DRIVE = 1e4
# The resolution for complex z is chosen at these frequencies, in units of the leak.
_PROBES = 2.0 ** np.arange(-1, 7.1, 0.25)


class FiringNeuron:
    """One neuron with exact filtering, at an input at which it fires."""

    def __init__(self, mu: float, sigma: float, *parameters: float) -> None:
        self.leak, threshold, *_ = parameters
        weakest = (mu - threshold * self.leak) / self.leak**0.5 / _STRONGEST_DRIVE
        self._sigma, self.noise_share = max(sigma, weakest), sigma / max(sigma, weakest)
        self.scaled = neurons.scaled(mu, self._sigma, *parameters)

    def in_units(self, solver: Responder, z: Complexes) -> Complexes:
        """Return by_mean, by_variance and the spectrum as three rows, in the user's units."""
        rate = self.leak * np.exp(solver.log_rate)
        units = 1 / (self.leak**0.5 * self._sigma), self._sigma**-2, self.noise_share**2
        return np.asarray(
            np.array(solver.response(z / self.leak)) * (rate * np.array(units))[:, None]
        )

    def converged(self, omega: Floats) -> tuple[Complexes, Floats, int]:
        """Refine the resolution at each frequency until its results change by less than _TOLERANCE.

        Return the rows of `in_units`, each frequency's last change, and the finest level that was
        used.
        """
        results = self.in_units(solver_of(self.scaled, 0), 1j * omega)
        errors = np.full(len(omega), np.inf)
        for level in range(1, len(RESOLUTIONS)):
            unconverged = ~(errors < _TOLERANCE)
            finer = self.in_units(solver_of(self.scaled, level), 1j * omega[unconverged])
            changes = np.abs(results[:, unconverged] - finer) / np.maximum(np.abs(finer), 1e-300)
            results[:, unconverged], errors[unconverged] = finer, changes.max(axis=0)
            if np.all(errors < _TOLERANCE):
                break
        return results, errors, level


@lru_cache(maxsize=24)
def solver_of(scaled: Neuron, level: int) -> Responder:
    return Responder(scaled, RESOLUTIONS[level])


class ComplexSolver:
    """One neuron's responses at complex growth rates.

    One resolution serves all z, so that the responses are analytic.
    """

    def __init__(self, row: Sequence[float]) -> None:
        self.neuron = FiringNeuron(*row)
        with np.errstate(all="ignore"):
            _, self.errors, level = self.neuron.converged(self.neuron.leak * _PROBES)
        self._solver = solver_of(self.neuron.scaled, level)

    @property
    def lowest_growth(self) -> float:
        return float(-DECAY_LIMIT * self.neuron.leak / self.neuron.scaled.slowest)

    def at(self, z: Complexes) -> AtGrowth:
        by_mean, by_variance, _ = self.neuron.in_units(self._solver, z)
        memory, on_axis = np.ones(len(z)), z.real == 0
        if on_axis.any():
            memory[on_axis] = self._solver.memory(z.imag[on_axis] / self.neuron.leak)
        return AtGrowth(by_mean, by_variance, self.pole_factor(z), memory)

    def pole_factor(self, z: Complexes) -> Complexes:
        return self._solver.denominator(z / self.neuron.leak)


def warn_of_errors(firing: Sequence[FiringNeuron], errors: Sequence[Floats]) -> None:
    worst = max((float(np.nan_to_num(x, nan=np.inf).max()) for x in errors), default=0.0)
    if any(neuron.noise_share < 1 for neuron in firing):
        warn(
            AccuracyWarning,
            "with so little noise, the spectrum is a comb of peaks at the multiples of the rate. "
            "These responses hold between the peaks",
        )
    elif worst >= _TOLERANCE:
        warn(
            AccuracyWarning,
            "the exact frequency response has not converged, and may be off by a relative "
            f"{worst:.0e}: a neuron fires very regularly, or the frequency is very high",
        )
