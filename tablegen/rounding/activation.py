"""The bounds of mean, std and chi on each route, from the errors of the differences."""

from collections.abc import Sequence
from enum import Enum, auto
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.fastpath.formulas import moments
from lifmoments.fastpath.results import OUTPUTS
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.rounding import borders, contracts, drive, hand_arguments, results
from lifmoments.tablegen.rounding.algebra import Exact, PerBox
from lifmoments.tablegen.rounding.analysis import Analysis
from lifmoments.tablegen.rounding.contracts import Premises
from lifmoments.tablegen.rounding.differences import Found, Route, Shared
from lifmoments.tablegen.rounding.exploration import explore
from lifmoments.tablegen.rounding.hand_arguments import ANY, LARGEST_INPUT, NEGLIGIBLE
from lifmoments.tablegen.rounding.narrow import Narrow
from lifmoments.tablegen.rounding.tails import Far, Long
from lifmoments.tablegen.rounding.wide import Direct, Steep, Wide
from lifmoments.tablegen.tracing import graph, kernels
from lifmoments.tablegen.tracing.graph import of
from lifmoments.tablegen.tracing.machine import Unproven

NAMES = OUTPUTS["activation"]


class _Proof(NamedTuple):
    route: type[Route]
    moderate: bool  # whether the classifier gives it moderate inputs only


# For each of `moments.ROUTES` but the last, which is the silent one.
_PROOFS = (
    _Proof(Direct, moderate=True),
    _Proof(Steep, moderate=True),
    _Proof(Wide, moderate=False),
    _Proof(Narrow, moderate=False),
    _Proof(Long, moderate=False),
    _Proof(Far, moderate=False),
)
# The differences that each kernel computes.
_KERNELS = {"activation": ("G", "g", "H"), "firing_rate": ("G",)}
# The silent route is proven from this far before its border, for the error of the classifier's b.
_BEFORE_SILENCE = 0.25


class _Refractory(Enum):
    """How L T_ref compares with 2 ΔG."""

    ZERO = auto()
    SMALLER = auto()
    LARGER = auto()


def _assume_differences(
    route: Route, analysis: Analysis, found: Found, delta: dict[str, Exact]
) -> None:
    """Take it that the kernel's differences are `delta`, with the errors that were found."""
    for name, bounds in found.items():
        nodes, shape = contracts.nodes_of(route.deltas[name]), bounds.parts.shape()
        value = delta[name]
        if len(nodes) == 3 and nodes[-1] in analysis.values:  # Δg can have the exponent of ΔG
            value = analysis.space.sized(shape.least, shape.most)
            delta[name] = value * analysis.plain(nodes.pop())
        shape.assume(analysis, nodes, value)


def _assemble(
    shared: Shared,
    route: Route,
    outputs: Sequence[Vec],
    refractory: _Refractory,
    analysis: Analysis,
    found: Found,
    at_threshold: bool = False,
) -> dict[str, PerBox]:
    """The outputs' errors in ULPs. With N = L T_ref + 2 ΔG, they must be

    mean = L / N,    std = sqrt(8 L ΔH / N³),    chi = Δg / sqrt(2 N ΔH).
    """
    given, space = route.given, analysis.space
    # Each is written as half of an unknown, so that the roots below have rational factors.
    delta = {name: space.sized(1 - d.minus_least, 1 + d.most) / 2 for name, d in found.items()}
    longest = 2 * given.sizes.high  # of L T_ref, which is tau
    if refractory is _Refractory.LARGER:
        least = 1 - found["G"].minus_least
        tau = space.sized(np.minimum(least, longest), longest)
        delta["G"] = tau * space.sized(np.minimum(least - longest, 0), 0.0) / 2
    elif refractory is _Refractory.SMALLER:
        tau = delta["G"] * 2 * space.sized(-ANY, 0.0)
    else:
        tau = space.zero
    contracts.prepare(analysis, shared.premises, contracts.calls(shared.elementary, outputs))
    leak = given.any_size(analysis, given.leak)
    analysis.assign(given.t_refractory, tau / leak)
    analysis.assign(given.mu, space.between(-LARGEST_INPUT, LARGEST_INPUT))
    _assume_differences(route, analysis, found, delta)

    interval = tau + delta["G"] * 2
    wanted = {"mean": leak / interval}
    if "H" in delta:
        wanted["std"] = (leak * delta["H"] * 8 / interval**3) ** 0.5
        wanted["chi"] = delta["g"] / (interval * delta["H"] * 2) ** 0.5
    bounds = {}
    for output, name in zip(outputs, wanted, strict=True):
        value, error = results.unrounded(analysis, output)
        contracts.same(value, wanted[name], name)
        bounds[name] = results.in_ulps(value, error)
        if at_threshold:
            passage_is_longer = -found["G"].minus_least > longest
            vanishes = (value.range.most < NEGLIGIBLE) & (error < 0.5) & passage_is_longer
            analysis.require(vanishes, "each output is 0 at threshold without noise")
    return bounds


def _silent(premises: Premises) -> list[float]:
    """The route gives 0, and is taken only where the true values are negligible."""
    for filtered, function in product((False, True), (*_KERNELS, "jacobian")):
        names = OUTPUTS[function][: len(NAMES)]
        found = moments.ROUTES[-1](premises.packed, kernels.inputs(filtered), names)
        if any(of(y) is not of(y.constant(0.0)) for y in found):
            raise Unproven("the silent route does not give 0")
    start = layout.HIGHEST - _BEFORE_SILENCE
    borders.reached(premises, len(_PROOFS), False, lambda box: box.b.low >= start)
    return [hand_arguments.silent_error(start)] * len(NAMES)


def bound(premises: Premises, number: int) -> list[float]:
    """For mean, std and chi on one of `moments.ROUTES`, in ULPs."""
    if len(moments.ROUTES) != len(_PROOFS) + 1:
        raise Unproven("the kernels have a route that the proof does not know")
    if number == len(_PROOFS):
        return _silent(premises)
    proof, run, shared = _PROOFS[number], moments.ROUTES[number], Shared(premises)
    largest, seen = dict.fromkeys(NAMES, 0.0), set()
    for filtered, (function, names) in product((False, True), _KERNELS.items()):
        given = drive.Inputs(premises, proof.moderate, filtered)
        outputs = run(premises.packed, given.vectors, OUTPUTS[function])
        if function == "activation":
            with_derivatives = run(premises.packed, given.vectors, OUTPUTS["jacobian"])
            if list(map(of, outputs)) != list(map(of, with_derivatives[: len(NAMES)])):
                raise Unproven("jacobian does not compute its values as activation does")
        # Often a filter changes nothing but p, and the graph after p has been proven already.
        cuts = {x: of(graph.variable(f"p{k}", x.kind)) for k, x in enumerate(given.p)}
        if (after_p := tuple(graph.substituted(list(map(of, outputs)), cuts))) in seen:
            continue
        seen.add(after_p)
        route = proof.route(shared, given, names)
        found = route.prove(partial(borders.reached, premises, number, proof.moderate))
        stage = partial(_assemble, shared, route, outputs)
        for refractory in _Refractory:
            for name, errors in explore(partial(stage, refractory), found).items():
                largest[name] = max(largest[name], float(errors.max()))
        if isinstance(route, Long):
            sizes = route.without_noise()
            for refractory in (_Refractory.ZERO, _Refractory.SMALLER):
                explore(partial(stage, refractory, at_threshold=True), sizes)
    return list(largest.values())


def prove_inputs(premises: Premises) -> None:
    """What all routes rest on."""
    hand_arguments.check()
    for moderate in (False, True):
        drive.Drive(premises, moderate).prove()
    borders.leave_no_gap(premises)
