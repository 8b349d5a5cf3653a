"""The bounds of mean, std and chi on each route, from the errors of the differences."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from flint import arb

from lifmoments._support.types import Floats
from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas import moments
from lifmoments.fastpath.results import OUTPUTS
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding import borders, contracts, drive, results
from lifmoments.tablegen.rounding.algebra import Array
from lifmoments.tablegen.rounding.analysis import Analysis, explore
from lifmoments.tablegen.rounding.contracts import Premises, Shape
from lifmoments.tablegen.rounding.differences import COLUMNS, Route, Shared
from lifmoments.tablegen.tracing import graph, kernels
from lifmoments.tablegen.tracing.graph import of
from lifmoments.tablegen.tracing.machine import Unproven

NAMES = OUTPUTS["activation"]
# For each of `moments.ROUTES` but the last: its method, and whether its inputs are moderate.
_METHODS = (
    ("direct", True), ("wide", True), ("wide", False), ("narrow", False), ("long", False),
    ("far", False),
)  # fmt: skip
_KERNELS = {"activation": ("G", "g", "H"), "firing_rate": ("G",)}


def _assemble(
    shared: Shared,
    route: Route,
    outputs: Sequence[Vec],
    case: str,
    analysis: Analysis,
    box: Floats,
    at_threshold: bool = False,
) -> list[Array]:
    """With N = L T_ref + 2 ΔG, by cases: which of the two is the larger, or T_ref = 0."""
    given, space = route.given, analysis.space
    rows = dict(zip(route.deltas, box.reshape(-1, COLUMNS, box.shape[1]), strict=True))
    delta = {name: space.sized(1 - row[4], 1 + row[5]) / 2 for name, row in rows.items()}
    longest = 2 * drive.SIZES[given.moderate][1]
    if case == "refractory":
        least = 1 - rows["G"][4]
        tau = space.sized(np.minimum(least, longest), longest)
        delta["G"] = tau * space.sized(np.minimum(least - longest, 0), 0.0) / 2
    else:
        tau = delta["G"] * 2 * space.sized(-contracts.ANY, 0.0) * (case == "passage")
    contracts.prepare(analysis, shared.premises, contracts.calls(shared.elementary, outputs))
    leak = given.any_size(analysis, given.leak)
    analysis.assign(given.t_refractory, tau / leak)
    analysis.assign(given.mu, space.between(-drive.LARGEST_INPUT, drive.LARGEST_INPUT))
    for name, (error, low, minus_least, most, *_) in rows.items():
        nodes = contracts.nodes_of(route.deltas[name])
        mantissa = delta[name]
        if nodes[2:] and nodes[2] in analysis.values:  # Δg can have the exponent of ΔG
            mantissa = space.sized(-minus_least, most)
            delta[name] = mantissa * analysis.plain(nodes.pop())
        Shape(error, low, -minus_least, most).assume(analysis, nodes, mantissa)
    interval = tau + delta["G"] * 2
    wanted = [leak / interval]
    if "H" in delta:
        wanted.append((leak * delta["H"] * 8 / interval**3) ** 0.5)
        wanted.append(delta["g"] / (interval * delta["H"] * 2) ** 0.5)
    bounds = []
    for output, exact, name in zip(outputs, wanted, NAMES, strict=False):
        value, error = results.unrounded(analysis, output)
        contracts.same(value, exact, name)
        bounds.append(results.in_ulps(value, error))
        if at_threshold:
            vanishes = (value.range.most < -1100) & (error < 0.5) & (-rows["G"][4] > longest)
            analysis.require(vanishes, "each output is 0 at threshold without noise")
    return bounds


def _silent(premises: Premises) -> list[float]:
    """The route gives 0. The true values are below 2^-1100, by the bounds of docs/theorem.md."""
    for filtered, function in product((False, True), (*_KERNELS, "jacobian")):
        found = moments.ROUTES[-1](premises.packed, kernels.inputs(filtered), OUTPUTS[function][:3])
        if any(of(y) is not of(y.constant(0.0)) for y in found):
            raise Unproven("the silent route does not give 0")
    start = layout.HIGHEST - 0.25
    borders.reached(premises, len(_METHODS), False, lambda b0, b1, w0, w1: b0 >= start)
    b, largest, least = arb(start), arb(drive.LARGEST_INPUT), arb(2) ** -1074
    narrowest = (largest / least) ** 2  # L / min(w, 1)² is at most this
    mean = narrowest.sqrt() * largest.sqrt() * (-((b - 1) ** 2)).exp()
    variance = narrowest * (b + 1) * (1 + arb.pi() * b) * (2 * b**2 - 3 * (b - 1) ** 2).exp()
    gain = arb.pi() * (2 * b + 1) ** 2 * (2 * b**2 - (b - 1) ** 2 - 2 * (b - 2) ** 2).exp()
    if not (start >= 10 and all(x < arb(2) ** -1100 for x in (mean, variance.sqrt(), gain.sqrt()))):
        raise Unproven("the silent route can be given inputs whose outputs are not 0")
    return [2.0**-26] * len(NAMES)


def bound(premises: Premises, number: int) -> list[float]:
    """For mean, std and chi on one of `moments.ROUTES`, in ULPs."""
    if len(moments.ROUTES) != len(_METHODS) + 1:
        raise Unproven("the kernels have a route that the proof does not know")
    if number == len(_METHODS):
        return _silent(premises)
    (method, moderate), shared = _METHODS[number], Shared(premises)
    run, largest, seen = moments.ROUTES[number], np.zeros(len(NAMES)), set()
    for filtered, (function, names) in product((False, True), _KERNELS.items()):
        given = drive.Inputs(premises, moderate, filtered)
        outputs = run(premises.packed, given.vectors, OUTPUTS[function])
        if function == "activation":
            with_derivatives = run(premises.packed, given.vectors, OUTPUTS["jacobian"])
            if list(map(of, outputs)) != list(map(of, with_derivatives[: len(NAMES)])):
                raise Unproven("jacobian does not compute its values as activation does")
        # Often a filter changes nothing but p.
        cuts = {x: of(graph.variable(f"p{k}", x.kind)) for k, x in enumerate(given.p)}
        if (key := tuple(graph.substituted(list(map(of, outputs)), cuts))) in seen:
            continue
        seen.add(key)
        route = Route(shared, given, method, names)
        rows = route.prove(partial(borders.reached, premises, number, moderate))
        for case in ("none", "passage", "refractory"):
            found = explore(partial(_assemble, shared, route, outputs, case), rows).max(axis=0)
            largest[: len(found)] = np.maximum(largest[: len(found)], found)
        if method == "long":
            rows = route.without_noise()
            for case in ("none", "passage"):
                explore(partial(_assemble, shared, route, outputs, case, at_threshold=True), rows)
    return [float(x) for x in largest]


def prove_inputs(premises: Premises) -> None:
    """What all routes rest on."""
    for moderate in (False, True):
        drive.Drive(premises, moderate).prove()
    borders.leave_no_gap(premises)
