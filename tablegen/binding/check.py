"""Compare the code that runs with the graph that was proven."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lifmoments.fastpath.results import DAWSON
from lifmoments.fastpath.runtime.kernels import lanes_of
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.binding import points
from lifmoments.tablegen.binding.entries import ENTRIES, Expected, Pairs, Unavailable
from lifmoments.tablegen.tracing.interpreter import interpret
from lifmoments.tablegen.tracing.widths import lanes_agree

PROVEN_FUNCTIONS = (*DAWSON, "firing_rate", "activation", "jacobian")


def expected(table: Table, seed: int) -> list[Expected]:
    """For white noise, and with a filter."""
    x, found = points.of_integrals(seed), []
    integrals = {name: interpret(table, name, x[None])[0] for name in DAWSON}
    for filtered in (False, True):
        inputs = points.of_neurons(seed, filtered)
        moments = interpret(table, "activation", inputs.columns).reshape(-1, *inputs.mu.shape)
        found.append(Expected(table, x, integrals, inputs, moments))
    return found


def compare(entry: Callable[[Expected], Pairs], wanted: Sequence[Expected]) -> dict[str, Any]:
    """How many values were compared, and how many differ in any bit; or why none were."""
    compared = different = 0
    try:
        # Extreme neurons draw warnings, which are not the point here.
        with warnings.catch_warnings(action="ignore"):
            for got, want in (pair for case in wanted for pair in entry(case)):
                same = np.array(got, float).view("i8") == np.array(want, float).view("i8")
                compared, different = compared + same.size, different + np.sum(~same)
    except Unavailable as reason:
        return {"not_checked": str(reason)}
    return {"compared": compared, "different": int(different)}


def bind(table: Table, seed: int = 0) -> dict[str, Any]:
    """The entry "binding" of a certificate."""
    widths = {name: lanes_of(name, plain=False) for name in PROVEN_FUNCTIONS}
    wanted = expected(table, seed)
    return {
        "lanes": {
            name: {"width": width, "as_proven": lanes_agree(table, name, width)}
            for name, width in widths.items()
        },
        "entry_points": {name: compare(entry, wanted) for name, entry in ENTRIES.items()},
    }
