"""Every call to NEST. All neurons are the paper's, `LIF()`; units are ms and mV.

NEST's capacitance is set to 1 pF, which makes a current of 1 pA the paper's input of 1 mV/ms.
"""

import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import zeta

from lifmoments import LIF
from lifmoments._support.extras import require
from lifmoments.fastpath.neuron import Floats

DELAY = 1.0
WARM_UP = 500.0

# A random walk that is compared with a threshold once a step crosses as late as a Brownian
# motion crosses one that is higher by this many standard deviations of a step (Siegmund's
# continuity correction).
_OVERSHOOT = float(-zeta(0.5) / np.sqrt(2 * np.pi))


class Spikes(NamedTuple):
    """Spike times from the end of the warm-up, and the index of the neuron that fired each."""

    times: Floats
    senders: NDArray[np.intp]


def import_nest() -> Any:
    """Import NEST without its banner."""
    os.environ.setdefault("PYNEST_QUIET", "1")
    return require("nest", "validate")


def _fresh_kernel(step: float, seed: int) -> Any:
    nest = import_nest()
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.ResetKernel()
    nest.set(resolution=step, rng_seed=seed)
    return nest


def _neurons(nest: Any, model: str, size: int) -> tuple[Any, Any]:
    """Create neurons at their reset potential, and a recorder of their spikes."""
    lif = LIF()
    parameters = {
        "C_m": 1.0,
        "E_L": 0.0,
        "tau_m": 1 / lif.leak,
        "V_th": lif.v_threshold,
        "V_reset": lif.v_reset,
        "V_m": lif.v_reset,
        "t_ref": lif.t_refractory,
    }
    neurons, recorder = nest.Create(model, size, parameters), nest.Create("spike_recorder")
    nest.Connect(neurons, recorder)
    return neurons, recorder


def _diffusing_neurons(nest: Any, mu: Floats, sigma: Floats, step: float) -> tuple[Any, Any]:
    """Create neurons for white noise, with thresholds lowered for the crossings a grid misses."""
    neurons, recorder = _neurons(nest, "iaf_psc_delta", len(mu))
    threshold = LIF().v_threshold - _OVERSHOOT * sigma * np.sqrt(step)
    neurons.set(I_e=mu.tolist(), V_th=threshold.tolist())
    return neurons, recorder


def _record(nest: Any, neurons: Any, recorder: Any, duration: float) -> Spikes:
    nest.Simulate(WARM_UP + duration)
    events = recorder.events
    senders = np.asarray(events["senders"], dtype=np.intp) - neurons[0].global_id
    return Spikes(np.asarray(events["times"]) - WARM_UP, senders)


def poisson_driven_intervals(
    rates: tuple[float, ...], weights: tuple[float, ...], duration: float, step: float, seed: int
) -> Floats:
    """Inter-spike intervals of one neuron with Poisson inputs, in continuous time.

    The interval that spans the end of `duration` is completed: to drop it would favour short ones.
    """
    nest = _fresh_kernel(step, seed)
    neuron, recorder = _neurons(nest, "iaf_psc_delta_ps", 1)
    for rate, weight in zip(rates, weights, strict=True):
        source = nest.Create("poisson_generator_ps", params={"rate": 1000 * rate})
        nest.Connect(source, neuron, syn_spec={"weight": weight, "delay": DELAY})
    nest.Simulate(float(np.ceil(duration)))
    within = recorder.n_events
    while recorder.n_events == within:
        nest.Simulate(100.0)
    return np.diff(np.asarray(recorder.events["times"], dtype=np.float64)[: within + 1])


def network_spikes(
    weights: Floats, mu: Floats, sigma: Floats, duration: float, step: float, seed: int
) -> Spikes:
    """Spikes of a recurrent network in which each neuron gets white noise of its own."""
    nest = _fresh_kernel(step, seed)
    neurons, recorder = _diffusing_neurons(nest, mu, sigma, step)
    # The generator sends a different realisation to each target.
    noise = nest.Create("noise_generator", params={"std": step**-0.5, "dt": step})
    nest.Connect(noise, neurons, syn_spec={"weight": sigma[:, None], "delay": DELAY})
    targets, sources = np.nonzero(weights)
    ids = np.array(neurons.tolist())
    synapses = {"weight": weights[targets, sources], "delay": np.full(len(sources), DELAY)}
    nest.Connect(ids[sources], ids[targets], "one_to_one", synapses)
    return _record(nest, neurons, recorder, duration)


def shared_noise_spikes(mu: Floats, loadings: Floats, noise: Floats, step: float) -> Spikes:
    """Spikes of neurons with the input mu + loadings @ noise / sqrt(step).

    `noise` has a row of standard normal numbers for each source, and a column for each step,
    those of the warm-up included.
    """
    nest = _fresh_kernel(step, seed=1)  # NEST itself draws nothing here.
    neurons, recorder = _diffusing_neurons(nest, mu, np.linalg.norm(loadings, axis=1), step)
    times = step * np.arange(1, noise.shape[1] + 1)
    for values, loading in zip(noise / np.sqrt(step), loadings.T, strict=True):
        current = {"amplitude_times": times, "amplitude_values": values}
        source = nest.Create("step_current_generator", params=current)
        nest.Connect(source, neurons, syn_spec={"weight": loading[:, None].copy(), "delay": DELAY})
    return _record(nest, neurons, recorder, float(times[-1]) - WARM_UP)
