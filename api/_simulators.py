"""Networks from the models of NEST and Brian."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from lifmoments._support.extras import require
from lifmoments.network._network import Network


def from_nest(populations: Mapping[str, Any] | None = None) -> Network:
    """The `Network` of the model that NEST's kernel holds. Call it after `nest.Connect`.

    It reads leaky integrate-and-fire neurons, static synapses and steady generators, and changes
    nothing in the kernel. Of a large network it reads the inputs of a fixed sample of neurons,
    enough to move the rates by less than 1%. Whatever it averages or leaves out draws a warning.

    Parameters
    ----------
    populations
        A `nest.NodeCollection` for each row, under the row's name. Without populations, each
        neuron is a row, in the order of the node ids, up to 10,000 neurons and 2 million synapses.

    Returns
    -------
    Network
        Its times are in ms, and its potentials in mV from `E_L`.

    Raises
    ------
    ValueError
        If no `Network` represents the model. The message lists all causes.

    Examples
    --------
    >>> import nest
    >>> nest.ResetKernel()
    >>> cells = nest.Create("iaf_psc_alpha", 100, {"I_e": 400.0})
    >>> print(f"{1000 * from_nest({'E': cells}).solve().mean[0]:.1f} Hz")
    33.6 Hz
    """
    nest = require("nest", "nest")
    from lifmoments._readers.nest.reader import read_nest

    return read_nest(nest, populations)


def from_brian(
    network: Any,
    populations: Mapping[str, Any] | None = None,
    *,
    namespace: Mapping[str, Any] | None = None,
) -> Network:
    """The `Network` of a model for Brian 2. Call it after `Synapses.connect`.

    It reads any `NeuronGroup` whose equations are those of a leaky integrate-and-fire neuron, with
    static `Synapses`, `PoissonInput`, `PoissonGroup` and `xi`. It runs no code of the model and
    changes nothing. Whatever it averages or leaves out draws a warning.

    Parameters
    ----------
    network
        A `brian2.Network`. For a script that calls `run`, give `Network(collect())`.
    populations
        A `NeuronGroup` or a slice of one for each row, under the row's name. Without populations,
        each neuron is a row, group after group in the order of their names, up to 10,000 neurons
        and 2 million synapses.
    namespace
        The constants of the equations, as for `run`. By default they are the caller's variables.

    Returns
    -------
    Network
        Its times are in ms. Its potentials count from the reset, in mV if the model's are in volts.

    Raises
    ------
    ValueError
        If no `Network` represents the model. The message lists all causes.

    Examples
    --------
    >>> import brian2 as b2
    >>> model = "dv/dt = (1.5 - v) / (10 * ms) : 1"
    >>> cells = b2.NeuronGroup(100, model, threshold="v > 1", reset="v = 0")
    >>> net = from_brian(b2.Network(cells), {"E": cells})
    >>> print(f"{1000 * net.solve().mean[0]:.1f} Hz")
    91.0 Hz
    """
    require("brian2", "brian")
    from lifmoments._readers.brian.reader import read_brian

    if namespace is None:
        caller = sys._getframe(1)
        namespace = {**caller.f_globals, **caller.f_locals}
    return read_brian(network, populations, namespace)
