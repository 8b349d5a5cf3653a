"""The table that `print` shows for a network's state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lifmoments._intake.neurons import counts_in_seconds
from lifmoments._support.types import Floats
from lifmoments.fastpath.neuron import LIF

# A longer table shows only this many rows, half from each end.
_MOST_ROWS = 40
# With a leak above this, the membrane time constant would be under 2 ms, so the unit is in doubt.
_DOUBTFUL_LEAK = 0.5
_HEADINGS = ("", "rate (Hz)", "spread (Hz)", "CV")


class Columns(NamedTuple):
    mean: Floats
    rate_std: Floats
    cv: Floats


def _in_hertz(value: float) -> str:
    """Two decimals, or two digits where those would show fewer."""
    return f"{value:.2f}" if value >= 0.1 or value == 0 else f"{value:.2g}"


def table_of_rates(columns: Columns, names: Sequence[Any] | None, neuron: LIF) -> str:
    size, is_in_seconds = len(columns.mean), counts_in_seconds(neuron)
    to_hertz = 1 if is_in_seconds else 1000

    def cells(row: int) -> tuple[str, ...]:
        mean, std, cv = (float(column[row]) for column in columns)
        name = row if names is None else names[row]
        shown_cv = f"{cv:.2f}" if mean > 0 and np.isfinite(cv) else "-"
        return (
            " ".join(str(name).split()),
            *(_in_hertz(to_hertz * x) for x in (mean, std)),
            shown_cv,
        )

    if size <= _MOST_ROWS:
        body = list(map(cells, range(size)))
    else:
        half = _MOST_ROWS // 2
        first, last = map(cells, range(half)), map(cells, range(size - half, size))
        body = [*first, ("...",) * len(_HEADINGS), *last]
    table = [_HEADINGS, *body]
    first_width, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    lines = [
        "  ".join([name.ljust(first_width), *map(str.rjust, numbers, widths)])
        for name, *numbers in table
    ]
    if np.max(neuron.leak) > _DOUBTFUL_LEAK:
        lines.append(f"The unit of time is taken to be {'a second' if is_in_seconds else 'a ms'}.")
    return "\n".join(lines)
