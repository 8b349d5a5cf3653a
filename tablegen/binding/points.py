"""Inputs from the theorem's whole range, as bare floats: no `LIF` has touched them."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding.hand_arguments import LARGEST_INPUT
from lifmoments.tablegen.sampling.regimes import logarithmic

# Both are prime, so that no pattern in the points meets one in the vectors or chunks.
_NEURONS, _INPUTS_EACH = 149, 23
# Of each neuron's inputs; they give the steep route over 100 points, as each other one has.
_STEEP_INPUTS = 2
_TINIEST = 5e-324


class Points(NamedTuple):
    """Some inputs for each of many neurons."""

    mu: Floats  # by neuron and input
    sigma: Floats
    parameters: Floats  # by parameter and neuron; tau_synapse is there only with a filter

    @property
    def columns(self) -> Floats:
        """One row for mu, for sigma and for each parameter, with an entry for each point."""
        every = np.broadcast_arrays(self.mu, self.sigma, *self.parameters[..., None])
        return np.reshape(every, (len(every), -1))


def _neurons(random: np.random.Generator, filtered: bool) -> Floats:
    """A third are ordinary, a third within what the kernels call moderate, and a third extreme."""
    kind = np.arange(_NEURONS) % 3

    def sizes(ordinary: float) -> Floats:
        least = np.choose(kind, [ordinary / 10, 1e-25, _TINIEST])
        most = np.choose(kind, [ordinary * 10, 1e25, LARGEST_INPUT / 2])
        return logarithmic(random.random(_NEURONS), least, most)

    leak, threshold = sizes(0.05), sizes(20) * random.choice([1, 1, 1, -1], _NEURONS)
    span = np.where(random.random(_NEURONS) < 0.5, sizes(10), abs(threshold) * random.random())
    reset = np.minimum(threshold - span, np.nextafter(threshold, -np.inf))
    parameters = [leak, threshold, reset, sizes(2) * random.integers(2, size=_NEURONS)]
    if filtered:
        # Down to where the shift, sqrt(tau_synapse L), no longer changes a bit.
        slowness = logarithmic(random.random(_NEURONS), 1e-40, 0.999)
        parameters.append(np.clip(slowness / leak, _TINIEST, LARGEST_INPUT))
    return np.array(parameters)


def of_neurons(seed: int, filtered: bool) -> Points:
    """The inputs aim at bounds b and widths w of every route, as far as the range allows."""
    random, shape = np.random.default_rng(seed), (_NEURONS, _INPUTS_EACH)
    with np.errstate(all="ignore"):
        parameters = _neurons(random, filtered)
        leak, threshold, reset, *_ = parameters[..., None]
        b = np.sinh(random.uniform(-6, 5, shape))
        width = logarithmic(random.random(shape), 1e-4, 1e4)
        # The steep route is too small a part of that range, so some inputs aim at it alone.
        aimed = (_NEURONS, _STEEP_INPUTS)
        b[:, -_STEEP_INPUTS:] = random.uniform(layout.PLAIN_END, layout.STEEP_END, aimed)
        width[:, -_STEEP_INPUTS:] = logarithmic(random.random(aimed), 1, -layout.LOWEST)
        sigma = np.minimum((threshold - reset) * np.sqrt(leak) / width, LARGEST_INPUT)
        mu = np.clip(threshold * leak - b * np.sqrt(leak) * sigma, -LARGEST_INPUT, LARGEST_INPUT)
    sigma[:, 0] = 0
    sigma[:, 1] = logarithmic(random.random(_NEURONS), _TINIEST, LARGEST_INPUT / 2)
    return Points(mu, sigma, parameters)


def of_integrals(seed: int) -> Floats:
    """Values of x: in the table, and of any size."""
    random, count = np.random.default_rng(seed), _NEURONS * _INPUTS_EACH
    tabulated = random.uniform(layout.LOWEST - 1, 28, count)  # at 28, all four have overflowed
    anywhere = logarithmic(random.random(count), _TINIEST, 1e308) * random.choice([1, -1], count)
    return np.where(random.random(count) < 0.7, tabulated, anywhere)
