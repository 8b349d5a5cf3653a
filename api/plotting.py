"""Pictures of the activation."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lifmoments as lm
from lifmoments._support.atomic import atomic_path
from lifmoments._support.types import Floats
from lifmoments.fastpath.neuron import parameters_by_name
from lifmoments.fastpath.reader import TableLike

__all__ = ["plot_activation"]

_PANELS = (
    ("(a) Mean firing rate", "mean (1/ms)"),
    ("(b) Firing variability", r"std (1/$\sqrt{\mathrm{ms}}$)"),
    ("(c) Correlation gain", "chi"),
)


def _grid(name: str, limits: tuple[float, float]) -> Floats:
    if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
        raise ValueError(f"{name} must be two finite numbers, low then high, got {limits}")
    return np.linspace(*limits, 301)


def _draw_dawson(axes: Axes, table: TableLike) -> None:
    x = np.linspace(-4, 3, 700)
    for function, style in ((lm.g, "C0-"), (lm.G, "C0--"), (lm.h, "C1-"), (lm.H, "C1--")):
        label = "$|G(x)|$" if function is lm.G else f"${function.__name__}(x)$"
        axes.semilogy(x, np.abs(function(x, table=table)), style, label=label)
    axes.set(title="(d) The four integrals", xlabel="$x$", xlim=(x[0], x[-1]))
    axes.set_ylabel("Value")
    axes.legend()


def plot_activation(
    neuron: lm.LIF | None = None,
    *,
    mu_range: tuple[float, float] | None = None,
    sigma_range: tuple[float, float] | None = None,
    table: TableLike = None,
) -> Figure:
    """Draw mean, std and chi over the input plane, and the four integrals.

    This is the first figure of Qi (2024), for any neuron. Labels assume ms and mV.

    Parameters
    ----------
    neuron
        A single neuron, `LIF()` by default.
    mu_range
        Lowest and highest input mean (mV/ms). By default, around the neuron's threshold current.
    sigma_range
        Lowest and highest input noise (mV/√ms). By default, from zero to noise that dominates.
    table
        Another table file, as for `activation`.

    Returns
    -------
    matplotlib.figure.Figure
        It is not known to pyplot, and needs no display.

    Examples
    --------
    >>> figure = plot_activation(lm.LIF(v_reset=10), mu_range=(0, 3))
    >>> figure.axes[0].get_title()
    '(a) Mean firing rate'
    """
    lif = lm.LIF() if neuron is None else neuron
    if lif.shape:
        raise ValueError(f"only a single neuron can be drawn, got parameters of shape {lif.shape}")
    leak, threshold, reset, refractory, synapse = map(float, parameters_by_name(lif).values())
    rheobase, span = leak * threshold, threshold - reset
    if mu_range is None:
        mu_range = (rheobase - 3 * leak * span, rheobase + 4 * leak * span)
    if sigma_range is None:
        sigma_range = (0.0, span * np.sqrt(5 * leak))
    mu, sigma = _grid("mu_range", mu_range), _grid("sigma_range", sigma_range)
    if sigma[0] < 0:
        raise ValueError(f"sigma_range must not be negative, got {sigma_range}")

    figure = Figure((10, 7.4), layout="constrained")
    figure.suptitle(
        rf"Moment activation: $L$ = {leak:g}/ms, $V_\mathrm{{th}}$ = {threshold:g} mV, "
        rf"$V_\mathrm{{res}}$ = {reset:g} mV, $T_\mathrm{{ref}}$ = {refractory:g} ms"
        + (rf", $\tau_s$ = {synapse:g} ms" if synapse else "")
    )
    *maps, curves = figure.subplots(2, 2).flat
    outputs = lm.activation(mu, sigma[:, None], neuron=lif, table=table)
    for axes, values, (title, label) in zip(maps, outputs, _PANELS, strict=True):
        # A silent region has no range of its own to colour.
        levels = 14 if values.max() > 1e-100 else np.linspace(0, 1, 11)
        figure.colorbar(axes.contourf(mu, sigma, values, levels), label=label)
        axes.set(title=title, xlabel="Input mean, mu (mV/ms)")
        axes.set_ylabel(r"Input noise, sigma (mV/$\sqrt{\mathrm{ms}}$)")
    _draw_dawson(curves, table)
    return figure


def save_figure(figure: Figure, target: str | os.PathLike[str]) -> None:
    """Write `figure` whole or not at all, in the format that the suffix of `target` names."""
    formats = sorted(figure.canvas.get_supported_filetypes().keys() - {"pgf"})  # That needs TeX.
    suffix = Path(target).suffix[1:].lower()
    if suffix not in formats:
        raise ValueError(f"cannot write {target}: its suffix must be one of {', '.join(formats)}")
    with atomic_path(target) as path:
        figure.savefig(path, format=suffix, dpi=130)
