"""The figures of the paper's experiments. Error bars are one standard error."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.validation._pair import EQUAL, FIRST, INPUTS, RHO, Pairs
from lifmoments.validation._recurrent import FANO_TOLERANCE, PAPER_WINDOW, WINDOWS, Recurrent
from lifmoments.validation._single import SingleNeuron

_MU_LABEL = "Input mean, mu (mV/ms)"


def dots(axes: Axes, x: Floats, y: Floats, error: Floats, color: str, line: str = "") -> None:
    axes.errorbar(x, y, error, fmt="o" + line, color=color, markersize=3.5, linewidth=0.9)


def single_neuron(result: SingleNeuron) -> Figure:
    """Rate and std against the input mean, and their deviations from the activation."""
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    figure.suptitle("One neuron with Poisson input: activation (lines) and NEST (dots)")
    axes = figure.subplots(2, 2, sharex=True, height_ratios=(3, 2))
    value, error = result.measured()
    grid = np.linspace(result.mu.min() - 0.1, result.mu.max() + 0.1, 300)
    labels = ("mean (1/ms)", r"std (1/$\sqrt{\mathrm{ms}}$)")
    for k, (upper, lower) in enumerate(axes.T):
        for index, sigma in enumerate(np.unique(result.sigma)):
            at, color = result.sigma == sigma, f"C{index}"
            upper.plot(grid, lm.activation(grid, sigma)[k], color=color, label=f"{sigma:g}")
            dots(upper, result.mu[at], value[k, at], error[k, at], color)
            percent = 100 / result.predicted[k, at]
            deviation = value[k, at] * percent - 100
            dots(lower, result.mu[at], deviation, error[k, at] * percent, color, ":")
        upper.set(ylabel=labels[k])
        lower.axhline(0, color="black", linewidth=0.6)
        lower.set(xlabel=_MU_LABEL, ylabel="NEST / activation − 1 (%)")
    axes[0, 0].legend(title=r"Input noise, sigma (mV/$\sqrt{\mathrm{ms}}$)")
    return figure


def recurrent(result: Recurrent) -> Figure:
    """Fano factors against the counting window, and how fast they reach the prediction."""
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    figure.suptitle("Recurrent network of 100 + 100 neurons")
    curves, limit, approach = figure.subplots(1, 3)
    fano, error = result.fano()
    rate = result.predicted_rate
    colors = colormaps["viridis"](Normalize()(rate))
    windows = np.geomspace(WINDOWS[0], WINDOWS[-1], 40)
    shown = np.argsort(result.predicted_fano)[np.linspace(0, len(rate) - 1, 14).astype(int)]
    predicted = result.predicted_curves(windows)[:, shown].T
    for k, curve in zip(shown, predicted, strict=True):
        curves.plot(windows, curve, color=colors[k], linewidth=0.9)
        curves.plot(WINDOWS, fano[:-1, k], "o", color=colors[k], markersize=3)
    curves.set(xscale="log", xlabel="Counting window (ms)", ylabel="Fano factor", ylim=(0, None))
    curves.set_title("fano_factor (lines) and NEST (dots), 14 neurons")

    limit.errorbar(result.predicted_fano, fano[-1], error[-1], fmt="none", color="0.6", zorder=1)
    points = limit.scatter(result.predicted_fano, fano[-1], s=10, c=rate, cmap="viridis")
    limit.axline((0, 0), slope=1, color="black", linewidth=0.6)
    limit.set(xlabel="Fano factor, stationary state", ylabel="Fano factor, NEST")
    limit.set_title("Infinite window")
    figure.colorbar(points, ax=limit, label="Predicted rate (1/ms)")

    excess, excess_error = (100 * part[:-1] for part in result.excess())
    dots(approach, np.array(WINDOWS), excess, excess_error, "C0", "-")
    approach.plot([], "C0o-", markersize=3.5, label="Against the infinite window")
    mismatch = 100 * result.window_error().value
    approach.plot(WINDOWS, mismatch, "C2s-", markersize=3.5, label="Against fano_factor, in size")
    percent = 100 * FANO_TOLERANCE
    approach.axhline(percent, color="C3", linestyle="--", label=f"Tolerance, {percent:g}%")
    approach.axvline(PAPER_WINDOW, color="0.4", linestyle=":", label="The paper's 200 ms")
    approach.set(xscale="log", xlabel="Counting window (ms)")
    approach.set_yscale("symlog", linthresh=1)
    approach.set_ylim(min(0.0, *(excess - excess_error)), 2 * excess.max())
    approach.yaxis.set_major_formatter("{x:g}")
    approach.set(ylabel="NEST / predicted − 1 (%)", title="Excess, mean over neurons")
    approach.legend()
    return figure


def pairs(result: Pairs) -> Figure:
    """Output against input correlation, with different inputs and with equal ones."""
    figure = Figure(figsize=(10, 6.8), layout="constrained")
    figure.suptitle("Pairs with correlated white noise: linear response (lines) and NEST (dots)")
    axes = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=(3, 2))
    value, error = result.correlation()
    for pair, index in enumerate(FIRST):
        upper, lower = axes[:, int(EQUAL[pair])]
        color, label = f"C{index}", "{:g}, {:g}".format(*INPUTS[index])
        upper.plot(RHO, result.predicted[pair], color=color, label=label)
        dots(upper, RHO, value[pair], error[pair], color)
        dots(lower, RHO, value[pair] - result.predicted[pair], error[pair], color, ":")
    titles = ("Different inputs: the second has mu = sigma = 1", "Equal inputs")
    for (upper, lower), title in zip(axes.T, titles, strict=True):
        upper.set_title(title)
        upper.legend(title=r"mu (mV/ms), sigma (mV/$\sqrt{\mathrm{ms}}$)")
        lower.axhline(0, color="black", linewidth=0.6)
        lower.set_xlabel("Input correlation, rho")
    axes[0, 0].set_ylabel("Output correlation")
    axes[1, 0].set_ylabel("NEST − linear response")
    return figure
