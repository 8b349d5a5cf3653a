"""Fit the intervals of two recordings from a grasshopper's auditory receptors, and draw them.

The recordings are by Ariel Rokem and colleagues (J. Neurophysiol. 95, 2541, 2006). They are read
from the package that ships them: pip install nitime

A fluctuating sound drove these spikes, while the model has a constant mean and white noise. So the
fit only describes the intervals: its mu and sigma are not the receptors' input.
"""

from importlib.metadata import distribution

import numpy as np
from matplotlib.figure import Figure

import lifmoments as lm

# Intervals do not tell the potentials' scale, so any threshold will do.
NEURON = lm.LIF(leak=0.1, v_threshold=20, v_reset=0, t_refractory=2)


def intervals(recording: int) -> np.ndarray:
    file = distribution("nitime").locate_file(f"nitime/data/grasshopper_spike_times{recording}.txt")
    return np.diff(np.loadtxt(str(file))) / 1000  # from µs


def draw() -> Figure:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    t = np.linspace(0, 45, 300)
    for recording, axes in enumerate(figure.subplots(1, 2, sharey=True), 1):
        measured = intervals(recording)
        fit = lm.fit_intervals(measured, NEURON)
        label = f"mu {fit.mu:.2f}, sigma {fit.sigma:.2f}; p = {fit.p_value:.2g}"
        axes.hist(measured, np.arange(0.05, 46), density=True, color="lightgray")
        axes.plot(t, lm.interval_density(fit.mu, fit.sigma, t, NEURON), label=label)
        axes.set(title=f"Recording {recording}: {len(measured)} intervals", xlabel="interval (ms)")
        axes.legend()
    figure.supylabel("density (1/ms)", fontsize="medium")
    return figure


if __name__ == "__main__":
    draw().savefig("grasshopper.png", dpi=110)
