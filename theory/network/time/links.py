"""A network's connections, as the lists that the density solver takes."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._theory.network.inputs.loop import Feedback, Loop
from lifmoments._theory.numerics.matrices import dense, entries, spread
from lifmoments.fastpath.density.records import Connections

# A spread below this share of its delay is none.
_SHARP = 1e-6


class _Links(NamedTuple):
    """Each field has a value for each connection."""

    target: Integers
    source: Integers
    weight: Floats
    square: Floats
    delay: Floats  # the mean, or the median if it is lognormal
    width: Floats  # the std, or that of the logarithm


def _links_of(path: Feedback) -> _Links:
    target, source = np.nonzero(dense(path.to_mean))

    def listed(values: Floats) -> Floats:
        return np.asarray(spread(path.to_mean, values)[target, source])

    delay, width = map(listed, path.delays.centres_and_spreads())
    width[listed(path.delays.std) <= _SHARP * listed(path.delays.mean)] = 0
    weight, square = listed(entries(path.to_mean)), listed(entries(path.to_variance))
    return _Links(target, source, weight, square, delay, width)


def connections_of(loop: Loop) -> Connections:
    """All paths must have one kind of distribution for their delays."""
    fields = zip(*map(_links_of, loop.paths), strict=True)
    links = _Links._make(np.concatenate(parts) for parts in fields)
    size = loop.paths[0].to_mean.shape[0]
    (distribution,) = {path.delays.distribution for path in loop.paths}
    if distribution == "uniform" and links.width.any():
        raise ValueError('evolve does not take delay_distribution="uniform"')
    # A kind is a distinct pair of a delay and a width. A signal is a source behind one kind.
    kinds, kind = np.unique(links.delay + 1j * links.width, return_inverse=True)
    signals, signal = np.unique(kind * size + links.source, return_inverse=True)
    kind_of_signal, source_of_signal = np.divmod(signals, size)
    return Connections(
        is_lognormal=distribution == "lognormal",
        delay=kinds.real.copy(),
        spread=kinds.imag.copy(),
        first_signal=np.searchsorted(kind_of_signal, np.arange(len(kinds) + 1)),
        source=source_of_signal,
        kind=kind_of_signal,
        target=links.target,
        signal=signal,
        weight=links.weight,
        square=links.square,
    )
