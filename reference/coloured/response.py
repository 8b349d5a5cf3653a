"""The response to an input that varies as exp(s t), and the spectrum of the spikes.

The kernels in time are made once and serve every s. Each result is over the stationary rate.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifmoments.reference.coloured import fluxes, intervals, process
from lifmoments.reference.coloured.fluxes import Resolution
from lifmoments.reference.coloured.process import Array, Gaussian, Neuron, Start
from lifmoments.reference.coloured.speeds import Basis
from lifmoments.reference.coloured.times import Panels

# The integrals over time diverge at s = -1 / the slowest time constant. Up to this share of that,
# their rounding errors and their cut end stay below 1e-5.
DECAY_LIMIT = 0.6
# Where the mean drives the firing, the equations become 0 / 0 at s = 0. Within this of 0, in units
# of the inverse longest time, the results are interpolated.
_NEAR_ZERO = 1e-3
# Values of s in one batch of matrices.
_BATCH = 256


class Response(NamedTuple):
    """By s. The inputs are the mean of eta's drive, and the logarithm of its variance."""

    by_mean: Array
    by_variance: Array
    spectrum: Array  # it has a meaning only on the imaginary axis


class _Gradients(NamedTuple):
    """Of the flux at threshold, by the x and the eta at which the density is taken."""

    x: Array
    eta: Array
    x_x: Array
    x_eta: Array
    eta_eta: Array


def _gradients(found: Gaussian, hermite: Array, masses: Array) -> Array:
    """By time, field of `_Gradients` and polynomial, for these masses at the starting nodes."""
    per_std = found.speed_variance**-0.5
    direct, through_speed, zero = (
        found.offset / found.variance,
        found.regression * per_std,
        0 * per_std,
    )
    factors = _Gradients(
        x=np.array([direct, through_speed, zero]),
        eta=np.array([zero, -per_std, zero]),
        x_x=np.array(
            [direct**2 - 1 / found.variance, 2 * direct * through_speed, through_speed**2]
        ),
        x_eta=np.array([zero, direct, through_speed]) * -per_std,
        eta_eta=np.array([zero, zero, per_std**2]),
    )
    return np.asarray(np.sum(np.moveaxis(np.array(factors) * masses, 0, 2) @ hermite, axis=0))


def _along_impulse(gradients: Array, t: Array, tau: float) -> Array:
    """By time, input and polynomial: what a change of eta at the time t before does to the flux."""
    x, eta = (field[:, None] for field in process.impulse(t, tau))
    of = _Gradients(*gradients.swapaxes(0, 1))
    by_mean = -(x * of.x + eta * of.eta) / tau
    by_variance = (x * x * of.x_x + 2 * x * eta * of.x_eta + eta * eta * of.eta_eta) / (2 * tau**2)
    return np.stack([by_mean, by_variance], axis=1)


def _waited(rate: Array, wait: float) -> Array:
    """∫ exp(-rate t) dt over the refractory period."""
    return np.where(rate == 0, wait, -np.expm1(-rate * wait) / np.where(rate == 0, 1, rate))


class _Transforms(NamedTuple):
    """By s."""

    returns: Array  # 1 + the regular part of S
    restarts: Array  # the regular part of exp(-s r) R
    system: Array
    sources: Array  # by polynomial and input


class Responder:
    """One neuron at one input."""

    def __init__(self, neuron: Neuron, resolution: Resolution) -> None:
        self.neuron, basis = neuron, Basis(neuron, resolution.polynomials)
        stationary = intervals.solve(neuron, resolution)
        active = 1 / (1 + neuron.refractory * math.exp(-stationary.log_mean))
        self.log_rate = math.log(active) - stationary.log_mean
        self._flux, self._fano = stationary.flux, stationary.summed_variance * active**2
        self._near_zero = _NEAR_ZERO / (neuron.slowest + neuron.approach + neuron.refractory)

        free = fluxes.stationary_flux(neuron, basis, resolution.speed_nodes)
        self._late = math.exp(free.log_scale) * free.fluxes[0]
        late_per_spike = math.exp(free.log_scale - self.log_rate) * free.fluxes
        starts = [Start(0.0, 0.0), Start(neuron.width, neuron.refractory)]
        self._panels = Panels.for_decay(neuron, basis, starts, resolution.time_nodes)
        t, kernels, gradients = self._panels.t, [], []
        for start in starts:
            found = process.arrival(neuron, start, basis.speeds, t)
            hermite = fluxes.hermite_fluxes(found, neuron, basis, resolution.speed_nodes, orders=3)
            kernels.append((hermite[0] - self._late).swapaxes(1, 2) @ basis.masses)
            gradients.append(_gradients(found, hermite, basis.masses @ self._flux))
        at_rest = Gaussian(*(field[None] for field in process.stationary(neuron)))
        late = _gradients(at_rest, late_per_spike[:, None, None], np.array(active))
        # A change of eta acts on every later arrival, and so the integrals over time are swapped.
        running = late + self._panels.remaining(gradients[1] - gradients[0])
        sources = [_along_impulse(x, t, neuron.tau) for x in (running, gradients[1])]
        self._in_time = np.concatenate([*kernels, *sources], axis=1).reshape(len(t), -1)

        # The stationary flux must solve the system at s = 0. Left in, the solver's small error
        # would swamp the spectrum of a regular neuron.
        self._leak = np.zeros(basis.size)
        self._leak = (
            self._transforms(np.zeros(1, complex)).system[0].real @ self._flux - late_per_spike[0]
        )

    def _transforms(self, s: Array) -> _Transforms:
        size, wait, tau = len(self._flux), self.neuron.refractory, self.neuron.tau
        weights = self._panels.laplace_weights(s)
        found = (weights.real.copy() @ self._in_time).astype(complex)
        found.imag = weights.imag.copy() @ self._in_time
        returns, restarts, running, waiting = np.split(
            found.reshape(len(s), -1, size), [size, 2 * size, 2 * size + 2], axis=1
        )
        returns += np.eye(size)
        restarts *= np.exp(-s * wait)[:, None, None]
        system = returns - restarts
        system[:, :, 0] += _waited(s, wait)[:, None] * self._late - self._leak
        # While the neuron is refractory, eta goes on gathering the input.
        gathered = _waited(s[:, None] + np.array([1, 2]) / tau, wait)
        return _Transforms(
            returns, restarts, system, (running + gathered[..., None] * waiting).swapaxes(1, 2)
        )

    def _solved(self, s: Array) -> Array:
        found = self._transforms(s)
        spike = found.returns @ self._flux + self._late / s[:, None]
        totals = np.linalg.solve(found.system, np.dstack([found.sources, spike]))[:, 0]
        totals[:, 2] = 2 * totals[:, 2].real - 1
        return np.asarray(totals)

    def response(self, s: Array) -> Response:
        """`s` is complex and has one axis."""
        found, is_small = np.empty((len(s), 3), complex), np.abs(s) < self._near_zero
        away = np.flatnonzero(~is_small)
        for start in range(0, len(away), _BATCH):
            found[away[start : start + _BATCH]] = self._solved(s[away[start : start + _BATCH]])
        if is_small.any():
            (beside,), share = (
                self._solved(np.array([1j * self._near_zero])),
                s[is_small] / self._near_zero,
            )
            found[is_small] = beside.real + beside.imag * share[:, None]
            found[is_small, 2] = self._fano + (beside[2] - self._fano) * np.abs(share) ** 2
        return Response(found[:, 0], found[:, 1], found[:, 2].real)

    def _determinants(self, s: Array) -> Array:
        return np.asarray(np.linalg.det(self._transforms(s).system))

    @cached_property
    def _false_zero(self) -> float | None:
        """The determinant also vanishes where a free process that starts above threshold decays.
        The responses have no pole there."""
        from scipy.optimize import brentq

        def at(s: float) -> float:
            return float(self._determinants(np.array([s + 0j]))[0].real)

        ends = np.array([-1.2 * DECAY_LIMIT, 0.1]) / self.neuron.slowest
        return None if at(ends[0]) * at(ends[1]) > 0 else float(brentq(at, *ends, xtol=1e-15))

    def denominator(self, s: Array) -> Array:
        """It has no poles, and its zeros are the poles of the responses."""
        if self._false_zero is None:
            return self._determinants(s)

        def divided(s: Array) -> Array:
            return np.asarray(
                self._determinants(s) * (s + 1 / self.neuron.slowest) / (s - self._false_zero)
            )

        offset = (s - self._false_zero) / self._near_zero
        if (is_near := np.abs(offset) < 1).any():
            beside = self._false_zero + 1j * self._near_zero
            found = divided(np.where(is_near, beside, s))
            return np.where(is_near, found.real + found.imag * offset, found)
        return divided(s)

    def memory(self, omega: Array) -> Array:
        """How much of its phase the neuron can keep from one spike to the next: a bound on the
        largest eigenvalue of the map between spikes, from its fourth power."""
        s = 1j * np.maximum(np.abs(omega), self._near_zero)
        returns, restarts, *_ = self._transforms(s)
        returns[:, :, 0] += self._late / s[:, None]
        restarts[:, :, 0] += self._late * (np.exp(-s * self.neuron.refractory) / s)[:, None]
        power = np.linalg.matrix_power(np.linalg.solve(returns, restarts), 4)
        return np.asarray(np.minimum(np.linalg.norm(power, axis=(1, 2)) ** 0.25, 1))
