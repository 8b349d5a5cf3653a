"""The derivatives of a neuron's statistics, by differences of the integral equation's solutions."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifmoments.reference.coloured import intervals, neurons
from lifmoments.reference.coloured.fluxes import Resolution
from lifmoments.reference.coloured.process import Array, Neuron

INPUTS = ("mu", "sigma", "t_refractory", "tau_synapse")
# A difference magnifies the jumps of a coarse quadrature, so all of these have many nodes.
_RESOLUTIONS = tuple(
    Resolution(*x) for x in ((16, 48, 14), (24, 56, 16), (32, 64, 16), (48, 72, 18))
)
# Of a difference, in units of the input's scale. Its error is about a sixth of its square.
_STEP = 2e-3


class Slopes(NamedTuple):
    """By `INPUTS` and `neurons.LOGGED`: each logarithm's derivative, times the input's scale."""

    values: Array
    errors: Array  # the change between the last two resolutions


def input_scales(neuron: Neuron) -> Array:
    """The changes of `INPUTS` over which the statistics vary, in the units of `Neuron`.

    That of mu is its distance from threshold, or the noise. That of the refractory period is
    itself, plus the shorter of the synapse's time and a passage's.
    """
    distance = math.hypot(neuron.upper, 1 / math.sqrt(1 + neuron.tau))
    return np.array([distance, 1, neuron.refractory + min(neuron.tau, neuron.approach), neuron.tau])


def _rough_logarithms(neuron: Neuron, resolution: Resolution) -> Array:
    """From two solves in place of five. Their error is smooth, and so drops out of a difference."""
    step = neurons.upper_step(neuron) / 2
    ahead, behind = (
        intervals.solve(neuron._replace(upper=neuron.upper + x), resolution) for x in (step, -step)
    )
    middle = ahead._replace(
        log_mean=(ahead.log_mean + behind.log_mean) / 2,
        variance=np.sqrt(ahead.variance * behind.variance),
        summed_variance=np.sqrt(ahead.summed_variance * behind.summed_variance),
    )
    slope = (ahead.log_mean - behind.log_mean) / (2 * step)
    return neurons.output_logarithms(neuron, 1.0, middle, slope)


def _central(function: Callable[[float], Array]) -> Array:
    return np.asarray((function(_STEP) - function(-_STEP)) / (2 * _STEP))


def _at_resolution(neuron: Neuron, resolution: Resolution) -> Array:
    upper, width, tau, refractory = neuron
    distance, _, wait, _ = input_scales(neuron)

    def at_mean(step: float) -> Array:
        # The rough logarithms' error changes with the drive by more than 1 - chi does.
        moved = neuron._replace(upper=upper - step * distance)
        return neurons.logarithms(moved, 1.0, resolution)[0]

    def at_noise(step: float) -> Array:
        moved = neuron._replace(upper=upper * math.exp(-step), width=width * math.exp(-step))
        return _rough_logarithms(moved, resolution)

    def at_tau(step: float) -> Array:
        return _rough_logarithms(neuron._replace(tau=tau * math.exp(step)), resolution)

    # A refractory period cannot be negative, so this difference is one-sided.
    here, next_, last = (
        _rough_logarithms(neuron._replace(refractory=refractory + k * wait * _STEP / 2), resolution)
        for k in range(3)
    )
    by_refractory = (4 * next_ - 3 * here - last) / _STEP
    return np.array([_central(at_mean), _central(at_noise), by_refractory, _central(at_tau)])


def slopes(neuron: Neuron, tolerance: Callable[[Array], Array]) -> Slopes:
    """The resolution rises until the errors are below the `tolerance` of the values, or can rise no
    more."""
    with np.errstate(all="ignore"):
        fine = _at_resolution(neuron, _RESOLUTIONS[0])
        for resolution in _RESOLUTIONS[1:]:
            coarse, fine = fine, _at_resolution(neuron, resolution)
            errors = np.abs(fine - coarse)
            if np.all(errors < tolerance(fine)):
                break
    return Slopes(fine, errors)
