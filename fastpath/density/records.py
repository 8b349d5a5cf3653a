"""The arrays that the compiled solver reads and writes. All are C-contiguous, of float64 or int64.

Populations come in blocks of `LANES`. An axis of lanes has them all, padded by repeating the last.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats, Integers

# Higher orders of the backward differences are unstable for all but the most damped modes.
HIGHEST_ORDER = 5
# The divided differences that are kept of each unknown: one more tells if a higher order would pay.
DIFFERENCES = HIGHEST_ORDER + 2
# The degree of an element's polynomial. The highest resolves a layer of 1e-5 of the element.
LOWEST_DEGREE, HIGHEST_DEGREE = 4, 1024
MOST_ELEMENTS = 48
# What the history holds of each population: its rate, the spikes so far, and those whose refractory
# period has ended.
RATE, FIRED, RETURNED = QUANTITIES = range(3)
# A stretch of the past is lumped onto so many nodes.
LUMPS = 6


class Status(IntEnum):
    DONE = 0
    HISTORY_IS_FULL = 1
    NEEDS_ROOM = 2  # for a higher degree, or another element
    TOO_SHARP = 3  # the highest degree does not resolve the density
    TOO_FAST = 4  # no step is short enough
    REFINED = 5
    PAUSED = 6


class Shape(IntEnum):
    """The shape of a distribution of delays."""

    NORMAL = 0  # it is cut off at 0
    LOGNORMAL = 1
    UNIFORM = 2


class Neurons(NamedTuple):
    """By lane. The elements count from threshold downwards."""

    size: int  # without the padding
    layers: int  # the thin elements below threshold; one more reaches down to the reset
    leak: Floats
    t_refractory: Floats
    centre: Floats  # (element, lane)
    half_width: Floats


class Connections(NamedTuple):
    """A signal is one population's rate behind one kind of delay. Signals are sorted by kind."""

    shape: int  # a `Shape`
    delay: Floats  # by kind: the mean, or the median if it is lognormal
    spread: Floats  # the std, or that of the logarithm
    first_signal: Integers  # by kind, and one more
    source: Integers  # by signal
    kind: Integers
    target: Integers  # by connection
    signal: Integers
    weight: Floats
    square: Floats


class Drive(NamedTuple):
    """The external input, by time and population. It is linear in between."""

    t: Floats
    mu: Floats
    noise: Floats
    is_sigma: bool  # or else the noise is its square
    # The others may be empty. The neurons' own leak then holds, and no noise is borrowed.
    leak: Floats = np.empty((0, 0))
    repaid: Floats = np.empty((0, 0))  # it is taken from the variance: see `borrowing`
    floor: Floats = np.empty(0)  # by population, the least variance that the density gets


class Results(NamedTuple):
    """By time and population."""

    mean: Floats
    mu: Floats
    sigma: Floats
    refractory: Floats
    density: Floats  # and by potential


class Strictness(NamedTuple):
    """By lane, and 0 in the padding: 1 over what may be wrong."""

    step: Floats  # the probability that one step misplaces
    tail: Floats  # that which an element's last coefficients hold
    rate: Floats  # the rate at a time of the input


class Settings(NamedTuple):
    strictness: Strictness
    longest_step: float
    reach: float  # in stds, of a distribution of delays
    potentials: Floats


class Density(NamedTuple):
    """Each block has its own number of elements, and each of those its own degree."""

    differences: Floats  # (block, element, polynomial, difference, lane of the block)
    elements: Integers
    degrees: Integers
    tails: Floats  # the largest recent size of what a lower degree would lose


class History(NamedTuple):
    """By step: Newton's form of the polynomial that holds from the step before up to this one."""

    times: Floats
    gaps: Floats  # (step, difference): how long before its end each node lies
    orders: Integers
    differences: Floats  # (step, quantity, difference, lane)


# The solver's scalars, as one record that compiled code can change.
CONTROL = np.dtype([
    ("step", np.float64),  # the next to try
    ("order", np.int64),
    ("newest", np.int64),  # in the history
    ("sample", np.int64),  # the next of the drive's times
    ("unchanged", np.int64),  # steps since step or order last changed
    ("worst", np.float64),  # the largest error in those steps
    ("failures", np.int64),  # in a row
    ("attempts", np.int64),
])  # fmt: skip


class State(NamedTuple):
    """All that a run goes on from."""

    density: Density
    history: History
    control: Any  # an array of one CONTROL


class Step(NamedTuple):
    """Newton's form at the step's end. With these, y' = predicted slope + gamma (y - predicted)."""

    gaps: Floats  # from the end back to each node
    values: Floats  # of each basis polynomial
    slopes: Floats


class Inputs(NamedTuple):
    """Of each lane's equation."""

    mu: Floats
    variance: Floats
    source: Floats  # the rate at which neurons return to the reset


class Coefficients(NamedTuple):
    """(block, element, polynomial, lane of the block)."""

    predicted: Floats
    known: Floats  # gamma predicted - predicted slope
    solved: Floats


class Factors(NamedTuple):
    """Of one block: each unknown is `free`, less these times the one and the two before it."""

    free: Floats  # (element, polynomial, lane of the block)
    by_previous: Floats
    by_second: Floats


class Lookups(NamedTuple):
    """What the history gives for a step. A `share` is the weight of the step's own unknown end."""

    weights: Floats  # by difference
    signals: Floats
    signal_shares: Floats  # by kind
    return_shares: Floats  # by lane
    kind_cursors: Integers  # the step at which the last search ended
    lane_cursors: Integers


class Lumps(NamedTuple):
    """The history's spikes in the form that `lumps.py` explains. It is empty for sharp delays."""

    spikes: Floats  # (stretch, node, lane)
    last: Integers  # one number: the last step that has been lumped


class Noise(NamedTuple):
    """By lane: the variance before any is borrowed or repaid, and two fields of the `Drive`."""

    variance: Floats
    repaid: Floats
    floor: Floats


class Iteration(NamedTuple):
    """For the rates at a step's end, where the inputs depend on them."""

    guess: Floats
    change: Floats
    slopes: Inputs  # of the rates by each input
    matrix: Floats  # the LU factors of Newton's matrix
    pivots: Integers


class Work(NamedTuple):
    """Scratch space."""

    step: Step
    predicted: Floats  # (quantity, lane)
    predicted_slopes: Floats
    ends: Floats  # the quantities at the step's end
    explicit: Inputs  # for the predicted rates
    inputs: Inputs
    leak: Floats
    noise: Noise
    flux: Floats  # through threshold
    urgency: Floats  # `Strictness.rate`, as far as it concerns this step
    coefficients: Coefficients
    factors: Factors
    lookups: Lookups
    lumps: Lumps
    iteration: Iteration
