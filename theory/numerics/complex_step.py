"""Differentiate a function of many channels by the complex step, at a cost linear in their number.

The function is evaluated at x + i h, and its imaginary part over h is the derivative (Squire and
Trapp 1998). Nothing cancels in that. But each branch of the function must look at real parts alone,
as the helpers at the end of this module do.

A step for each channel would cost the square of their number. The functions here join the channels
only in a few sums, for which they call a `Sums`. So one step, in all channels at once, shows how
each summand depends on its own channel. One more step for each sum shows how the results depend on
that sum. The chain rule joins the two.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lifmoments._support.types import Array, Floats

# The imaginary step. Its square vanishes beside any number that matters.
_STEP = 1e-150
# Below this size of x, the series of (exp(x) - 1) / x is better than the quotient. Five terms leave
# less than 1e-17.
_SMALL = 1e-3

_Result = TypeVar("_Result")


class Sums:
    """Adds up along the first axis, which lists the channels."""

    def __call__(self, summands: Array) -> Array:
        return np.asarray(summands.sum(axis=0))

    def once(self, compute: Callable[[], _Result]) -> _Result:
        """The result of a computation that takes only real numbers, and no steps."""
        return compute()


PLAIN_SUMS = Sums()


class _Rehearsal(Sums):
    """For a first pass in real numbers. It counts the sums, and keeps what is computed `once`."""

    def __init__(self) -> None:
        self.count, self.kept = 0, list[Any]()

    def __call__(self, summands: Array) -> Array:
        self.count += 1
        return super().__call__(summands)

    def once(self, compute: Callable[[], _Result]) -> _Result:
        self.kept.append(result := compute())
        return result


class _Stepping(Sums):
    """The second axis of the summands lists the directions of the steps.

    The first directions are those of the channels' own numbers, and the last are those of the sums.
    """

    def __init__(self, rehearsal: _Rehearsal, of_channels: int, directions: int) -> None:
        self._kept, self._of_channels = iter(rehearsal.kept), of_channels
        self._directions, self._next = directions, directions - rehearsal.count
        self.summand_slopes = list[Floats]()  # each by channel, direction and row

    def __call__(self, summands: Array) -> Array:
        channels, _, *rows = summands.shape
        summands = np.broadcast_to(summands, (channels, self._directions, *rows))
        self.summand_slopes.append(summands.imag[:, : self._of_channels] / _STEP)
        total = summands.sum(axis=0, dtype=complex)
        total.imag[: self._of_channels] = 0
        total.imag[self._next] += _STEP
        self._next += 1
        return np.asarray(total)

    def once(self, compute: Callable[[], _Result]) -> _Result:
        kept: _Result = next(self._kept)
        return kept


class Differentiated(NamedTuple):
    """The first axis of each array lists the function's results."""

    values: Floats  # by result, and then along the two axes of rows
    # For each argument that was varied, by result and then by any channel, and by row.
    slopes: dict[str, Floats]


def differentiate(
    function: Callable[[dict[str, Array], Sums], Sequence[Array]],
    arguments: Mapping[str, Floats],
    varied: Sequence[str],
) -> Differentiated:
    """Each argument has two axes of rows, which broadcast, after an axis of channels if it has one.

    The function gets the arguments with one more axis before those of the rows. Each of its results
    has a value for each row, and the rows must not depend on each other. What it computes from
    arguments that are the same along an axis of rows is computed only once.
    """
    rows = np.broadcast_shapes(*(x.shape[-2:] for x in arguments.values()))
    real = {name: x[..., None, :, :] for name, x in arguments.items()}
    rehearsal = _Rehearsal()
    values = np.concatenate([np.broadcast_to(x, (1, *rows)) for x in function(real, rehearsal)])

    of_channels = [name for name in varied if arguments[name].ndim == 3]
    of_rows = [name for name in varied if arguments[name].ndim == 2]
    directions = len(varied) + rehearsal.count
    steps = 1j * _STEP * np.eye(directions)[..., None, None]
    moved = {name: real[name] + steps[k] for k, name in enumerate([*of_channels, *of_rows])}
    stepping = _Stepping(rehearsal, len(of_channels), directions)
    results = function(real | moved, stepping)
    by_direction = np.array([np.broadcast_to(x.imag, (directions, *rows)) for x in results])
    by_direction /= _STEP

    slopes = {name: by_direction[:, k] for k, name in enumerate(of_rows, len(of_channels))}
    if of_channels:
        chained = np.zeros((len(results), len(arguments[of_channels[0]]), len(of_channels), *rows))
        for k, summand_slopes in enumerate(stepping.summand_slopes, len(varied)):
            # Most results depend on only some of the sums.
            for result in np.flatnonzero(by_direction[:, k].any(axis=(1, 2))):
                chained[result] += by_direction[result, k] * summand_slopes
        slopes |= {name: chained[:, :, k] for k, name in enumerate(of_channels)}
    return Differentiated(values, slopes)


def positive_part(x: Array) -> Array:
    return np.where(x.real > 0, x, 0)


def ratio(top: Array | float, bottom: Array) -> Array:
    """Divide where the denominator is positive, and give 0 elsewhere."""
    is_valid = bottom.real > 0
    return np.where(is_valid, top / np.where(is_valid, bottom, 1), 0)


def log1p(x: Array) -> Array:
    """NumPy's own loses the digits of a small complex argument."""
    if np.iscomplexobj(x):
        return np.asarray(np.log1p(x.real) + 1j * x.imag / (1 + x.real))
    return np.asarray(np.log1p(x))


def exprel(x: Array) -> Array:
    """(exp(x) - 1) / x."""
    is_small = np.abs(x.real) < _SMALL
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)))
    return np.where(is_small, series, np.expm1(x) / np.where(is_small, 1, x))
