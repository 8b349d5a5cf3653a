"""Three classic networks, written for Brian. Each function returns a network and its populations.

CUBA and COBA are the benchmarks of Brette et al. (2007), after Vogels and Abbott (2005). The third
is the inhibitory network of Brunel and Hakim (1999).
"""

from typing import Any

import brian2 as b2
from brian2 import ms, mV, nS, pF

Model = tuple[Any, dict[str, Any]]


def _two_populations(equations: str, constants: dict[str, Any], method: str) -> Model:
    """3,200 and 800 neurons, of which each pair is connected with the probability 0.02."""
    cells = b2.NeuronGroup(
        4000,
        equations,
        threshold="u > -50 * mV",
        reset="u = -60 * mV",
        refractory=5 * ms,
        method=method,
        namespace=constants,
    )
    cells.u = "-60 * mV + 10 * mV * rand()"
    populations = {"E": cells[:3200], "I": cells[3200:]}
    network = b2.Network(cells)
    for name, action in (("E", "ampa += step_ampa"), ("I", "gaba += step_gaba")):
        synapses = b2.Synapses(populations[name], cells, on_pre=action, namespace=constants)
        synapses.connect(p=0.02)
        network.add(synapses)
    return network, populations


def cuba() -> Model:
    equations = """
        du/dt = (-49 * mV - u + ampa - gaba) / (20 * ms) : volt (unless refractory)
        dampa/dt = -ampa / (5 * ms) : volt
        dgaba/dt = -gaba / (10 * ms) : volt
    """
    return _two_populations(equations, {"step_ampa": 1.62 * mV, "step_gaba": 9 * mV}, "exact")


def coba() -> Model:
    equations = """
        du/dt = (leak * (-60 * mV - u) + synaptic) / capacitance : volt (unless refractory)
        synaptic = -ampa * u + gaba * (-80 * mV - u) : amp
        dampa/dt = -ampa / (5 * ms) : siemens
        dgaba/dt = -gaba / (10 * ms) : siemens
    """
    constants = {"leak": 10 * nS, "capacitance": 200 * pF}
    constants |= {"step_ampa": 6 * nS, "step_gaba": 67 * nS}
    network, populations = _two_populations(equations, constants, "euler")
    for part in populations.values():  # the activity must be started, and then sustains itself
        part.ampa = "20 * rand()**4 * nS"
    return network, populations


def brunel_hakim() -> Model:
    cells = b2.NeuronGroup(
        5000,
        "du/dt = (25 * mV - u) / tau + mV * xi / sqrt(tau) : volt (unless refractory)",
        threshold="u > 20 * mV",
        reset="u = 10 * mV",
        refractory=2 * ms,
        method="euler",
        namespace={"tau": 20 * ms},
    )
    cells.u = 10 * mV
    synapses = b2.Synapses(cells, cells, on_pre="u -= 0.1 * mV", delay=2 * ms)
    synapses.connect(p=0.2)
    return b2.Network(cells, synapses), {"I": cells}


NETWORKS = {"CUBA": cuba, "COBA": coba, "Brunel-Hakim": brunel_hakim}
