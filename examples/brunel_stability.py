"""Where the asynchronous state of Brunel's (2000) network is stable, and how it fails elsewhere."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import lifmoments as lm

NEURON = lm.LIF(leak=0.05, v_threshold=20, v_reset=10, t_refractory=2)


def leading_mode(g: float, eta: float) -> complex:
    """g is inhibition over excitation, and eta the external drive over that at threshold."""
    network = lm.Network(
        [[0.1, -0.1 * g]] * 2, eta, 0.1 * eta, NEURON, [[1000, 250]] * 2, delays=1.5
    )
    return network.solve(initial=0.1).leading_mode()


def draw(g: np.ndarray, eta: np.ndarray) -> Figure:
    modes = np.vectorize(leading_mode)(g, eta[:, None])
    hertz = np.ma.array(np.maximum(1000 * modes.imag / (2 * np.pi), 10), mask=modes.real < 0)
    figure = Figure((6.5, 4.2), layout="constrained")
    axes = figure.subplots()
    cells = axes.pcolormesh(g, eta, hertz, norm=LogNorm(10, 1000))
    figure.colorbar(cells, label="Frequency of the fastest-growing mode (Hz)")
    axes.set(xlabel="Relative inhibition g", ylabel="External drive eta", title="White: stable")
    return figure


if __name__ == "__main__":
    draw(np.linspace(3, 8, 21), np.linspace(0.9, 4, 21)).savefig("brunel-stability.png", dpi=110)
    print("Wrote brunel-stability.png")
