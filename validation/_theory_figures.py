"""The figures of the experiments beyond the paper's. Error bars are one standard error."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.validation import _coloured, _feedback, _filtered, _timing, _transients
from lifmoments.validation._figures import dots


def feedback(result: _feedback.Feedback) -> Figure:
    """Predicted against simulated values, for both sets of equations."""
    figure = Figure(figsize=(13, 9.5), layout="constrained")
    figure.suptitle("Predicted (vertical) against simulated (horizontal), in 1/s")
    grid = figure.subplots(3, len(_feedback.NETWORKS))
    first, second = (index[::23] for index in np.triu_indices(_feedback.SIZE, 1))
    parts: dict[str, Callable[[Floats], Floats]] = {
        "Rate": lambda moments: moments[0],
        "Variance": lambda moments: moments[1:].diagonal(),
        "Covariance of a pair": lambda moments: moments[1:][first, second],
    }
    for k, (name, simulated) in enumerate(zip(_feedback.NETWORKS, result.simulated(), strict=True)):
        grid[0, k].set_title(name.capitalize())
        for axes, (label, part) in zip(grid[:, k], parts.items(), strict=True):
            for j in (1, 0):
                x, y = 1000 * part(simulated), 1000 * part(result.predicted[j, k])
                axes.scatter(x, y, s=6, color=f"C{j}", alpha=0.6, label=_feedback.EQUATIONS[j])
            axes.axline((x.mean(), x.mean()), slope=1, color="black", linewidth=0.6)
            axes.set_ylabel(label if k == 0 else "")
    grid[0, 0].legend()
    return figure


def filtered(result: _filtered.Filtered) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle("Filtered noise, with a membrane time constant of 20 ms")
    value, error = (100 * part for part in result.deviation())
    for k, (axes, name) in enumerate(zip(figure.subplots(1, 2), ("Rate", "CV"), strict=True)):
        for j, (mu, sigma) in enumerate(_filtered.INPUTS):
            dots(axes, _filtered.TAUS, value[k, j], error[k, j], f"C{j}", "-")
            axes.plot([], color=f"C{j}", label=f"mu = {mu:g}, sigma = {sigma:g}")
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(xscale="log", xlabel="tau_synapse (ms)", ylabel="Predicted / NEST − 1 (%)")
        axes.set_title(name)
    axes.legend()
    return figure


def timing(result: _timing.Timing) -> Figure:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle("Predictions (lines) and NEST (dots)")
    response, intervals, lagged, spectrum = figure.subplots(2, 2).flat
    hertz = np.geomspace(2, 400, 300)
    curve = lm.frequency_response(_timing.MU, _timing.SIGMA, _timing.HERTZ * hertz).by_mean
    value, error = result.response.measure()
    for k, (name, part) in enumerate({"Real": curve.real, "Imaginary": curve.imag}.items()):
        response.plot(hertz, part, color=f"C{k}", label=f"{name} part")
        dots(response, result.response.x, value[k], error[k], f"C{k}")
    response.set(xscale="log", xlabel="Frequency (Hz)", ylabel="by_mean (1/mV)")
    response.set_title("Response to a sinusoidal input")
    response.legend()
    for axes, found in ((intervals, result.intervals), (lagged, result.lagged)):
        axes.plot(found.x, found.predicted, color="C0")
        dots(axes, found.x, *found.measure(), "black")
    intervals.set(title="Intervals", xlabel="Interval (ms)", ylabel="Density (1/ms)")
    lagged.set(title="A connected pair", xlabel="Lag of the target (ms)")
    lagged.set_ylabel("Covariance density (1/ms²)")
    spectrum.plot(hertz, _timing.population_spectrum(hertz), color="C0")
    dots(spectrum, result.spectrum.x, *result.spectrum.measure(), "black")
    spectrum.set(title=f"Mean spike train of {_timing.SIZES.sum():,} neurons", yscale="log")
    spectrum.set(xlabel="Frequency (Hz); dots are means over bands", ylabel="Spectrum (1/ms)")
    return figure


def coloured(result: _coloured.Coloured) -> Figure:
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    figure.suptitle("Exact filtering (solid), the shift (dashed) and NEST (dots)")
    rate, fano, response = figure.subplots(1, 3)
    taus, hertz = (
        np.geomspace(_coloured.TAUS[0], _coloured.TAUS[-1], 100),
        np.geomspace(2, 400, 200),
    )
    labels = [f"mu = {mu:g}, sigma = {sigma:g}" for mu, sigma in _coloured.INPUTS]
    exact, shift = _coloured.predicted(taus, "exact"), _coloured.predicted(taus, "shift")
    value, error = result.simulated()
    for k, (axes, title, unit) in enumerate(((rate, "Rate (Hz)", 1000), (fano, "Fano factor", 1))):
        for j, label in enumerate(labels):
            axes.plot(taus, unit * exact[k, j], f"C{j}", label=label)
            axes.plot(taus, unit * shift[k, j], f"C{j}--")
            dots(axes, _coloured.TAUS, unit * value[k, j], unit * error[k, j], f"C{j}")
        axes.set(xscale="log", xlabel="tau_synapse (ms)", ylabel=title)
    rate.legend()
    value, error = result.response.measure()
    for k, name in enumerate(("Real part", "Imaginary part")):
        response.plot(
            hertz, _coloured.predicted_response(hertz, "exact")[k], f"C{k + 2}", label=name
        )
        response.plot(hertz, _coloured.predicted_response(hertz, "shift")[k], f"C{k + 2}--")
        dots(response, result.response.x, value[k], error[k], f"C{k + 2}")
    response.set(xscale="log", xlabel="Frequency (Hz)", ylabel="by_mean (1/mV)")
    response.set_title(f"tau_synapse = {_coloured.RESPONSE_TAU:g} ms")
    response.legend()
    return figure


def transients(result: _transients.Transients) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    figure.suptitle("Rates in time: predictions (lines) and NEST (dots)")
    left, right = figure.subplots(1, 2)
    steps, trace, period = result.steps, result.trace, _transients.PERIOD
    mu = np.where(steps.x < period / 2, _transients.HIGH, _transients.LOW)
    left.plot(steps.x, 1000 * steps.predicted, label="rate_in_time")
    left.plot(steps.x, 1000 * lm.firing_rate(mu, _transients.SIGMA), ":", label="firing_rate")
    value, error = steps.measure()
    dots(left, steps.x, 1000 * value, 1000 * error, "black")
    left.set(title="A step up, and one down", xlabel="Time (ms)", ylabel="Rate (Hz)")
    left.legend()
    right.plot(trace.x, 1000 * trace.predicted)
    right.plot(trace.x, 1000 * trace.runs[0], "k.", markersize=3)
    right.set(title="Brunel's limit cycle, one run", xlabel="Time from a peak (ms)")
    return figure
