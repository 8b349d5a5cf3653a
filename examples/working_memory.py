"""The states of a working-memory network against its input. It writes working-memory.png."""

import numpy as np
from matplotlib.figure import Figure

import lifmoments as lm

NEURON = lm.LIF(leak=0.05, v_threshold=20, v_reset=10, t_refractory=2)


def network(mu_ext: float) -> lm.Network:
    """One population that excites itself, and so can hold on to a high rate."""
    return lm.Network([[0.4]], mu_ext, 3.0, NEURON, in_degrees=45, delays=2.0, delay_std=1.0)


def draw(branch: lm.Branch) -> Figure:
    figure = Figure((6, 4), layout="constrained")
    axes, hertz = figure.subplots(), 1000 * branch.mean[:, 0]
    for is_shown, style, label in (
        (branch.stable, "-", "stable"),
        (~branch.stable, "--", "unstable"),
    ):
        axes.plot(branch.parameter, np.where(is_shown, hertz, np.nan), f"C0{style}", label=label)
    axes.plot(branch.folds, hertz[np.isin(branch.parameter, branch.folds)], "ko", label="fold")
    axes.set(xlabel="mu_ext (mV/ms)", ylabel="Rate (Hz)")
    axes.legend()
    return figure


if __name__ == "__main__":
    branch = lm.follow_branch(network, -0.2, 0.7)
    print("Two states are stable for mu_ext from {1:.4f} to {0:.4f}".format(*branch.folds))
    draw(branch).savefig("working-memory.png", dpi=110)
