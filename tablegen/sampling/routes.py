"""Which of the kernels' routes a point takes, by their own classifier."""

from fractions import Fraction
from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.formulas import bounds, dawson
from lifmoments.fastpath.schemes.layout import SHIFT_FACTOR
from lifmoments.fastpath.table import Table, packing
from lifmoments.tablegen.tracing import graph, kernels
from lifmoments.tablegen.tracing.machine import Machine

_LARGEST = Fraction(1e300)


def _bounds(points: Floats) -> list[Floats]:
    """b and w, to within a few ULP; so a point that close to a border may count for either side."""
    mu, sigma, leak, v_threshold, v_reset, _, *filtered = points.T
    exact = (
        Fraction(v) * Fraction(k) - Fraction(m)
        for v, k, m in zip(v_threshold, leak, mu, strict=True)
    )
    p, s = np.array([float(min(max(x, -_LARGEST), _LARGEST)) for x in exact]), np.sqrt(leak) * sigma
    b = np.where(p == 0, 0.0, p / s) + SHIFT_FACTOR[0] * np.sqrt(sum(filtered) * leak)
    return [np.clip(x, -1e150, 1e150) for x in (b, (v_threshold - v_reset) * leak / s)]


def routes_of(table: Table, points: Floats) -> Any:
    """The name of each point's route."""
    packed = graph.recorded(table)
    names: tuple[str, ...]
    with np.errstate(all="ignore"):
        if points.shape[1] == 1:
            names, inputs = kernels.DAWSON_ROUTES, [graph.variable("x")]
            masks, given = dawson.classify(packed, inputs), list(zip(inputs, points.T, strict=True))
        else:
            names, inputs = kernels.ROUTES, kernels.inputs(points.shape[1] == 7)
            masks, given = bounds.classify(packed, inputs), list(zip(inputs, points.T, strict=True))
            found = _bounds(points)
            for parts in (bounds.estimates(inputs), bounds.Bounds(packed, inputs).high_parts):
                given += zip(parts, found, strict=True)
        machine = Machine(
            packing(table).numbers, {graph.of(x): (value, value) for x, value in given}
        )
        return np.array(names)[np.argmax([machine.value(graph.of(mask)) for mask in masks], axis=0)]
