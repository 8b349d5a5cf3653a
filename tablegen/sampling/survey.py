"""The sampled half of a certificate: which points are tried, and in what order.

Workers compute reference values only. The subject runs in the calling process, on the CPU that
the certificate names.
"""

import json
from collections.abc import Iterable, Iterator
from importlib import resources
from itertools import tee

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes.records import SCHEMES
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.sampling import borders, boxes, regimes, ulps
from lifmoments.tablegen.sampling.subjects import Restricted, Subject, TableSubject
from lifmoments.tablegen.sampling.tally import DOMAIN, Tally
from lifmoments.tablegen.tracing.interpreter import routes_of

Batch = tuple[str, Floats]

_POINTS_PER_TASK = 128
_SEARCH_ROUNDS = 5
_SEARCH_STARTS_PER_OUTPUT = 2


def stored_worst_cases() -> list[Floats]:
    """The worst inputs that searches have found: of g, G, h and H, and of the rest."""
    stored = json.loads(resources.files("lifmoments.data").joinpath("worst-cases.json").read_text())
    return [np.array(stored[" ".join(names)]).reshape(-1, n) for n, names in ulps.INPUTS.items()]


def stratified(subject: Subject, samples: int, seed: int, pieces: int = 32) -> Iterator[Batch]:
    """`samples` points, shared evenly among the regimes that the subject can be graded in."""
    names = [
        name
        for name in regimes.NAMES
        if len(subject.accepted(next(regimes.sample(name, 2, seed)))) == 2
    ]
    for k, name in enumerate(names):
        for points in regimes.sample(name, len(range(k, samples, len(names))), seed, pieces):
            yield name, subject.accepted(points)


def _in_domain(subject: Subject, domain: Floats, samples: int, seed: int) -> Iterator[Batch]:
    """`samples` even points in a user's domain, for the default neuron, and some at its edges."""
    random = np.random.default_rng(seed)
    even, edges = boxes.inside(domain, samples, random), boxes.edges(domain, samples // 8, random)
    for regime, batches in ((DOMAIN, even), ("edges", edges)):
        for points in batches:
            yield (
                regime,
                subject.accepted(points if len(domain) == 1 else regimes.points_at(*points.T)),
            )


def fixed(table: Table, most: int) -> list[Batch]:
    """The neighbours of breakpoints and switches, thinned evenly to `most` of each kind."""
    near = (borders.dawson_points(table), borders.moment_points(table))
    chosen = (np.linspace(0, len(p) - 1, min(most, len(p))).round().astype(int) for p in near)
    return [("borders", points[rows]) for points, rows in zip(near, chosen, strict=True)] + [
        ("worst_cases", points) for points in stored_worst_cases()
    ]


def _nearby(centres: Floats, random: np.random.Generator) -> Floats:
    """Random moves of the bounds, by anything from a few ULP to a few percent."""
    steps = 10 ** random.uniform(-14, -1.5, len(centres)) * random.uniform(-1, 1, (2, len(centres)))
    points = centres.copy()
    if points.shape[1] == 1:
        points[:, 0] *= 1 + steps[0]
        return points
    points[:, 0] += steps[0] * ulps.input_scale(list(centres.T))
    points[:, 1] *= 1 + steps[1]
    return points


def _search_round(tally: Tally, count: int, random: np.random.Generator) -> list[Batch]:
    starts = []
    for name in ulps.LIMITS:
        own = [errors for (_, output), errors in tally.errors.items() if output == name]
        own.sort(key=lambda errors: -errors.largest)
        starts += [errors.worst for errors in own[:_SEARCH_STARTS_PER_OUTPUT]]
    each = -(-count // len(starts))
    kinds = ([start for start in starts if len(start) == size] for size in ulps.INPUTS)
    return [("local_search", _nearby(np.repeat(kind, each, 0), random)) for kind in kinds if kind]


def measure(
    subject: Subject, table: Table, samples: int, seed: int, runner: Runner, unit: ulps.Measure
) -> Tally:
    """Grade stratified samples, borders and stored worst cases, then search near the worst."""
    tally, has_kernels = Tally(unit), SCHEMES[table.scheme].has_kernels
    routed = has_kernels and isinstance(subject, TableSubject)

    def grade(batches: Iterable[Batch], title: str, total: int | None = None) -> None:
        if total is None:
            batches = [(regime, subject.accepted(points)) for regime, points in batches]
            total = sum(len(points) for _, points in batches)
        labels, work = tee(
            (regime, points[start : start + _POINTS_PER_TASK])
            for regime, points in batches
            for start in range(0, len(points), _POINTS_PER_TASK)
        )
        done = runner.map(ulps.reference_values, ((points,) for _, points in work), total, title)
        for reference, (regime, points) in zip(done, labels, strict=True):
            got = subject(points)
            errors = ulps.errors(points, got, reference, unit)
            tally.add(regime, points, errors, ulps.errors(points, got, reference, unit.relative))
            if routed:
                tally.add_by_route(routes_of(table, points), points, errors)

    pieces = table.specification["pieces"] if has_kernels else 32
    if isinstance(subject, Restricted) and subject.domain is not None:
        batches = _in_domain(subject, subject.domain, samples, seed)
        grade(batches, "Sampling the domain", samples + samples // 8)
    else:
        grade(stratified(subject, samples, seed, pieces), "Sampling regimes", samples)
    grade(fixed(table, samples), "Borders and worst cases")
    random = np.random.default_rng(seed)
    for k in range(_SEARCH_ROUNDS):
        count = max(1, min(samples, 200_000) // (5 * _SEARCH_ROUNDS))
        grade(_search_round(tally, count, random), f"Local search {k + 1}/{_SEARCH_ROUNDS}")
    return tally
