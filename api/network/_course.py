"""A network's rates in time."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from lifmoments._support.stored import version_of, versioned, without_version
from lifmoments._support.types import Floats
from lifmoments._theory.network.time import in_blocks, plain
from lifmoments._theory.network.time.courses import End


@dataclass(frozen=True, eq=False)
class Course:
    """What `Network.evolve` returns. As `initial`, it is continued.

    Attributes
    ----------
    t
        The times (ms).
    mean
        Firing rates (1/ms), shape (len(t), n).
    mu, sigma
        Each row's whole input, in that shape. With synapses, it is the input that has passed them.
    refractory
        The share of each row's neurons that are refractory, in that shape.
    density
        Of the others' potential (1/mV), shape (len(t), n, len(potentials)); None without those.
    """

    t: Floats
    mean: Floats
    mu: Floats
    sigma: Floats
    refractory: Floats
    density: Floats | None
    _end: End | None = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        end = None if self._end is None else self._end.as_data()
        is_in_blocks = isinstance(self._end, in_blocks.End)
        return versioned(2, **vars(self) | {"_end": end}, is_in_blocks=is_in_blocks)

    def __setstate__(self, state: dict[str, Any]) -> None:
        version, fields = version_of(state, self, newest=2), without_version(state)
        kind, end = in_blocks.End if fields.pop("is_in_blocks", False) else plain.End, state["_end"]
        if end is not None:
            end = kind.from_data(end.as_data() if version == 0 else end)
        vars(self).update(fields, _end=end)


def end_of(course: Course) -> End | None:
    return course._end
