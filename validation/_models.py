"""NEST's own models with spikes as input, for the neuron of Brunel (2000). Units are ms and mV."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.validation._simulator import DELAY, Spikes, fresh_kernel, record

NEURON = lm.LIF(0.05, 20, 10, 2)
STEP = 0.1
# In pF. Any would do; with this one, conductances have the size that NEST's solver expects.
_CAPACITANCE = 200.0


class Synapses(NamedTuple):
    """The excitatory and the inhibitory kind, and their weights."""

    kinds: tuple[lm.Synapse, lm.Synapse]
    weights: tuple[float, float]

    @classmethod
    def currents(cls, taus: tuple[float, float], weights: tuple[float, float]) -> "Synapses":
        return cls((lm.Synapse(taus[0]), lm.Synapse(taus[1])), weights)

    @classmethod
    def conductances(cls, taus: tuple[float, float], weights: tuple[float, float]) -> "Synapses":
        return cls((lm.Synapse(taus[0], 70.0), lm.Synapse(taus[1], -10.0)), weights)

    def inputs(self, rates: Sequence[Any]) -> list[lm.SpikeInput]:
        return list(map(lm.SpikeInput, rates, self.weights, self.kinds))


class Circuit(NamedTuple):
    """An excitatory and an inhibitory population with the same inputs, in fixed numbers."""

    synapses: Synapses
    sizes: tuple[int, int]
    in_degrees: tuple[int, int]
    external_rate: float  # of excitatory spikes
    delay: float
    delay_std: float = 0.0  # of a lognormal distribution

    def network(self) -> lm.Network:
        kinds, weights = self.synapses
        return lm.Network(
            [weights] * 2,
            neuron=NEURON,
            in_degrees=[self.in_degrees] * 2,
            sizes=self.sizes,
            delays=self.delay,
            delay_std=self.delay_std,
            delay_distribution="lognormal",
            synapses=kinds,
            external=lm.SpikeInput(self.external_rate, weights[0], kinds[0]),
        )


def _create(nest: Any, synapses: Synapses, size: int) -> tuple[Any, Any, list[float]]:
    """The neurons, a recorder of their spikes, and the two weights as NEST counts them."""
    excitatory, inhibitory = synapses.kinds
    parameters = {
        "C_m": _CAPACITANCE,
        "E_L": 0.0,
        "V_th": NEURON.v_threshold,
        "V_reset": NEURON.v_reset,
        "t_ref": NEURON.t_refractory,
        "V_m": nest.random.uniform(0.0, NEURON.v_threshold),
    }
    model, weights = "iaf_psc_delta", list(synapses.weights)
    if excitatory.tau:
        model = "iaf_psc_exp"
        parameters |= {"tau_syn_ex": excitatory.tau, "tau_syn_in": inhibitory.tau}
        pairs = zip(weights, synapses.kinds, strict=True)
        weights = [weight * _CAPACITANCE / float(kind.tau) for weight, kind in pairs]
    if excitatory.reversal is None:
        parameters["tau_m"] = 1 / NEURON.leak
    else:
        model, weights[1] = "iaf_cond_exp", -weights[1]  # the sign chooses the conductance
        parameters |= {"E_ex": excitatory.reversal, "E_in": inhibitory.reversal}
        parameters["g_L"] = NEURON.leak * _CAPACITANCE
    if excitatory.rise:  # it must equal the decay time, and NEST's weight is then the peak
        model, weights = model.replace("exp", "alpha"), [weight / np.e for weight in weights]
    neurons, recorder = nest.Create(model, size, parameters), nest.Create("spike_recorder")
    nest.Connect(neurons, recorder)
    return neurons, recorder, weights


def _add_poisson(nest: Any, neurons: Any, rate: float, weight: float) -> None:
    source = nest.Create("poisson_generator", params={"rate": 1000 * rate})
    nest.Connect(source, neurons, syn_spec={"weight": weight, "delay": DELAY})


def driven_spikes(
    synapses: Synapses, rates: Floats, copies: int, duration: float, seed: int
) -> Spikes:
    """Of independent neurons: so many for each row of an excitatory and an inhibitory rate."""
    nest = fresh_kernel(STEP, seed)
    neurons, recorder, weights = _create(nest, synapses, copies * len(rates))
    for k, pair in enumerate(rates.tolist()):
        for rate, weight in zip(pair, weights, strict=True):
            _add_poisson(nest, neurons[k * copies : (k + 1) * copies], rate, weight)
    return record(nest, neurons, recorder, duration)


def build(circuit: Circuit, seed: int) -> tuple[Any, Any, Any]:
    """NEST with this circuit in it, its neurons and their recorder."""
    nest = fresh_kernel(STEP, seed)
    neurons, recorder, weights = _create(nest, circuit.synapses, sum(circuit.sizes))
    _add_poisson(nest, neurons, circuit.external_rate, weights[0])
    delay = circuit.delay
    if circuit.delay_std:
        variance = np.log1p((circuit.delay_std / delay) ** 2)
        drawn = nest.random.lognormal(np.log(delay) - variance / 2, np.sqrt(variance))
        delay = nest.math.max(drawn, STEP)
    sources = neurons[: circuit.sizes[0]], neurons[circuit.sizes[0] :]
    for source, degree, weight in zip(sources, circuit.in_degrees, weights, strict=True):
        rule = {"rule": "fixed_indegree", "indegree": degree, "allow_multapses": False}
        nest.Connect(source, neurons, rule, {"weight": weight, "delay": delay})
    return nest, neurons, recorder


def circuit_spikes(circuit: Circuit, duration: float, seed: int) -> Spikes:
    return record(*build(circuit, seed), duration)
