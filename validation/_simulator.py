"""NEST's kernel, and simulations of the paper's neuron, `LIF()`. Units are ms and mV.

NEST's capacitance is set to 1 pF, which makes a current of 1 pA the paper's input of 1 mV/ms.
"""

import os
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import zeta

from lifmoments import LIF
from lifmoments._support.extras import require
from lifmoments._support.types import Floats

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


def fresh_kernel(step: float, seed: int) -> Any:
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


def _add_noise(nest: Any, neurons: Any, sigma: Floats, step: float, **synapse: Any) -> None:
    # The generator sends a different realisation to each target.
    noise = nest.Create("noise_generator", params={"std": step**-0.5, "dt": step})
    nest.Connect(noise, neurons, syn_spec={"weight": sigma[:, None], "delay": DELAY, **synapse})


def _add_signal(
    nest: Any, neurons: Any, values: Floats, loading: Floats, step: float, **synapse: Any
) -> None:
    current = {"amplitude_times": step * np.arange(1, len(values) + 1), "amplitude_values": values}
    source = nest.Create("step_current_generator", params=current)
    nest.Connect(
        source, neurons, syn_spec={"weight": loading[:, None].copy(), "delay": DELAY, **synapse}
    )


def record(nest: Any, neurons: Any, recorder: Any, duration: float) -> Spikes:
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
    nest = fresh_kernel(step, seed)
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
    weights: Any,
    mu: Floats,
    sigma: Floats,
    duration: float,
    step: float,
    seed: int,
    shared: float = 0.0,
) -> Spikes:
    """Spikes of a recurrent network in which each neuron gets white noise of its own.

    `shared` is the amplitude of a further noise, which all get alike. The weights may be sparse.
    """
    nest = fresh_kernel(step, seed)
    neurons, recorder = _diffusing_neurons(nest, mu, np.hypot(sigma, shared), step)
    _add_noise(nest, neurons, sigma, step)
    if shared:
        values = np.random.default_rng(seed).standard_normal(round((WARM_UP + duration) / step))
        _add_signal(nest, neurons, values / np.sqrt(step), np.full(len(mu), shared), step)
    targets, sources = weights.nonzero()
    ids = np.array(neurons.tolist())
    synapses = {"weight": weights[targets, sources], "delay": np.full(len(sources), DELAY)}
    if len(sources):
        nest.Connect(ids[sources], ids[targets], "one_to_one", synapses)
    return record(nest, neurons, recorder, duration)


def _filtering_neurons(
    nest: Any, mu: Floats, sigma: Floats, tau_synapse: Floats, step: float
) -> tuple[Any, Any]:
    """Create neurons whose white noise passes through an exponential synapse."""
    neurons, recorder = _neurons(nest, "iaf_psc_exp", len(mu))
    neurons.set(I_e=mu.tolist(), tau_syn_ex=tau_synapse.tolist())
    # Port 1 filters a current. It adds 1 - exp(-step / tau) of it in each step, and so passes on a
    # little less than its charge, which the gain makes up for.
    gain = step / tau_synapse / -np.expm1(-step / tau_synapse)
    _add_noise(nest, neurons, gain * sigma, step, receptor_type=1)
    return neurons, recorder


def filtered_spikes(
    mu: Floats, sigma: Floats, tau_synapse: Floats, duration: float, step: float, seed: int
) -> Spikes:
    """Spikes of independent neurons behind a synapse."""
    nest = fresh_kernel(step, seed)
    return record(nest, *_filtering_neurons(nest, mu, sigma, tau_synapse, step), duration)


def siegert_rates(mu: Floats, sigma: Floats, tau_synapse: Floats) -> Floats:
    """The rates of NEST's own mean-field neuron."""
    nest, lif = fresh_kernel(0.1, 1), LIF()
    tau_m = 1 / lif.leak
    own = {
        "tau_m": tau_m,
        "theta": lif.v_threshold,
        "V_reset": lif.v_reset,
        "t_ref": lif.t_refractory,
    }
    cells = nest.Create("siegert_neuron", len(mu), own)
    cells.set(tau_syn=tau_synapse.tolist())
    drive = nest.Create("siegert_neuron", params={"mean": 1.0, "rate": 1.0, "theta": 1e9})
    for cell, mean, noise in zip(cells, mu, sigma, strict=True):
        factors = {"drift_factor": mean * tau_m, "diffusion_factor": noise**2 * tau_m}
        nest.Connect(drive, cell, syn_spec={"synapse_model": "diffusion_connection", **factors})
    nest.Simulate(50.0)
    return np.array(cells.rate, np.float64) / 1000


def modulated_spikes(
    mu: Floats, sigma: Floats, signal: Floats, step: float, seed: int, tau_synapse: float = 0.0
) -> tuple[Spikes, Floats, Floats]:
    """Spikes of independent neurons that also get `signal`, which has a value for each step.

    Also the times and potentials of a neuron that gets the signal alone, and never fires. They
    show when the signal acts, whatever the delays in NEST.
    """
    nest = fresh_kernel(step, seed)
    if tau_synapse:
        neurons, recorder = _filtering_neurons(nest, mu, sigma, np.full(len(mu), tau_synapse), step)
        witness, _ = _neurons(nest, "iaf_psc_exp", 1)
        witness.tau_syn_ex = tau_synapse
    else:
        neurons, recorder = _diffusing_neurons(nest, mu, sigma, step)
        witness, _ = _neurons(nest, "iaf_psc_delta", 1)
    witness.V_th = 1e9
    meter = nest.Create("voltmeter", params={"interval": step, "start": WARM_UP})
    nest.Connect(meter, witness)
    if not tau_synapse:
        _add_noise(nest, neurons, sigma, step)
    port = 1 if tau_synapse else 0
    _add_signal(nest, neurons + witness, signal, np.ones(len(mu) + 1), step, receptor_type=port)
    spikes = record(nest, neurons, recorder, len(signal) * step - WARM_UP)
    return spikes, np.asarray(meter.events["times"]) - WARM_UP, np.asarray(meter.events["V_m"])


def shared_noise_spikes(mu: Floats, loadings: Floats, noise: Floats, step: float) -> Spikes:
    """Spikes of neurons with the input mu + loadings @ noise / sqrt(step).

    `noise` has a row of standard normal numbers for each source, and a column for each step,
    those of the warm-up included.
    """
    nest = fresh_kernel(step, seed=1)  # NEST itself draws nothing here.
    neurons, recorder = _diffusing_neurons(nest, mu, np.linalg.norm(loadings, axis=1), step)
    for values, loading in zip(noise / np.sqrt(step), loadings.T, strict=True):
        _add_signal(nest, neurons, values, loading, step)
    return record(nest, neurons, recorder, step * noise.shape[1] - WARM_UP)
