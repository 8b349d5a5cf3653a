"""Grade a synaptic table: its results at sampled points, against the integral equation."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF, PARAMETERS, rebuilt
from lifmoments.fastpath.results import OUTPUTS
from lifmoments.fastpath.table import Table
from lifmoments.reference import coloured
from lifmoments.tablegen.criteria import Criteria, spread, stratified
from lifmoments.tablegen.execution import Runner

INPUTS = ("mu", "sigma", *PARAMETERS)
# Relative errors. The last two are variances, whose roots `std` and `cv` have half their error.
LIMITS = dict.fromkeys(("mean", "std", "chi", "cv", "passage_mean"), 1e-4) | dict.fromkeys(
    ("fano", "passage_var"), 2e-4
)
# A point costs the reference some ten solves, and so counts as this many samples.
SAMPLES_PER_POINT = 10
# A point decides nothing if the reference's own error may be larger than this.
_TRUSTED = 3e-5


class Regime(NamedTuple):
    """Ranges of B, drawn evenly in its asinh; and of W and tau, evenly in their logarithms."""

    upper: tuple[float, float]
    width: tuple[float, float]
    tau: tuple[float, float]


REGIMES = {
    "ordinary": Regime((-6, 4), (1, 30), (0.02, 2)),
    "slow": Regime((-10, 6), (0.3, 100), (1, 10)),
    "fast": Regime((-100, 18), (0.3, 100), (1e-7, 0.02)),
    "strong_noise": Regime((-30, 18), (0.3, 1), (0.01, 10)),
    "driven": Regime((-1e5, -4), (0.3, 1e7), (1e-4, 10)),
    "rare": Regime((4, 18), (0.3, 1e4), (1e-3, 10)),
    "near_threshold": Regime((-6, 4), (100, 1e12), (1e-3, 10)),
}


def _between(ends: Floats, count: int, rng: np.random.Generator) -> Floats:
    return rng.uniform(float(ends[0]), float(ends[1]), count)


def points(regime: Regime, count: int, rng: np.random.Generator) -> Floats:
    """Rows of `INPUTS`. A third have no refractory period."""
    upper = np.sinh(_between(np.arcsinh(regime.upper), count, rng))
    width, tau = (np.exp(_between(np.log(ends), count, rng)) for ends in regime[1:])
    wait = 10 ** rng.uniform(-2.5, 1, count) * (rng.random(count) > 1 / 3)
    leak, threshold, reset = rng.uniform([0.02, 15, -5], [0.2, 25, 10], (count, 3)).T
    unit = (threshold - reset) * leak / width
    mu, sigma = threshold * leak - upper * unit, unit * np.sqrt((1 + tau) / leak)
    return np.column_stack([mu, sigma, leak, threshold, reset, wait * tau / leak, tau / leak])


def reference_values(rows: Floats) -> Floats:
    """For each row: the outputs of `LIMITS`, and then the reference's error."""
    exact = [
        coloured.statistics(
            mu, sigma, rebuilt(**dict(zip(PARAMETERS, parameters, strict=True))), _TRUSTED
        )
        for mu, sigma, *parameters in rows.tolist()
    ]
    return np.array([[getattr(x, name) for name in (*LIMITS, "error")] for x in exact])


def values(table: Table, rows: Floats) -> Floats:
    """For each row, the outputs of `LIMITS`."""
    mu, sigma, leak, threshold, reset, refractory, tau = rows.T
    neuron, outputs = LIF(leak, threshold, reset, refractory, tau, "exact"), dict[str, Floats]()
    for function in ("activation", "spike_statistics"):
        outputs.update(
            zip(OUTPUTS[function], evaluate(function, (mu, sigma), neuron, table), strict=True)
        )
    return np.column_stack([outputs[name] for name in LIMITS])


def limits(criteria: Criteria) -> dict[str, float]:
    """The limit of each output that is graded. With a user's tolerance, errors count in that."""
    return {name: 1 if criteria.tolerance else LIMITS[name] for name in criteria.chosen([*LIMITS])}


def graded(
    table: Table, regime: str, rows: Floats, criteria: Criteria, runner: Runner
) -> Iterator[dict[str, Any]]:
    """For each output, a row of the certificate."""
    # These two refuse a bad input or output before the slow reference runs.
    got, own_limits = values(table, rows), limits(criteria)
    exact = runner.map_rows(reference_values, [rows], per_task=4, title=regime)
    is_decided = exact[:, -1] < _TRUSTED
    relative = np.nan_to_num(np.abs(got / exact[:, :-1] - 1), nan=1.0, posinf=1.0)
    errors = relative
    if criteria.tolerance:
        errors = relative * np.abs(exact[:, :-1]) / criteria.tolerance.allowed(exact[:, :-1])
    for name, limit in own_limits.items():
        column = [*LIMITS].index(name)
        error = errors[is_decided, column]
        yield {
            "regime": regime,
            "output": name,
            "points": len(error),
            "undecided": len(rows) - len(error),
            "max_error": float(error.max(initial=0)),
            "median_error": float(np.median(error)) if len(error) else 0.0,
            "max_relative": float(relative[is_decided, column].max(initial=0)),
            "limit": limit,
            "worst_input": dict(zip(INPUTS, rows[is_decided][error.argmax()].tolist(), strict=True))
            if len(error)
            else None,
        }


def measure(
    table: Table, samples: int, seed: int, criteria: Criteria, runner: Runner
) -> list[dict[str, Any]]:
    rng, count = np.random.default_rng(seed), samples // SAMPLES_PER_POINT
    if criteria.domain is None:
        each = max(1, count // len(REGIMES))
        batches = {name: points(regime, each, rng) for name, regime in REGIMES.items()}
    elif len(criteria.domain) == len(INPUTS):
        batches = {"domain": spread(criteria.domain, stratified(count, len(INPUTS), rng))}
    else:
        raise ValueError(
            f"the domain of a synaptic table has a range for each of {', '.join(INPUTS)}; a range "
            "such as 20:20 fixes one"
        )
    return [
        row for name, rows in batches.items() for row in graded(table, name, rows, criteria, runner)
    ]
