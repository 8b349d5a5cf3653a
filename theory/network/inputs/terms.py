"""What one term of a network's input must provide.

A network's input is a list of terms: its connections, spikes from outside, and a Gaussian drive. A
term says what arrives at each row, and a `Rule` joins all terms into the input of each row's
neuron. The solver, the spectra, the modes, the gradients and the time courses use only these two
interfaces.

With a spread of inputs, each population has a row for each node of a quadrature (`nodes.py`). The
terms in `at_nodes.py` bring those of the populations to these rows.

A term's spikes arrive through its *channels*. A channel has one kind of synapse, and weights of
one sign. Arrays that are "by channel" have the shape (channels, rows).
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._theory.network.inputs.in_time import InTime
from lifmoments._theory.network.inputs.loop import Path
from lifmoments._theory.neuron.arrivals import Channels
from lifmoments._theory.numerics.matrices import Matrix

# The name of a field of `Moments`.
MomentName: TypeAlias = Literal[
    "current", "first", "second", "third", "first_variance", "second_variance", "covariance", "busy"
]


class Moments(NamedTuple):
    """What a term sends to each row. All fields but those of the current are by channel.

    The last five say how the input differs across a population: see `neuron/spread.py`.
    """

    current: Floats | float  # a constant current, which passes no synapse
    first: Floats  # Σ rate weight
    second: Floats  # Σ rate weight², to which Gaussian noise adds its variance
    third: Floats  # Σ rate weight³
    first_variance: Floats | float = 0.0
    second_variance: Floats | float = 0.0
    covariance: Floats | float = 0.0
    busy: Floats | float = 0.0
    current_variance: Floats | float = 0.0


class Slopes(NamedTuple):
    """How the neurons' mu and variance change with each of a term's moments.

    A slope has the shape of its moment, or is one number. A slope that is missing is 0.
    """

    mu: Mapping[MomentName, Floats | float]
    variance: Mapping[MomentName, Floats | float]
    rates: Floats | None = None  # those at which the slopes hold, unless they hold at all rates

    def chained(self, moment: MomentName, by_mu: Array, by_variance: Array) -> Array:
        """The derivative of something with respect to a moment, by the chain rule."""
        pairs = (by_mu, self.mu), (by_variance, self.variance)
        return np.asarray(sum(by * slopes[moment] for by, slopes in pairs if moment in slopes))


# The slopes where each weight is a small jump of the potential, so that the moments simply add.
PLAIN_SLOPES = Slopes(mu={"current": 1.0, "first": 1.0}, variance={"second": 1.0})


class TermNoise(NamedTuple):
    """Where a term's fluctuations are not private to each neuron. Variances are by channel."""

    # The part of the second moment that is a fluctuation of the network's own rates. The loop
    # carries that part, so it must not count as noise too.
    recurrent: Floats
    # The variance that all neurons of a row share, and that their mean does not average out.
    common: Floats
    # The covariance between the rows, off the diagonal. It passes the term's last channel.
    between_rows: Matrix | None = None


class Term(ABC):
    """One source of input. The defaults are those of Poisson spikes from outside."""

    # The moments that the rates, or an argument with a gradient, can change. A rule finds `Slopes`
    # for these alone.
    variable_moments: tuple[MomentName, ...] = ()
    joins_rows = False  # whether the term is a set of connections between the network's rows

    @property
    @abstractmethod
    def channels(self) -> Channels:
        """The synapses through which the term arrives."""

    @abstractmethod
    def moments(self, rates: Floats) -> Moments:
        """What arrives while the network fires at these rates."""

    def mean_and_variance(self, state: Floats) -> tuple[Floats, Floats]:
        """What the term adds to mu and to sigma², if each weight is a small jump of the potential.

        The first row of the state has the rates, and its last the variances of the spike counts.
        """
        moments = self.moments(state[0])
        return moments.current + moments.first.sum(axis=0), moments.second.sum(axis=0)

    def feedback(self, slopes: Slopes, neuron_tau: Floats | None) -> Path | None:
        """The transfer from the rates to the neurons' mu and variance, if the term has one.

        `neuron_tau` is the filter that each neuron's responses include already. It is None where
        that is the filter of this term too.
        """
        return None

    def noise(self, rates: Floats, sizes: Floats | None) -> TermNoise:
        """`sizes` has the number of neurons in each row, or is None if that is one."""
        nothing = np.zeros((len(self.channels.tau), len(rates)))
        return TermNoise(nothing, nothing)

    def gradient(
        self, rates: Floats, by_moment: Mapping[MomentName, Floats], wanted: Collection[str]
    ) -> dict[str, Floats]:
        """From a gradient with respect to the variable moments to one with respect to arguments.

        The keys are the names that `Network` has for the arguments which the term holds.
        """
        return {}

    @abstractmethod
    def in_time(self) -> InTime:
        """How the moments follow the delayed rates, and the courses that come from outside."""
