"""NEST's models for synapses with rise times, adaptation and random wiring. Units are ms and mV."""

from typing import Any, NamedTuple

import numpy as np

import lifmoments as lm
from lifmoments.validation._models import STEP
from lifmoments.validation._simulator import DELAY, Spikes, fresh_kernel, record

# In pF. Any would do; with this one, conductances have the size that NEST's solver expects.
_CAPACITANCE = 200.0


def _peak(synapse: lm.Synapse, weight: float) -> float:
    """NEST's weight for ours. It is the peak of the current or of the conductance."""
    tau, rise = float(synapse.tau), float(synapse.rise)
    if tau == 0:
        return weight
    if rise in (0, tau):
        return _CAPACITANCE * weight / (tau * (np.e if rise else 1))
    at_peak = np.log(tau / rise) / (1 / rise - 1 / tau)
    height = np.exp(-at_peak / tau) - np.exp(-at_peak / rise)
    return float(_CAPACITANCE * weight * height / (tau - rise))


class Cell(NamedTuple):
    """A neuron with an excitatory and an inhibitory synapse, which have one kind of shape.

    An adaptation has that shape too, and beside conductances it is one.
    """

    neuron: lm.LIF
    synapses: tuple[lm.Synapse, lm.Synapse]
    weights: tuple[float, float]
    mu_ext: float = 0.0
    adaptation: lm.Adaptation | None = None

    @property
    def on_grid(self) -> lm.LIF:
        """NEST notices a crossing half a step late, on average."""
        own = self.neuron
        return lm.LIF(own.leak, own.v_threshold, own.v_reset, own.t_refractory + STEP / 2)


def _model(cell: Cell) -> tuple[str, dict[str, Any]]:
    """NEST's name for the cell, and its parameters but for those that all models have."""
    excitatory, inhibitory = cell.synapses
    if excitatory.tau == 0:
        return "iaf_psc_delta", {"tau_m": 1 / cell.neuron.leak}
    if excitatory.reversal is None:
        # The adaptation is a third port, to which each neuron sends its own spikes.
        ports = [*cell.synapses, *([cell.adaptation.synapse] if cell.adaptation else [])]
        model = f"iaf_psc_{'alpha' if excitatory.rise else 'exp'}_multisynapse"
        return model, {"tau_m": 1 / cell.neuron.leak, "tau_syn": [x.tau for x in ports]}
    parameters: dict[str, Any] = {"g_L": cell.neuron.leak * _CAPACITANCE}
    parameters |= {"E_ex": excitatory.reversal, "E_in": inhibitory.reversal}
    if excitatory.rise not in (0, excitatory.tau):
        parameters |= {"tau_rise_ex": excitatory.rise, "tau_decay_ex": excitatory.tau}
        parameters |= {"tau_rise_in": inhibitory.rise, "tau_decay_in": inhibitory.tau}
        return "iaf_cond_beta", parameters
    parameters |= {"tau_syn_ex": excitatory.tau, "tau_syn_in": inhibitory.tau}
    if cell.adaptation is None:
        return f"iaf_cond_{'alpha' if excitatory.rise else 'exp'}", parameters
    own = cell.adaptation.synapse
    parameters |= {"q_sfa": _peak(own, float(cell.adaptation.weight)), "q_rr": 0.0}
    return "iaf_cond_exp_sfa_rr", parameters | {"tau_sfa": own.tau, "E_sfa": own.reversal}


class _Population(NamedTuple):
    neurons: Any
    recorder: Any
    ports: tuple[dict[str, Any], dict[str, Any]]  # how to connect to each of the two synapses


def _create(nest: Any, cell: Cell, size: int, adapting: int, precise: bool = False) -> _Population:
    """Only the first neurons are `adapting`."""
    model, parameters = _model(cell)
    neuron = cell.neuron
    parameters |= {"C_m": _CAPACITANCE, "E_L": 0.0, "I_e": _CAPACITANCE * cell.mu_ext}
    parameters |= {"V_th": neuron.v_threshold, "V_reset": neuron.v_reset}
    parameters |= {"t_ref": neuron.t_refractory}
    neurons = nest.Create(model + ("_ps" if precise else ""), size, parameters)
    neurons.V_m = nest.random.uniform(0.0, neuron.v_threshold)
    recorder = nest.Create("spike_recorder")
    nest.Connect(neurons, recorder)

    first, second = ({"weight": _peak(*x)} for x in zip(cell.synapses, cell.weights, strict=True))
    if model.endswith("multisynapse"):
        first, second = first | {"receptor_type": 1}, second | {"receptor_type": 2}
        if cell.adaptation:
            weight = _peak(cell.adaptation.synapse, float(cell.adaptation.weight))
            own = {"weight": weight, "delay": STEP, "receptor_type": 3}
            nest.Connect(neurons[:adapting], neurons[:adapting], "one_to_one", own)
    elif model.startswith("iaf_cond"):
        second["weight"] *= -1  # The sign chooses the conductance.
        if cell.adaptation and adapting < size:
            neurons[adapting:].q_sfa = 0.0
    return _Population(neurons, recorder, (first, second))


def driven_spikes(
    cell: Cell, rates: tuple[float, float], copies: int, duration: float, seed: int
) -> Spikes:
    """Of independent neurons with Poisson input. Without a filter, they run in continuous time."""
    precise = bool(cell.synapses[0].tau == 0)
    nest = fresh_kernel(DELAY if precise else STEP, seed)
    neurons, recorder, ports = _create(nest, cell, copies, copies, precise)
    for rate, port in zip(rates, ports, strict=True):
        generator = "poisson_generator_ps" if precise else "poisson_generator"
        source = nest.Create(generator, params={"rate": 1000 * rate})
        nest.Connect(source, neurons, syn_spec=port | {"delay": DELAY})
    return record(nest, neurons, recorder, duration)


class Wired(NamedTuple):
    """An excitatory and an inhibitory population with the same inputs. Only the first adapts."""

    cell: Cell
    sizes: tuple[int, int]
    in_degrees: tuple[int, int]
    external_rate: float  # of excitatory spikes
    delays: tuple[float, float]  # They are uniform between these two.
    is_random: bool = False  # Each pair is connected by chance, or else the in-degrees are fixed.
    weight_cv: float = 0.0  # of a lognormal distribution
    mu_ext_std: float = 0.0

    def network(self) -> lm.Network:
        cell, degrees = self.cell, np.array(self.in_degrees)
        adaptation = cell.adaptation and lm.Adaptation(
            [float(cell.adaptation.weight), 0], cell.adaptation.synapse
        )
        return lm.Network(
            [cell.weights] * 2,
            cell.mu_ext,
            neuron=cell.on_grid,
            in_degrees=[degrees] * 2,
            sizes=self.sizes,
            delays=np.mean(self.delays),
            delay_std=np.ptp(self.delays) / np.sqrt(12),
            delay_distribution="uniform",
            synapses=cell.synapses,
            external=lm.SpikeInput(self.external_rate, cell.weights[0], cell.synapses[0]),
            in_degree_std=[self.is_random * np.sqrt(degrees * (1 - degrees / self.sizes))] * 2,
            weight_std=[self.weight_cv * np.abs(cell.weights)] * 2,
            mu_ext_std=self.mu_ext_std,
            adaptation=adaptation,
        )

    def spikes(self, duration: float, seed: int) -> Spikes:
        nest, (excitatory, _) = fresh_kernel(STEP, seed), self.sizes
        neurons, recorder, ports = _create(nest, self.cell, sum(self.sizes), excitatory)
        if self.mu_ext_std:
            drive = nest.random.normal(self.cell.mu_ext, self.mu_ext_std)
            neurons.I_e = _CAPACITANCE * drive
        outside = nest.Create("poisson_generator", params={"rate": 1000 * self.external_rate})
        nest.Connect(outside, neurons, syn_spec=ports[0] | {"delay": DELAY})
        shortest, longest = self.delays
        delay = nest.random.uniform(shortest, longest) if longest > shortest else shortest
        sources = neurons[:excitatory], neurons[excitatory:]
        for source, degree, port in zip(sources, self.in_degrees, ports, strict=True):
            rule = {"rule": "fixed_indegree", "indegree": degree, "allow_multapses": False}
            if self.is_random:
                rule = {"rule": "pairwise_bernoulli", "p": degree / len(source)}
            weight = port["weight"]
            if self.weight_cv:
                variance = np.log1p(self.weight_cv**2)
                weight = weight * nest.random.lognormal(-variance / 2, np.sqrt(variance))
            nest.Connect(source, neurons, rule, port | {"weight": weight, "delay": delay})
        return record(nest, neurons, recorder, duration)
