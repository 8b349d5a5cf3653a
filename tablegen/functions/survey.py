"""Sample the errors of a table or an evaluator against a user's reference, and seek the worst."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import tee
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import function as layout
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.criteria import Tolerance, spread
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.functions.target import Target, values_of
from lifmoments.tablegen.sampling import boxes
from lifmoments.tablegen.sampling.tally import PERCENTILES, Errors, number

Batch = tuple[str, Floats]

# The cells of the report's plots: along one axis, and along each axis of a map.
PROFILE_CELLS, MAP_CELLS = 200, 48
_POINTS_PER_TASK, _VECTORIZED_POINTS_PER_TASK = 64, 4096
# Each piece is tried at so many points at least, and as often on its seams.
_LEAST_PER_PIECE = 4
_SEARCH_ROUNDS, _SEARCH_STARTS = 6, 8


class Deviations(NamedTuple):
    """How far values are from the exact ones, in several units. NaN is infinitely far."""

    absolute: Floats
    relative: Floats
    ulp: Floats

    @classmethod
    def of(cls, got: Floats, exact: Floats, floor: float, float32: bool = False) -> "Deviations":
        kind = np.finfo(np.float32 if float32 else np.float64)
        size = np.maximum(np.abs(exact), max(floor, float(kind.tiny)))
        with np.errstate(all="ignore"):
            absolute = np.nan_to_num(np.abs(got - exact), nan=np.inf, posinf=np.inf)
            ulp = np.ldexp(float(kind.eps), np.frexp(size)[1] - 1)
            return cls(absolute, absolute / size, absolute / ulp)


@dataclass(frozen=True)
class Trial:
    """What is graded, against what, and by which rule."""

    evaluate: Callable[[Floats], Floats]  # by point and graded output
    reference: Target
    outputs: Sequence[str]  # those of the reference's that are graded
    domain: Floats
    tolerance: Tolerance
    float32: bool  # The inputs are then rounded first.
    pieces: Floats | None = None  # a table's, by piece, axis and end


@dataclass
class Findings:
    """The errors so far, in tolerances. Their memory does not grow with the sample."""

    trial: Trial
    points: int = 0
    errors: dict[tuple[str, str], Errors] = field(default_factory=lambda: defaultdict(Errors))
    # By regime and output: the largest of each field of `Deviations`.
    largest: dict[tuple[str, str], Floats] = field(default_factory=dict)
    # By output: rows of an error and its point, from which the search goes on.
    leaders: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        outputs, axes = len(self.trial.outputs), len(self.trial.domain)
        self.profiles = np.full((outputs, axes, PROFILE_CELLS), np.nan)
        self.maps = np.full((outputs, MAP_CELLS, MAP_CELLS), np.nan)

    def add(self, regime: str, points: Floats, reference: Floats) -> None:
        trial = self.trial
        exact = reference[:, [trial.reference.output_names.index(name) for name in trial.outputs]]
        deviations = Deviations.of(
            trial.evaluate(points), exact, trial.tolerance.floor, trial.float32
        )
        with np.errstate(all="ignore"):
            errors = deviations.absolute / trial.tolerance.allowed(exact)
        errors[deviations.absolute == 0] = 0
        self.points += len(points)
        for k, name in enumerate(trial.outputs):
            key = regime, name
            self.errors[key].add(points, errors[:, k])
            largest = np.array([part[:, k].max() for part in deviations])
            self.largest[key] = np.maximum(self.largest.get(key, 0), largest)
            rows = np.column_stack([errors[:, k], points])
            rows = np.vstack([self.leaders.get(name, rows[:0]), rows])
            self.leaders[name] = rows[np.argsort(-rows[:, 0], kind="stable")[:_SEARCH_STARTS]]
        self._plot(points, errors)

    def _plot(self, points: Floats, errors: Floats) -> None:
        low, high = self.trial.domain.T
        shares = np.clip((points - low) / np.where(high > low, high - low, 1), 0, 1 - 1e-9).T
        for profiles, cells, error in zip(self.profiles, self.maps, errors.T, strict=True):
            for profile, share in zip(profiles, shares, strict=True):
                np.fmax.at(profile, (share * PROFILE_CELLS).astype(int), error)
            if len(shares) > 1:
                np.fmax.at(cells, tuple((shares[:2] * MAP_CELLS).astype(int)), error)

    def results(self) -> list[dict[str, Any]]:
        names = self.trial.reference.input_names
        return [
            {
                "regime": key[0],
                "output": key[1],
                "points": int(errors.counts.sum()),
                "limit": 1,
                "max_error": number(errors.largest),
                **{
                    f"max_{unit}": number(value)
                    for unit, value in zip(Deviations._fields, self.largest[key], strict=True)
                },
                **{name: number(errors.percentile(share)) for name, share in PERCENTILES.items()},
                "worst_input": dict(zip(names, errors.worst.tolist(), strict=True)),
                "passed": errors.largest <= 1,
            }
            for key, errors in self.errors.items()
        ]


def pieces_in(table: Table, domain: Floats) -> Floats:
    """The parts of a table's pieces that lie in a domain."""
    pieces = layout.tree_of(table.arrays).boxes
    meets = (pieces[..., 0] <= domain[:, 1]) & (pieces[..., 1] >= domain[:, 0])
    return np.asarray(np.clip(pieces[meets.all(axis=1)], domain[:, :1], domain[:, 1:]))


def on_pieces(pieces: Floats, count: int, random: np.random.Generator) -> Iterator[Batch]:
    """As many points in each piece, however small it is; and as many on its faces and corners.

    A point on a seam belongs to the piece above, so the last float below the seam is tried too.
    """
    count = max(count, _LEAST_PER_PIECE * len(pieces))
    for start in range(0, count, _VECTORIZED_POINTS_PER_TASK):
        chosen = np.arange(start, min(start + _VECTORIZED_POINTS_PER_TASK, count)) % len(pieces)
        low, high = pieces[chosen, :, 0], pieces[chosen, :, 1]
        within = np.clip(random.uniform(low, high), low, high)
        yield "pieces", within
        ends = np.choose(
            random.integers(0, 4, low.shape), [low, low, np.nextafter(high, low), high]
        )
        is_at_end = random.random(low.shape) < 0.5
        is_at_end[np.arange(len(low)), random.integers(0, low.shape[1], len(low))] = True
        yield "seams", np.unique(np.where(is_at_end, ends, within), axis=0)


def _nearby(findings: Findings, count: int, random: np.random.Generator) -> Floats:
    """Random moves from the worst points so far, by anything from 1e-7 to 0.1 of the domain."""
    starts = np.vstack([rows[:, 1:] for rows in findings.leaders.values()])
    starts = np.repeat(starts, -(-count // len(starts)), axis=0)
    low, high = findings.trial.domain.T
    # Half of the moves are measured by the point itself, which matters in a range of many decades.
    scales = np.where(random.random((len(starts), 1)) < 0.5, high - low, np.abs(starts))
    steps = 10 ** random.uniform(-7, -1, (len(starts), 1)) * random.normal(size=starts.shape)
    # Some coordinates stay, so that a point can move along its seam.
    steps *= random.random(starts.shape) < 0.75
    return np.asarray(np.clip(starts + steps * scales, low, high))


def grade(findings: Findings, batches: Iterable[Batch], runner: Runner, title: str) -> None:
    """Workers compute the reference. What is graded runs in this process."""
    trial = findings.trial
    step = _VECTORIZED_POINTS_PER_TASK if trial.reference.vectorized else _POINTS_PER_TASK
    if trial.float32:
        batches = ((name, boxes.rounded_to_float32(x, trial.domain)) for name, x in batches)
    labels, work = tee(
        (name, x[k : k + step]) for name, x in batches for k in range(0, len(x), step)
    )
    done = runner.map(values_of, ((x, trial.reference) for _, x in work), None, title)
    for reference, (regime, points) in zip(done, labels, strict=True):
        findings.add(regime, points, reference)


def measure(trial: Trial, samples: int, seed: int, runner: Runner) -> Findings:
    """Grade `samples` even points, then the edges and the seams, and then search near the worst."""
    # The second number keeps these points apart from those of the build, whatever the seed.
    random, domain = np.random.default_rng([seed, 1]), trial.domain
    known = trial.reference(spread(domain, random.random((16, len(domain)))))
    findings = Findings(replace(trial, reference=trial.reference.known_by(known)))
    even = (("domain", points) for points in boxes.inside(domain, samples, random))
    grade(findings, even, runner, "Sampling the domain")
    edges = (("edges", points) for points in boxes.edges(domain, samples // 8, random))
    grade(findings, edges, runner, "Edges of the domain")
    if trial.pieces is not None:
        grade(findings, on_pieces(trial.pieces, samples // 4, random), runner, "Pieces and seams")
    for k in range(_SEARCH_ROUNDS):
        points = _nearby(findings, max(1, min(samples, 200_000) // (4 * _SEARCH_ROUNDS)), random)
        title = f"Local search {k + 1}/{_SEARCH_ROUNDS}"
        grade(findings, [("local_search", points)], runner, title)
    return findings
