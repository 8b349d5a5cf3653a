"""Summaries of sampled errors, in memory that does not grow with the sample."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.tablegen.sampling import ulps
from lifmoments.tablegen.sampling.regimes import NAMES, has_default_neuron

# Upper edges of the histogram's bins, 2.2% apart.
_EDGES = np.concatenate([[0.0], 2.0 ** np.arange(-10, 70, 1 / 32), [np.inf]])
PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99, "p99.9": 0.999}

# The regime of the stratified sample, where a user has named a domain.
DOMAIN = "domain"

# The cells of the report's plots. Inputs beyond an axis count towards its last cell.
X_EDGES = np.sinh(np.linspace(-7, 4.1, 445))
PLANES = {
    "ordinary": (np.linspace(-1, 4, 31), np.linspace(0.5, 8, 31)),
    "whole": (1 + 1e-15 * np.sinh(np.linspace(-53, 53, 61)), np.geomspace(1e-14, 1e7, 43)),
}


def number(value: float) -> float | None:
    """JSON has no infinity: null stands for an error without bound."""
    return float(value) if math.isfinite(value) else None


def _cells(edges: Floats, values: Floats) -> Any:
    return np.clip(np.searchsorted(edges, values) - 1, 0, len(edges) - 2)


class Errors:
    """The errors of one output in one regime."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(_EDGES), dtype=np.int64)
        self.largest = -1.0
        self.worst = np.empty(0)

    def add(self, points: Floats, errors: Floats) -> None:
        np.add.at(self.counts, np.searchsorted(_EDGES, errors), 1)
        if errors.max() > self.largest:
            self.largest, self.worst = float(errors.max()), points[errors.argmax()].copy()

    def at(self) -> dict[str, float]:
        """The worst input, by name."""
        return dict(zip(ulps.INPUTS[len(self.worst)], self.worst.tolist(), strict=True))

    def percentile(self, share: float) -> float:
        """Rounded up to a bin's edge."""
        index = np.searchsorted(self.counts.cumsum(), share * self.counts.sum())
        return min(float(_EDGES[index]), self.largest)


class Tally:
    """The errors of every output in every regime, and the largest in each cell of the plots."""

    def __init__(self, measure: ulps.Measure = ulps.FLOAT64) -> None:
        self.measure, self.points = measure, 0
        self.errors: defaultdict[tuple[str, str], Errors] = defaultdict(Errors)
        self.by_route: defaultdict[tuple[str, str], Errors] = defaultdict(Errors)
        self.relative: defaultdict[tuple[str, str], float] = defaultdict(float)
        self.plots: dict[tuple[str, str], Floats] = {}

    def add(
        self, regime: str, points: Floats, errors: dict[str, Floats], relative: dict[str, Floats]
    ) -> None:
        self.points += len(points)
        for name, error in errors.items():
            self.errors[regime, name].add(points, error)
            self.relative[regime, name] = max(self.relative[regime, name], relative[name].max())
        if points.shape[1] == 1:
            self._plot("x", (X_EDGES,), points, errors, np.ones(len(points), dtype=bool))
            return
        mu, sigma = points.T[:2]
        default = has_default_neuron(points, in_float32=True)
        ordinary = default & (mu >= -1) & (mu <= 4) & (sigma >= 0.5) & (sigma <= 8)
        for plane, chosen in (("ordinary", ordinary), ("whole", default)):
            self._plot(plane, PLANES[plane], points, errors, chosen)

    def add_by_route(self, routes: Any, points: Floats, errors: dict[str, Floats]) -> None:
        for route in np.unique(routes).tolist():
            for name, error in errors.items():
                self.by_route[route, name].add(points[routes == route], error[routes == route])

    def _plot(
        self,
        plot: str,
        axes: tuple[Floats, ...],
        points: Floats,
        errors: dict[str, Floats],
        on: Any,
    ) -> None:
        cells = tuple(_cells(edges, points[on, k]) for k, edges in enumerate(axes))
        for name, error in errors.items():
            if (plot, name) not in self.plots:
                self.plots[plot, name] = np.full([len(edges) - 1 for edges in axes], np.nan)
            np.fmax.at(self.plots[plot, name], cells, error[on])

    def results(self) -> list[dict[str, Any]]:
        return [
            {
                "regime": regime,
                "output": name,
                "points": int(errors.counts.sum()),
                "limit_ulp": self.measure.limit(name),
                "max_ulp": number(errors.largest),
                "max_relative": number(self.relative[regime, name]),
                **{key: number(errors.percentile(share)) for key, share in PERCENTILES.items()},
                "worst_input": errors.at(),
                "passed": errors.largest <= self.measure.limit(name),
            }
            for (regime, name), errors in self.errors.items()
        ]

    def routes(self) -> list[dict[str, Any]]:
        return [
            {
                "route": route,
                "output": name,
                "points": int(errors.counts.sum()),
                "max_ulp": number(errors.largest),
            }
            for (route, name), errors in sorted(self.by_route.items())
        ]

    def percentiles(self) -> dict[str, dict[str, Any]]:
        """For each output, over the stratified sample alone; other points seek the worst."""
        pooled: defaultdict[str, Errors] = defaultdict(Errors)
        for (regime, name), errors in self.errors.items():
            if regime in NAMES or regime == DOMAIN:
                pooled[name].counts += errors.counts
                pooled[name].largest = max(pooled[name].largest, errors.largest)
        return {
            name: {"points": int(errors.counts.sum())}
            | {key: number(errors.percentile(share)) for key, share in PERCENTILES.items()}
            for name, errors in pooled.items()
        }
