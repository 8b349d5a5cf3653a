"""How a network's rates follow its external input: B times the neurons' own responses."""

from typing import NamedTuple

import numpy as np

from lifmoments._frequency import response_of_arrays
from lifmoments._support.types import Array, Complexes, Floats
from lifmoments._theory.network.inputs.filters import Filters
from lifmoments._theory.network.inputs.synaptic import SynapticEquations
from lifmoments._theory.network.linear import spectra as _spectra
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.linear.selection import Selection


class NetworkResponse(NamedTuple):
    """Complex responses. Entry [..., i, j] is that of rate i to the external input of row j.

    Attributes
    ----------
    by_mean
        To a modulation of `mu_ext` (1/mV).
    by_variance
        To one of the variance in `cov_ext` (1/mV²).
    """

    by_mean: Complexes
    by_variance: Complexes


def _without_loop(loop: Linearisation, omega: Floats) -> list[Array]:
    """The responses to mu_ext and to its variance, by frequency and neuron."""
    by_mean, by_variance, _ = response_of_arrays(loop.mu, loop.sigma, omega[:, None], loop.neuron)
    equations = loop.network.equations
    if not isinstance(equations, SynapticEquations):
        return [by_mean, by_variance]
    unfiltered = Filters(np.zeros(loop.size), np.asarray(loop.neuron.tau_synapse))
    by_mean = by_mean * unfiltered.of_mean(1j * omega)[:, 0]
    by_variance = loop.without_infinities(by_variance) * unfiltered.of_variance(1j * omega)[:, 0]
    slopes = equations.sensitivity(loop.mean, equations.effective(loop.mean))
    return [by_mean * x.mu + by_variance * x.variance for x in (slopes.mu_ext, slopes.var_ext)]


def response(loop: Linearisation, omega: Floats, selection: Selection) -> NetworkResponse:
    """`selection` is one of rows."""
    found = np.empty((len(NetworkResponse._fields), omega.size, *selection.shape), complex)
    for part, z, responses in _spectra.batches(loop, omega.ravel()):
        matrix = loop.matrix(z, responses.by_mean, responses.by_variance)
        rows, _ = _spectra.solver(matrix, selection)
        found[:, part] = rows.reshape(np.size(z), *selection.shape)
    for result, own in zip(found, _without_loop(loop, omega.ravel()), strict=True):
        # A response can be infinite without noise, and still reaches no row that it has no path to.
        factors = own if selection.single else own[:, None]
        np.multiply(result, factors, out=result, where=result != 0)
    return NetworkResponse(*found.reshape(len(found), *omega.shape, *selection.shape))
