"""The frequency response with exact filtering, from the integral equation itself.

No table could hold it, as it depends on five numbers. Each distinct input gets a solver.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from lifmoments._support.progress import progress
from lifmoments._support.types import Complexes, Floats, Integers
from lifmoments._support.warnings import AccuracyWarning, warn
from lifmoments._support.workers import map_in_threads
from lifmoments.fastpath import renewal
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF, kernel_parameters, rebuilt
from lifmoments.fastpath.renewal.response import checked_inputs, warn_of_gaps, with_limits_at_rest
from lifmoments.reference.coloured import neurons
from lifmoments.reference.coloured.fluxes import RESOLUTIONS
from lifmoments.reference.coloured.process import Neuron
from lifmoments.reference.coloured.response import Responder

# A result is taken once the resolution before it differs by less than this.
_TOLERANCE = 1e-4
# At a larger -b, rounding swamps the response to the variance. Weaker noise counts as this.
_STRONGEST_DRIVE = 1e4


class FiringNeuron:
    """One neuron with a synapse, at an input at which it fires."""

    def __init__(self, mu: float, sigma: float, *parameters: float) -> None:
        self.leak, threshold = parameters[:2]
        weakest = (mu - threshold * self.leak) / self.leak**0.5 / _STRONGEST_DRIVE
        self._sigma, self.noise_share = max(sigma, weakest), sigma / max(sigma, weakest)
        self.scaled = neurons.scaled(mu, self._sigma, *parameters)

    def in_units(self, solver: Responder, z: Complexes) -> Complexes:
        """Rows of by_mean, by_variance and the spectrum."""
        rate = self.leak * np.exp(solver.log_rate)
        units = 1 / (self.leak**0.5 * self._sigma), self._sigma**-2, self.noise_share**2
        return np.asarray(
            np.array(solver.response(z / self.leak)) * (rate * np.array(units))[:, None]
        )

    def converged(self, omega: Floats) -> tuple[Complexes, Floats, int]:
        """The results, each one's last change, and the finest level that any needed."""
        found = self.in_units(solver_of(self.scaled, 0), 1j * omega)
        errors = np.full(len(omega), np.inf)
        for level in range(1, len(RESOLUTIONS)):
            doubtful = ~(errors < _TOLERANCE)
            finer = self.in_units(solver_of(self.scaled, level), 1j * omega[doubtful])
            changes = np.abs(found[:, doubtful] - finer) / np.maximum(np.abs(finer), 1e-300)
            found[:, doubtful], errors[doubtful] = finer, changes.max(axis=0)
            if np.all(errors < _TOLERANCE):
                break
        return found, errors, level


@lru_cache(maxsize=24)
def solver_of(scaled: Neuron, level: int) -> Responder:
    return Responder(scaled, RESOLUTIONS[level])


def distinct(mu: Floats, sigma: Floats, neuron: LIF) -> tuple[Floats, Integers]:
    """Rows of the inputs and parameters; and in their broadcast shape, the row of each."""
    columns = np.broadcast_arrays(mu, sigma, *kernel_parameters(neuron))
    rows, owners = np.unique(
        np.stack(columns, -1).reshape(-1, len(columns)), axis=0, return_inverse=True
    )
    return rows, owners.reshape(columns[0].shape)


def warn_of_errors(drivens: Sequence[FiringNeuron], errors: Sequence[Floats]) -> None:
    worst = max((float(np.nan_to_num(x, nan=np.inf).max()) for x in errors), default=0.0)
    if any(driven.noise_share < 1 for driven in drivens):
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


def frequency_response(mu: Any, sigma: Any, omega: Any, neuron: LIF, workers: int) -> Any:
    mu, sigma, omega = inputs = checked_inputs("omega", (mu, sigma, omega), neuron)
    rows, owners = distinct(mu, sigma, neuron)
    (mean,) = arrays.evaluate("firing_rate", (mu, sigma), neuron)
    owners, mean, frequencies = np.broadcast_arrays(owners, mean, omega)
    # A silent neuron has these at any frequency, and any neuron has them at an infinite one.
    with np.errstate(invalid="ignore"):
        found = np.array([0 * mean, 0 * mean, mean], complex) + np.where(np.isnan(omega), np.nan, 0)
    found = found.reshape(3, -1)

    is_white = np.broadcast_to(neuron.tau_synapse == 0, mean.shape)
    if is_white.any():
        white_mu, white_sigma, leak, threshold, reset, refractory, _ = rows[owners[is_white]].T
        white = rebuilt(leak=leak, v_threshold=threshold, v_reset=reset, t_refractory=refractory)
        found[:, is_white.ravel()] = renewal.frequency_response(
            white_mu, white_sigma, frequencies[is_white], white
        )

    is_finite = np.isfinite(rows).all(axis=1).take(owners)
    found[:, (~is_finite & (mean > 0)).ravel()] = np.nan
    solved = np.flatnonzero(is_finite & (mean > 0) & ~is_white & np.isfinite(omega) & (omega != 0))
    solved = solved[np.argsort(owners.flat[solved], kind="stable")]
    chosen, starts = np.unique(owners.flat[solved], return_index=True)
    drivens, groups = (
        [FiringNeuron(*row) for row in rows[chosen].tolist()],
        np.split(solved, starts)[1:],
    )

    with progress("Solving for responses", "inputs") as report:

        def solve(driven: FiringNeuron, group: Integers) -> Floats:
            with np.errstate(all="ignore"):
                found[:, group], errors, _ = driven.converged(frequencies.flat[group])
            report(1)
            return errors

        tasks = list(zip(drivens, groups, strict=True))
        warn_of_errors(drivens, map_in_threads(lambda task: solve(*task), tasks, workers))
    by_mean, by_variance, spectrum = (row.reshape(mean.shape) for row in found)
    results = with_limits_at_rest(
        [by_mean, by_variance, spectrum.real.copy()], mu, sigma, omega, neuron
    )
    warn_of_gaps("the frequency response", results[2], inputs)
    return [result[()] for result in results]
