"""Warn of values that are valid, but that are hardly what their user meant."""

from collections.abc import Iterable

import numpy as np

from lifmoments._intake.arguments import Taken
from lifmoments._intake.neurons import counts_in_seconds
from lifmoments._support.types import Floats
from lifmoments._support.warnings import ApproximationWarning, InputWarning, UnitWarning, warn
from lifmoments._theory.numerics.matrices import Matrix, entries, with_entries
from lifmoments.fastpath.neuron import LIF

# As shares of the membrane time constant. Simulators step by 0.1 ms, which is 5e-3 of 20 ms, and no
# delay or synapse is much shorter. Nor does any last as long as the second number.
_SHORTEST_TIME, _LONGEST_TIME = 1e-3, 20.0


def warn_of_time_unit(name: str, times: Floats | float, neuron: LIF) -> None:
    """Warn if delays or time constants seem to count in another unit than the neuron does."""
    longest, leak = np.asarray(times).max(initial=0), np.asarray(neuron.leak)
    if 0 < longest * leak.max(initial=0) < _SHORTEST_TIME:
        warn(
            UnitWarning,
            f"{name} is below a thousandth of the membrane time constant. If it is in seconds and "
            "the neuron in ms, multiply it by 1000",
        )
    elif longest * leak.min(initial=np.inf) > _LONGEST_TIME and counts_in_seconds(neuron):
        warn(
            UnitWarning,
            f"{name} is over twenty times the membrane time constant. If it is in ms and the "
            "neuron in seconds, divide it by 1000",
        )


def warn_of_transposition(weights: Matrix) -> None:
    """By Dale's law, all weights of one source have one sign. A source is a column."""
    values = entries(weights)
    if not (values.min(initial=0) < 0 < values.max(initial=0)):
        return
    upward, downward = (with_entries(weights, is_so) for is_so in (values > 0, values < 0))
    ups, downs = upward.sum(axis=1), downward.sum(axis=1)
    # A row with one weight has only one sign anyway, and so shows nothing.
    if (ups * downs).any() or (ups + downs).max() < 2:
        return
    if np.any(upward.sum(axis=0) * downward.sum(axis=0)):
        warn(
            InputWarning,
            "the weights have one sign along each row, and both along a column, so they may be "
            "transposed. weights[i, j] is that from source j to target i",
        )


def warn_of_large_jumps(jumps: Floats, neuron: LIF, advice: str) -> None:
    largest = max(jumps.max(initial=0), -jumps.min(initial=0))
    if largest > np.asarray(neuron.v_threshold - neuron.v_reset).max(initial=0):
        warn(
            ApproximationWarning,
            f"a weight of {largest:g} exceeds the distance from reset to threshold, and the theory "
            f"needs small jumps. A weight is that of one synapse, in the threshold's unit; "
            f"{advice}",
        )


def warn_of_time_axis(taken: Taken, names: Iterable[str]) -> None:
    """Warn if a plain array's last axis counts as time, where another could be meant."""
    count, shapes = taken.shape[-1], {name: taken[name].shape for name in names}
    plain = {name: shape for name, shape in shapes.items() if name not in taken.time_positions}
    is_constant = all(shape[-1:] in ((), (1,)) for shape in shapes.values())
    has_time_elsewhere = any(position != -1 for position in taken.time_positions.values())
    for name, shape in plain.items() if count > 1 else ():
        if is_constant and shape == (count, 1):
            warn(
                InputWarning,
                f"{name} is a column with a value for each time, but time is the last axis. It is "
                "read as so many constant inputs, for which firing_rate would do. For one course "
                "in time, give it the shape (len(t),)",
            )
        elif has_time_elsewhere and shape[-1:] == (count,) and count in taken.shape[:-1]:
            warn(
                InputWarning,
                f"{name} does not say which of its axes is time, and its last is taken to be. "
                "Another input has time elsewhere: give both with named dimensions, or both as "
                "plain arrays with time last",
            )
