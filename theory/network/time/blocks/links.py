"""A network's connections, as the lists that the solvers take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers
from lifmoments._theory.network.inputs.delays import Delays, Distribution
from lifmoments._theory.numerics.matrices import Matrix
from lifmoments.fastpath.density.records import Connections, Shape

# A spread below this share of its delay is none.
_SHARP = 1e-6
# Few delays are shorter than so many stds below their centre.
_FEW = 2.0
_SHAPES = {"normal": Shape.NORMAL, "lognormal": Shape.LOGNORMAL, "uniform": Shape.UNIFORM}


class DelayKinds(NamedTuple):
    """Distributions of delays that have one shape."""

    shape: Shape
    centre: Floats  # the mean, or the median if it is lognormal
    width: Floats  # the std, or that of the logarithm

    def part(self, chosen: slice) -> "DelayKinds":
        """Return some of the kinds, with a last axis of length 1."""
        return DelayKinds(self.shape, self.centre[chosen, None], self.width[chosen, None])

    def at_stds(self, stds: float | Floats) -> Floats:
        if self.shape is Shape.LOGNORMAL:
            return np.asarray(self.centre * np.exp(stds * self.width))
        if self.shape is Shape.UNIFORM:
            stds = np.clip(stds, -np.sqrt(3), np.sqrt(3))
        return np.maximum(self.centre + stds * self.width, 0)

    def shortest(self) -> float:
        """Return a delay that few spikes undercut."""
        return float(self.at_stds(-_FEW).min(initial=np.inf))

    def quadrature(self, count: int, reach: float) -> tuple[Floats, Floats]:
        """Return the delays and the weights of the midpoint rule, for a `part` of the kinds."""
        highest = np.sqrt(3) if self.shape is Shape.UNIFORM else reach
        lowest = np.full_like(self.centre, -highest)
        if self.shape is not Shape.LOGNORMAL:
            np.divide(
                -self.centre, self.width, out=lowest, where=self.centre < highest * self.width
            )
        stds = lowest + (highest - lowest) * (np.arange(count) + 0.5) / count
        weights = np.ones_like(stds) if self.shape is Shape.UNIFORM else np.exp(-(stds**2) / 2)
        return self.at_stds(stds), weights / weights.sum(axis=1, keepdims=True)


class Signals(NamedTuple):
    """A signal is one source behind one kind of delay. Signals are sorted by kind."""

    delays: DelayKinds
    kind: Integers  # by signal
    source: Integers


class Links(NamedTuple):
    """Each field has a value for each connection."""

    target: Integers
    source: Integers
    weight: Floats
    centre: Floats  # of the delay, as in `DelayKinds`
    width: Floats


def centres_and_widths(delays: Delays) -> tuple[Floats, Floats]:
    centre, width = delays.centres_and_spreads()
    return centre, np.where(delays.std <= _SHARP * delays.mean, 0.0, width)


def joined(
    parts: Sequence[Links], distribution: Distribution, targets: int
) -> tuple[Signals, Matrix]:
    """Return the signals of these links, and the sparse matrix that sums them for each target."""
    return joined_like(parts, _SHAPES[distribution], targets)


def joined_like(parts: Sequence[Links], shape: Shape, targets: int) -> tuple[Signals, Matrix]:
    """The same, for a shape in the solver's own terms."""
    from scipy import sparse

    links = Links._make(np.concatenate(field) for field in zip(*parts, strict=True))
    links = Links._make(x[links.weight != 0] for x in links)
    sources = int(links.source.max(initial=0)) + 1
    kinds, kind = np.unique(links.centre + 1j * links.width, return_inverse=True)
    signals, signal = np.unique(kind * sources + links.source, return_inverse=True)
    delays = DelayKinds(shape, kinds.real.copy(), kinds.imag.copy())
    matrix = sparse.csr_array((links.weight, (links.target, signal)), (targets, len(signals)))
    return Signals(delays, *np.divmod(signals, sources)), matrix


def connections_of(signals: Signals, sums: Matrix) -> Connections:
    """Return the white-noise solver's lists. `sums` gives all means, and then all variances."""
    size, delays = sums.shape[0] // 2, signals.delays
    both = (sums[:size] + 1j * sums[size:]).tocoo()
    return Connections(
        shape=int(delays.shape),
        delay=delays.centre,
        spread=delays.width,
        first_signal=np.searchsorted(signals.kind, np.arange(len(delays.centre) + 1)),
        source=signals.source,
        kind=signals.kind,
        target=both.row.astype(np.int64),
        signal=both.col.astype(np.int64),
        weight=both.data.real.copy(),
        square=both.data.imag.copy(),
    )
