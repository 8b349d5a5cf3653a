"""The activation of a neuron whose input is spikes."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

import lifmoments._synapses as synapses
from lifmoments._intake import units
from lifmoments._intake.arrays import check_stated_unit, common_shape, finite_array
from lifmoments._intake.labels import check_labels, labels_of
from lifmoments._synapses import SpikeInput
from lifmoments._theory.neuron import effective
from lifmoments._types import Values
from lifmoments.fastpath.dispatch.arrays import check_neuron, evaluate
from lifmoments.fastpath.neuron import LIF, labels_of_neuron
from lifmoments.fastpath.results import Activation


def activation_from_spikes(
    inputs: SpikeInput | Iterable[SpikeInput], neuron: LIF | None = None, mu_ext: ArrayLike = 0.0
) -> Activation[Values]:
    """`activation` for Poisson spikes through currents and conductances of any time constants.

    This is an approximation: one Gaussian input with one exact filter stands for them all, with
    corrections for the size of the jumps. It warns where rates were found to be 10% off.

    Parameters
    ----------
    inputs
        Their rates, weights and synapses broadcast with each other and with the neuron.
    neuron
        `LIF()` by default, without a `tau_synapse`.
    mu_ext
        A constant current over the capacitance (mV/ms).

    Returns
    -------
    Activation
        `chi` is the gain for a correlation of the summed input over long times.

    Examples
    --------
    >>> from lifmoments import LIF, SpikeInput, Synapse
    >>> ampa, gaba = Synapse(2.0, reversal=70.0), Synapse(5.0, reversal=-10.0)
    >>> inputs = [SpikeInput(15.8, 0.003, ampa), SpikeInput(2.0, 0.03, gaba)]
    >>> print(f"{1000 * activation_from_spikes(inputs, LIF(0.05, 20, 10, 2)).mean:.1f} Hz")
    9.6 Hz
    """
    neuron = check_neuron(neuron)
    given = synapses.listed("inputs", inputs, SpikeInput) or [SpikeInput(0.0, 0.0)]
    named = {f"inputs[{k}]": x for k, x in enumerate(given)}
    check_stated_unit("mu_ext", mu_ext, units.CURRENT)
    labels = {name: synapses.labels_of_item(x) for name, x in named.items()}
    check_labels(labels | labels_of_neuron(neuron) | {"mu_ext": labels_of(mu_ext)})
    current = finite_array("mu_ext", mu_ext)
    shapes = {name: synapses.shape_of(x) for name, x in named.items()}
    shape = common_shape(shapes | {"neuron": neuron.shape, "mu_ext": current.shape})
    kinds = [x.synapse for x in given]
    synapses.check_neuron_beside(kinds, neuron)

    channels = effective.Channels.of(kinds, [x.weight >= 0 for x in given], shape)
    first, second, third = effective.moment_sums(given, shape)
    leak, threshold = np.asarray(neuron.leak), np.asarray(neuron.v_threshold)
    at = effective.Arrivals(first, second, third, current, leak, threshold)
    found = effective.effective_input(at, channels, neuron.v_threshold - neuron.v_reset)
    sigma = np.sqrt(found.variance)
    mean, std, chi = evaluate("activation", (found.mu, sigma), found.neuron(neuron))
    with np.errstate(all="ignore"):
        effective.warn_of_range(found, channels, chi * std / (sigma * mean))
        # The one filter has too little power at frequency 0, and the rate follows what it lacks.
        power = np.where(sigma > 0, (second * found.force**2).sum(axis=0) / found.variance, 1)
    growth = np.sqrt(1 + chi**2 * (power - 1))
    return Activation(mean, std * growth, chi * np.sqrt(power) / growth)
