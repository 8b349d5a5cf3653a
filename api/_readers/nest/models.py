"""What NEST's neuron models are in our terms."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from lifmoments._readers.nest.kernel import Kernel, Status
from lifmoments._readers.record import Reading, Receptor
from lifmoments._readers.remarks import Remarks
from lifmoments._support.types import Floats, Integers

# A floor of the potential is never reached if it lies this many times the distance from reset to
# threshold below both the reset and rest.
_FAR_BELOW = 10.0


class Shape(Enum):
    DELTA = auto()
    EXPONENTIAL = auto()
    ALPHA = auto()
    BETA = auto()


@dataclass(frozen=True)
class Model:
    shape: Shape
    has_ports: bool = False  # the receptor_type chooses the synapse, and not the weight's sign
    is_precise: bool = False  # spikes are not bound to the grid


MODELS = {
    "iaf_psc_delta": Model(Shape.DELTA),
    "iaf_psc_delta_ps": Model(Shape.DELTA, is_precise=True),
    "iaf_psc_exp": Model(Shape.EXPONENTIAL),
    "iaf_psc_exp_htum": Model(Shape.EXPONENTIAL),
    "iaf_psc_exp_ps": Model(Shape.EXPONENTIAL, is_precise=True),
    "iaf_psc_exp_ps_lossless": Model(Shape.EXPONENTIAL, is_precise=True),
    "iaf_psc_exp_multisynapse": Model(Shape.EXPONENTIAL, has_ports=True),
    "iaf_psc_alpha": Model(Shape.ALPHA),
    "iaf_psc_alpha_ps": Model(Shape.ALPHA, is_precise=True),
    "iaf_psc_alpha_multisynapse": Model(Shape.ALPHA, has_ports=True),
    "iaf_cond_exp": Model(Shape.EXPONENTIAL),
    "iaf_cond_exp_sfa_rr": Model(Shape.EXPONENTIAL),
    "iaf_cond_alpha": Model(Shape.ALPHA),
    "iaf_cond_beta": Model(Shape.BETA),
    "aeif_psc_delta": Model(Shape.DELTA),
    "aeif_psc_exp": Model(Shape.EXPONENTIAL),
    "aeif_psc_alpha": Model(Shape.ALPHA),
    "aeif_cond_exp": Model(Shape.EXPONENTIAL),
    "aeif_cond_alpha": Model(Shape.ALPHA),
    "aeif_cond_alpha_multisynapse": Model(Shape.ALPHA, has_ports=True),
    "aeif_cond_beta_multisynapse": Model(Shape.BETA, has_ports=True),
}
# These have the element type "neuron", but only pass on spikes or play them back.
RELAYS = ("parrot_neuron", "parrot_neuron_ps", "spike_train_injector")

_WE_TAKE = "iaf_psc_* and iaf_cond_* with delta, exponential, alpha or beta synapses"
# Why other models are refused, by the start of their names, and what could take their place.
_OTHER_MODELS = {
    "iaf_bw_2001": "has NMDA synapses. Use iaf_cond_exp, with a plain conductance for them",
    "iaf_tum_2000": "has short-term plasticity. Use iaf_psc_exp, with the weights that it reaches",
    "iaf_cond_alpha_mc": "has several compartments. Use iaf_cond_alpha",
    "parrot_neuron": "only repeats spikes. Outside the populations, it is read as input",
}
# Each of these parameters must be 0, or False, where a model has it.
_MUST_BE_OFF = {
    "Delta_T": "has an exponential spike onset. Set Delta_T=0",
    "a": "has adaptation below threshold. Set a=0; adaptation by b is read",
    "delta": "has a stochastic threshold. Set delta=0",
    "frozen": "is frozen. Set frozen=False, or leave these nodes out",
    "ignore_and_spike": "fires at fixed times. Set ignore_and_spike=False",
}


@dataclass(frozen=True)
class Cells:
    """What is needed to follow a connection into a neuron. Each array is indexed by node id."""

    neuron: Integers  # its number in the record, or -1 if the node is in no row
    first_receptor: Integers  # or -1 if the model is refused
    has_ports: Integers
    capacitance: Floats

    def receptors(self, targets: Integers, ports: Integers, weights: Floats) -> Integers:
        """Ports count from 1. Without ports, a negative weight takes the second receptor."""
        own = np.where(self.has_ports[targets], ports - 1, weights < 0)
        return np.asarray(self.first_receptor[targets] + own)


def _numbers(status: Status, *names: str) -> Floats:
    """The values of the first of these parameters that the model has."""
    return np.array(status[next(name for name in names if name in status)], np.float64)


def _area_of_unit_peak(rise: Floats, decay: Floats) -> Floats:
    """NEST scales a synapse with a rise time to a peak of 1. For an alpha shape this is e tau."""
    ratio = decay / rise - 1
    time_of_peak = np.divide(np.log1p(ratio), ratio, out=np.ones_like(ratio), where=ratio > 0)
    return np.asarray(decay * np.exp(time_of_peak))  # that time is in units of the decay time


def _receptor(
    name: str, shape: Shape, neurons: Integers, capacitance: Floats, values: dict[str, Floats]
) -> Receptor:
    """`values` has NEST's parameters of one synapse, without their endings for its sign."""
    zero, reversal = np.zeros(len(neurons)), values.get("E")
    if shape is Shape.DELTA:
        return Receptor(name, neurons, zero + 1, zero, zero, None)
    if shape is Shape.EXPONENTIAL:
        tau = values["tau_syn"]
        return Receptor(name, neurons, tau / capacitance, tau, zero, reversal)
    if shape is Shape.ALPHA:
        rise = decay = values["tau_syn"]
    else:
        rise, decay = np.sort([values["tau_rise"], values["tau_decay"]], axis=0)
    charge = _area_of_unit_peak(rise, decay) / capacitance
    return Receptor(name, neurons, charge, decay, rise, reversal)


def _signed_receptors(name: str, shape: Shape, neurons: Integers, status: Status) -> list[Receptor]:
    receptors = []
    for ending, word in (("_ex", "excitatory"), ("_in", "inhibitory")):
        keys = (key for key in ("tau_syn", "tau_rise", "tau_decay", "E") if key + ending in status)
        values = {key: _numbers(status, key + ending) for key in keys}
        title = f"the {word} synapse of {name}"
        receptors.append(_receptor(title, shape, neurons, _numbers(status, "C_m"), values))
    excitatory, inhibitory = receptors
    if inhibitory.reversal is not None:  # the sign only chooses the conductance
        inhibitory = replace(inhibitory, charge=-inhibitory.charge)
    return [excitatory, inhibitory]


def _port_receptors(name: str, shape: Shape, neurons: Integers, status: Status) -> list[Receptor]:
    """Neurons of one model may have different numbers of ports."""
    keys = {"tau_syn": "tau_syn", "tau_rise": "tau_rise", "tau_decay": "tau_decay", "E": "E_rev"}
    lists = {key: list(map(np.atleast_1d, status[x])) for key, x in keys.items() if x in status}
    counts = np.array([len(values) for values in next(iter(lists.values()))])
    tables = {key: np.zeros((len(neurons), counts.max())) for key in lists}
    for key, table in tables.items():
        table[np.arange(counts.max()) < counts[:, None]] = np.concatenate(lists[key])
    receptors, capacitance = [], _numbers(status, "C_m")
    for port in range(counts.max()):
        has_it = counts > port
        values = {key: table[has_it, port] for key, table in tables.items()}
        title = f"the receptor {port + 1} of {name}"
        receptors.append(_receptor(title, shape, neurons[has_it], capacitance[has_it], values))
    return receptors


def _adaptations(name: str, neurons: Integers, status: Status) -> list[Receptor]:
    capacitance, zero, adaptations = _numbers(status, "C_m"), np.zeros(len(neurons)), []
    if "tau_w" in status:
        tau = _numbers(status, "tau_w")
        charge = -_numbers(status, "b") * tau / capacitance
        adaptations.append(Receptor(f"w of {name}", neurons, charge, tau, zero, None))
    for ending in ("sfa", "rr") if "q_sfa" in status else ():
        peak, tau, reversal = (_numbers(status, f"{x}_{ending}") for x in ("q", "tau", "E"))
        charge = peak * tau / capacitance
        adaptations.append(Receptor(f"g_{ending} of {name}", neurons, charge, tau, zero, reversal))
    return [x for x in adaptations if x.charge.any()]


def _refuse_settings(name: str, status: Status, remarks: Remarks) -> None:
    for key, cause in _MUST_BE_OFF.items():
        if np.any(status.get(key, False)):
            remarks.refuse(f"{name} {cause}")
    if "refractory_input" in status and np.any(
        _numbers(status, "refractory_input") * _numbers(status, "t_ref")
    ):
        remarks.refuse(
            f"{name} goes on integrating its input while refractory. Set refractory_input=False"
        )
    if "t_ref_tot" in status and status["t_ref_tot"] != status["t_ref_abs"]:
        remarks.refuse(f"{name} goes on integrating while refractory. Set t_ref_tot to t_ref_abs")
    if "V_min" in status:
        lowest = np.minimum(_numbers(status, "V_reset"), _numbers(status, "E_L"))
        out_of_reach = lowest - _FAR_BELOW * (_numbers(status, "V_th") - lowest)
        if np.any(_numbers(status, "V_min") > out_of_reach):
            remarks.refuse(f"{name} has a floor V_min for its potential. Leave V_min unset")


def _fill_parameters(reading: Reading, own: Integers, status: Status, step: float) -> None:
    """`step` is 0 for a precise model."""
    neurons, capacitance = reading.neurons, _numbers(status, "C_m")
    if "tau_m" in status:
        neurons.leak[own] = 1 / _numbers(status, "tau_m")
    else:
        neurons.leak[own] = _numbers(status, "g_L") / capacitance
    neurons.rest[own] = _numbers(status, "E_L")
    neurons.threshold[own] = _numbers(status, "V_th")
    neurons.reset[own] = _numbers(status, "V_reset")
    neurons.refractory[own] = refractory = _numbers(status, "t_ref", "t_ref_abs")
    neurons.current[own] = _numbers(status, "I_e") / capacitance
    neurons.step[own], neurons.lag[own] = step, step / 2  # a crossing is seen at the step's end
    neurons.spared[own] = step / 2  # a step's jumps are added after its decay
    if step:  # NEST rounds the refractory period up to whole steps
        neurons.lag[own] += np.ceil(refractory / step - 1e-6) * step - refractory


def read_neurons(kernel: Kernel, members: Integers, reading: Reading, remarks: Remarks) -> Cells:
    """Fill in the neurons, whose node ids are `members`, with their receptors and adaptations."""
    count = len(kernel.model_names)
    cells = Cells(np.full(count, -1), np.full(count, -1), np.zeros(count, int), np.ones(count))
    cells.neuron[members] = np.arange(len(members))
    for ids in kernel.by_model(members):
        name, original, own = kernel.describe(ids[0]), kernel.original(ids[0]), cells.neuron[ids]
        if original not in MODELS:
            causes = (cause for start, cause in _OTHER_MODELS.items() if original.startswith(start))
            other = f"is no leaky integrate-and-fire neuron that we read. We take {_WE_TAKE}"
            remarks.refuse(f"{name} {next(causes, other)}")
            continue
        model, status = MODELS[original], kernel.status(ids)
        _refuse_settings(name, status, remarks)
        if not np.isfinite(status["V_th"]).all():
            remarks.refuse(f"{name} has an infinite threshold, and no rate. Give it a finite V_th")
            continue
        if "g_L" in status and min(status["g_L"]) <= 0:
            remarks.refuse(f"{name} has no leak. Give it a positive g_L")
            continue
        # The spikes of a poisson_generator are on the grid, and so are the jumps that they cause.
        jumps_on_grid = (
            model.shape is Shape.DELTA and "poisson_generator" in kernel.originals.values()
        )
        is_on_grid = jumps_on_grid or not model.is_precise
        _fill_parameters(reading, own, status, kernel.nest.resolution if is_on_grid else 0.0)
        cells.first_receptor[ids], cells.has_ports[ids] = len(reading.receptors), model.has_ports
        cells.capacitance[ids] = _numbers(status, "C_m")
        receptors = _port_receptors if model.has_ports else _signed_receptors
        reading.receptors += receptors(name, model.shape, own, status)
        reading.adaptations += _adaptations(name, own, status)
    return cells
