"""Grade a synaptic table against the integral equation: at sampled points, and at its seams."""

from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.filtered.corrections import OVERLAP, Reader, place_of
from lifmoments.fastpath.neuron import PARAMETERS, rebuilt
from lifmoments.fastpath.schemes import synaptic
from lifmoments.fastpath.schemes.weak_noise import Point
from lifmoments.fastpath.table import Table
from lifmoments.reference import coloured
from lifmoments.tablegen.criteria import Criteria, spread, stratified
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.sampling import synaptic_slopes as slopes

INPUTS = ("mu", "sigma", *PARAMETERS)
# Relative errors. The last two are variances, whose roots `std` and `cv` have half their error.
LIMITS = dict.fromkeys(("mean", "std", "chi", "cv", "passage_mean"), 1e-4) | dict.fromkeys(
    ("fano", "passage_var"), 2e-4
)
# A point costs the reference some ten solves, and so counts as this many samples.
SAMPLES_PER_POINT = 10
# A point decides nothing if the reference's own error may be larger than this.
_TRUSTED = 3e-5
# The errors of derivatives count in what `slopes.allowed` gives. The last entry compares the
# derivatives with the table's own values.
SLOPE_LIMITS = dict.fromkeys(slopes.NAMES, 1.0) | {"consistency": slopes.CONSISTENCY_LIMIT}
# Derivatives cost the reference five times as much, and are graded at one in so many points.
_POINTS_PER_SLOPE = 4
# The search of the seams needs no reference. It tries so many points, and of its worst the
# reference grades one for so many sampled points.
_SEAM_TRIALS, _POINTS_PER_SEAM = 20_000, 12
Rows = list[dict[str, Any]]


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


def _waits(count: int, rng: np.random.Generator) -> Floats:
    """Refractory periods over tau_synapse. A third are 0."""
    return np.asarray(10 ** rng.uniform(-2.5, 1, count) * (rng.random(count) > 1 / 3))


def _inputs(
    upper: Floats, width: Floats, tau: Floats, wait: Floats, rng: np.random.Generator
) -> Floats:
    """Rows of `INPUTS` for random neurons that have these B, W, tau and waits."""
    leak, threshold, reset = rng.uniform([0.02, 15, -5], [0.2, 25, 10], (len(upper), 3)).T
    unit = (threshold - reset) * leak / width
    mu, sigma = threshold * leak - upper * unit, unit * np.sqrt((1 + tau) / leak)
    return np.column_stack([mu, sigma, leak, threshold, reset, wait * tau / leak, tau / leak])


def points(regime: Regime, count: int, rng: np.random.Generator) -> Floats:
    """Rows of `INPUTS`."""
    upper = np.sinh(_between(np.arcsinh(regime.upper), count, rng))
    width, tau = (np.exp(_between(np.log(ends), count, rng)) for ends in regime[1:])
    return _inputs(upper, width, tau, _waits(count, rng), rng)


def _beyond_the_table(upper: Floats, width: float) -> NoReturn:
    raise AssertionError("the search of the seams stays within the table")


def seam_points(table: Table, rng: np.random.Generator) -> Floats:
    """Rows of `INPUTS` in the blends between pieces.

    Each piece's point of largest disagreement comes first, then its second largest, and so on.
    """
    count = _SEAM_TRIALS
    # A third of the points lie on an edge in B, a third on an edge in W, and a third on both.
    kind, plane = np.arange(count) % 3, []
    highest = np.arcsinh(REGIMES["rare"].upper[1])  # Beyond, the rate underflows.
    for edges, last, is_on_edge in (
        (synaptic.UPPER_EDGES, highest, kind != 0),
        (synaptic.WIDTH_EDGES, synaptic.WIDTH_EDGES[-1], kind != 1),
    ):
        on_edge = rng.choice(edges[1:-1], count) + OVERLAP * rng.uniform(-1, 1, count)
        plane.append(np.where(is_on_edge, on_edge, rng.uniform(edges[0], last, count)))
    upper, width = np.sinh(plane[0]), np.exp(plane[1])
    tau = np.exp(_between(np.log([1e-5, synaptic.SLOWEST]), count, rng))
    wait = _waits(count, rng)
    point = Point(upper, width, np.log1p(width / np.abs(upper)), tau, np.exp(-wait))
    with np.errstate(all="ignore"):
        disagreement = Reader(table, _beyond_the_table, with_single=True).disagreement(point)
    piece, rank = place_of(point).piece, np.empty(count, int)
    for own in (np.flatnonzero(piece == number) for number in np.unique(piece)):
        rank[own[np.argsort(-disagreement[own])]] = np.arange(len(own))
    return np.asarray(_inputs(upper, width, tau, wait, rng)[np.lexsort((-disagreement, rank))])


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
    outputs = slopes.computed(table, rows, "activation")
    outputs |= slopes.computed(table, rows, "spike_statistics")
    return np.column_stack([outputs[name] for name in LIMITS])


def limits(criteria: Criteria) -> dict[str, float]:
    """The limit of each output that is graded. With a user's tolerance, errors count in that."""
    return {name: 1 if criteria.tolerance else LIMITS[name] for name in criteria.chosen([*LIMITS])}


def _row(regime: str, output: str, rows: Floats, errors: Floats, limit: float) -> dict[str, Any]:
    """A row of the certificate. An error is NaN where the reference is undecided."""
    is_decided = ~np.isnan(errors)
    decided, worst = errors[is_decided], None
    if len(decided):
        worst = dict(zip(INPUTS, rows[is_decided][decided.argmax()].tolist(), strict=True))
    return {
        "regime": regime,
        "output": output,
        "points": len(decided),
        "undecided": len(rows) - len(decided),
        "max_error": float(decided.max(initial=0)),
        "median_error": float(np.median(decided)) if len(decided) else 0.0,
        "limit": limit,
        "worst_input": worst,
    }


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
        row = _row(regime, name, rows, np.where(is_decided, errors[:, column], np.nan), limit)
        yield row | {"max_relative": float(relative[is_decided, column].max(initial=0))}


def _or_failed(errors: Floats) -> Floats:
    """JSON cannot hold an error that is not finite, so it becomes one far over any limit."""
    return np.nan_to_num(errors, nan=1e9, posinf=1e9)


def graded_slopes(table: Table, regime: str, rows: Floats, runner: Runner) -> Rows:
    """For each derivative, a row of the certificate."""
    exact = runner.map_rows(slopes.reference_slopes, [rows], per_task=1, title=f"slopes, {regime}")
    errors = _or_failed(np.abs(slopes.table_slopes(table, rows) - exact) / slopes.allowed(exact))
    errors[np.isnan(exact)] = np.nan
    return [
        _row(regime, name, rows, column, SLOPE_LIMITS[name])
        for name, column in zip(slopes.NAMES, errors.T, strict=True)
    ]


def graded_consistency(table: Table, regime: str, rows: Floats) -> dict[str, Any]:
    errors = _or_failed(slopes.inconsistency(table, rows))
    return _row(regime, "consistency", rows, errors, SLOPE_LIMITS["consistency"])


def _batches(count: int, criteria: Criteria, rng: np.random.Generator) -> dict[str, Floats]:
    if criteria.domain is None:
        each = max(1, count // len(REGIMES))
        return {name: points(regime, each, rng) for name, regime in REGIMES.items()}
    if len(criteria.domain) != len(INPUTS):
        raise ValueError(
            f"the domain of a synaptic table has a range for each of {', '.join(INPUTS)}; a range "
            "such as 20:20 fixes one"
        )
    return {"domain": spread(criteria.domain, stratified(count, len(INPUTS), rng))}


def measure(
    table: Table, samples: int, seed: int, criteria: Criteria, runner: Runner
) -> dict[str, Rows]:
    """The rows of a certificate, by their entry. A user's criteria are for the values alone."""
    rng, count = np.random.default_rng(seed), samples // SAMPLES_PER_POINT
    batches = _batches(count, criteria, rng)
    results = [
        row for name, rows in batches.items() for row in graded(table, name, rows, criteria, runner)
    ]
    if criteria:
        return {"results": results}
    in_turn = np.stack(list(batches.values()), axis=1).reshape(-1, len(INPUTS))
    seams = seam_points(table, rng)
    worst = seams[: max(1, count // _POINTS_PER_SEAM)]
    return {
        "results": results,
        "seams": list(graded(table, "seams", worst, criteria, runner)),
        "slopes": [
            *graded_slopes(table, "sampled", in_turn[: max(1, count // _POINTS_PER_SLOPE)], runner),
            *graded_slopes(table, "seams", worst[: max(1, len(worst) // 2)], runner),
            graded_consistency(table, "seams", seams[: max(count, _SEAM_TRIALS // 20)]),
        ],
    }
