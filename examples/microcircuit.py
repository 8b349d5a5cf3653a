"""The cortical microcircuit: its rates (Potjans and Diesmann 2014), and its spectra.

The spectra are of the version of Bos, Diesmann and Helias (2016). They go to microcircuit.png.
"""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lifmoments as lm

model = json.loads(Path(__file__).with_suffix(".json").read_text())
keys = ("tau_m", "v_threshold", "v_reset", "t_refractory", "tau_synapse")
neuron = lm.LIF.from_membrane(**{key: model[key] for key in keys})
arrivals = np.array(model["external_in_degrees"]) * model["external_rate"]  # 1/ms
network = lm.Network(
    model["weights"],
    mu_ext=arrivals * model["external_weight"],
    cov_ext=arrivals * model["external_weight"] ** 2,
    neuron=neuron,
    in_degrees=model["in_degrees"],
    sizes=model["sizes"],
    delays=model["delays"],
    delay_std=model["delay_std"],
)
point = network.solve()
for name, rate in zip(model["populations"], point.mean, strict=True):
    print(f"{name:>4} {1000 * rate:6.3f} Hz")


def with_random_wiring():
    """As it is simulated: the in-degrees are binomial, and the weights vary by a tenth."""
    synapse, in_degrees = lm.Synapse(model["tau_synapse"]), np.array(model["in_degrees"])
    return network.replace(
        neuron=lm.LIF.from_membrane(**{key: model[key] for key in keys[:-1]}),
        mu_ext=0,
        cov_ext=0,
        synapses=synapse,
        external=lm.SpikeInput(arrivals, model["external_weight"], synapse),
        in_degree_std=np.sqrt(in_degrees),
        weight_std=0.1 * np.abs(model["weights"]),
    ).solve()


def after_bos(filtering):
    """Layer 4E gets less inhibition and less external input, and the delays scatter more."""
    in_degrees, external = np.array(model["in_degrees"]), arrivals.copy()
    in_degrees[2, 3], external[2] = 675, 1780 * model["external_rate"]
    return lm.Network(
        model["weights"],
        mu_ext=external * model["external_weight"],
        cov_ext=external * model["external_weight"] ** 2,
        neuron=lm.LIF.from_membrane(**{key: model[key] for key in keys}, filtering=filtering),
        in_degrees=in_degrees,
        sizes=model["sizes"],
        delays=model["delays"],
        delay_std=model["delays"],
    ).solve()


def draw(point):
    hertz = np.arange(1.0, 501)
    power = 1e6 * point.spectrum(2 * np.pi * hertz / 1000, diagonal=True)
    simulated, figure = model["simulated_power"], Figure((9, 3.6), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2, sharey=True), ("4E", "4I"), strict=True):
        axes.semilogy(hertz, power[:, model["populations"].index(name)], label="exact filtering")
        axes.hlines(simulated[name], *np.transpose(simulated["bands_hz"]), "k", label="simulated")
        axes.set(title=name, xlabel="Frequency (Hz)", ylabel="Power (1e-3 Hz)")
    axes.legend()
    return figure


if __name__ == "__main__":
    print("With random wiring:", with_random_wiring(), sep="\n")
    modified = after_bos("exact")
    mode = modified.leading_mode()
    print(
        f"After Bos et al., the slowest mode has {mode.real:.3f}/ms and "
        f"{500 * mode.imag / np.pi:.0f} Hz"
    )
    draw(modified).savefig("microcircuit.png", dpi=110)
