"""The activation of a neuron whose input is spikes."""

from __future__ import annotations

from collections.abc import Iterable

from numpy.typing import ArrayLike

from lifmoments._intake import units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.conversion import units_for
from lifmoments._intake.neurons import check_neuron, neuron_outline
from lifmoments._synapses import (
    Adaptation,
    SpikeInput,
    check_adaptation,
    check_neuron_beside,
    listed,
    outlines_of,
)
from lifmoments._theory.neuron import spikes
from lifmoments._types import Values
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import Activation

_SIGNATURE = Signature(mu_ext=Argument(units.CURRENT, checks_stated_unit=True))


def activation_from_spikes(
    inputs: SpikeInput | Iterable[SpikeInput],
    neuron: LIF | None = None,
    mu_ext: ArrayLike = 0.0,
    *,
    adaptation: Adaptation | Iterable[Adaptation] | None = None,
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
    adaptation
        One `Adaptation`, or several. Its numbers broadcast with the others.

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
    given = listed("inputs", inputs, SpikeInput) or [SpikeInput(0.0, 0.0)]
    beside = outlines_of({f"inputs[{k}]": x for k, x in enumerate(given)}) | neuron_outline(neuron)
    adapting = listed("adaptation", [] if adaptation is None else adaptation, Adaptation)
    beside |= outlines_of({f"adaptation[{k}]": x for k, x in enumerate(adapting)})
    taken = _SIGNATURE.take({"mu_ext": mu_ext}, units_for(neuron), beside)
    check_neuron_beside([x.synapse for x in given], own := check_neuron(neuron))
    check_adaptation(adapting, own)
    return spikes.activation(given, adapting, taken["mu_ext"], own, taken.shape)
