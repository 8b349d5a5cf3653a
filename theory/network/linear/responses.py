"""How a network's rates follow its external input: B times the neurons' own responses."""

import numpy as np

from lifmoments._support.types import Complexes, Floats
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.network.inputs.loop import Gains
from lifmoments._theory.network.inputs.terms import PLAIN_SLOPES
from lifmoments._theory.network.linear import spectra
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.linear.resonance import Resonances
from lifmoments._theory.network.linear.selection import Selection


def _without_loop(state: Linearisation, omega: Floats) -> Gains:
    """The responses to mu_ext and to its variance, by frequency and neuron."""
    by_mean, by_variance, _ = state.responses.at_frequencies(omega[:, None])
    drive, neuron_tau = state.network.drive, state.input.neuron_tau
    slopes = state.input.slopes[drive]
    if slopes is PLAIN_SLOPES:  # the drive adds to mu and to the variance, behind the same filter
        return Gains(by_mean, by_variance)
    by_variance = state.without_infinities(by_variance)
    if neuron_tau is not None:
        filters, z = Filters(drive.channels.tau[0], neuron_tau), 1j * omega
        by_mean = by_mean * filters.of_mean(z)[:, 0]
        by_variance = by_variance * filters.of_variance(z)[:, 0]
    return Gains(
        slopes.chained("current", by_mean, by_variance),
        slopes.chained("second", by_mean, by_variance),
    )


def response(state: Linearisation, omega: Floats, rows: Selection) -> tuple[Complexes, Complexes]:
    """The responses of the chosen rates to the external mean, and to the external variance."""
    by_row = (*rows.shape[:-1], state.size)
    through_loop = np.empty((omega.size, *by_row), complex)
    resonances = Resonances(state)
    for part, z, responses in spectra.batches(state, omega.ravel()):
        left, _ = spectra.solver(state.matrix(z, responses), rows, resonances)
        through_loop[part] = left.reshape(np.size(z), *by_row)
    results = through_loop, through_loop.copy()
    for result, own in zip(results, _without_loop(state, omega.ravel()), strict=True):
        # A response can be infinite without noise, and still reaches no row that it has no path to.
        np.multiply(result, own if rows.single else own[:, None], out=result, where=result != 0)
    # A population's input reaches all of its nodes.
    summed = (state.network.nodes.grouped(result).sum(axis=-1) for result in results)
    by_mean, by_variance = (result.reshape(omega.shape + rows.shape) for result in summed)
    return by_mean, by_variance
