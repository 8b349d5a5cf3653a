"""The figures of the experiments with several kinds of synapse."""

import numpy as np
from matplotlib.figure import Figure

from lifmoments.validation import _circuits, _conductances
from lifmoments.validation._figures import dots
from lifmoments.validation._timing import HERTZ


def conductances(result: _conductances.Conductances) -> Figure:
    """A map of the errors, beside those of white noise."""
    figure = Figure(figsize=(13, 4), layout="constrained")
    figure.suptitle("Predicted / NEST − 1 (%)")
    ours, white = (100 * result.deviation(white).value for white in (False, True))
    panels = {
        "Rate": ours[0],
        "Fano factor": ours[1],
        "Rate, by white noise": white[0],
        "Fano factor, by white noise": white[1],
    }
    grid = figure.subplots(1, len(panels), sharey=True)
    for axes, (title, errors) in zip(grid, panels.items(), strict=True):
        axes.imshow(errors, cmap="RdBu_r", vmin=-50, vmax=50, aspect="auto")
        for (row, column), error in np.ndenumerate(errors):
            colour = "white" if abs(error) > 30 else "black"
            axes.text(column, row, f"{error:+.0f}", ha="center", va="center", color=colour)
        axes.set_xticks(range(len(_conductances.HERTZ)), [f"{x:g}" for x in _conductances.HERTZ])
        axes.set_yticks(range(len(errors)), list(_conductances.SETTINGS))
        axes.set(title=title, xlabel="Rate (Hz)")
    return figure


def circuits(result: _circuits.Circuits) -> Figure:
    figure = Figure(figsize=(13, 4), layout="constrained")
    figure.suptitle("The excitatory population's spectrum: predictions (lines) and NEST (dots)")
    *stable, oscillating = figure.subplots(1, len(_circuits.STABLE) + 1)
    hertz, (value, error) = _circuits.FREQUENCIES[1:], result.spectra.measure()
    for k, (axes, (name, circuit)) in enumerate(zip(stable, _circuits.STABLE.items(), strict=True)):
        axes.plot(hertz, circuit.network().solve().spectrum(HERTZ * hertz, rows=0, diagonal=True))
        dots(axes, result.spectra.x, value[k], error[k], "black")
        axes.set(title=name.capitalize(), xlabel="Frequency (Hz); dots are means over bands")
        axes.set(yscale="log", ylabel="Spectrum (1/ms)")
    power = result.oscillation.measure().value
    for k, name in enumerate(_circuits.OSCILLATING):
        oscillating.semilogy(hertz, power[k, 1:], f"C{k + 1}.", label=name)
        oscillating.axvline(result.modes[k].imag / HERTZ, color=f"C{k + 1}")
    oscillating.set(title="Oscillating networks, and their growing modes", xlabel="Frequency (Hz)")
    oscillating.legend()
    return figure
