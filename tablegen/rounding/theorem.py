"""The bounds on the total error, route by route, as a certificate holds them."""

from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.results import DAWSON
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.rounding import activation, integrals
from lifmoments.tablegen.rounding.contracts import Premises
from lifmoments.tablegen.tracing.kernels import DAWSON_ROUTES, ROUTES
from lifmoments.tablegen.tracing.machine import Unproven

RANGE = (
    "g, G, h and H: every finite float64. mean, std and chi: every valid neuron and input in "
    "which no number is larger than 1e100 in size, and tau_synapse * leak is at most 1."
)
ASSUMPTIONS = (
    "The processor and the compiler carry out each recorded operation as IEEE 754 prescribes, "
    "rounding to nearest and keeping subnormals, in each lane of a vector.",
    "The code around the formulas hands each input unchanged to a route whose mask holds for it. "
    "That is sampled, by comparing bits at every entry point.",
    "Exponents stay far within 64-bit integers.",
    "The lemmas on float64 and the inequalities on g and h that the manual's theorem page cites or "
    "derives; the differential equations, and the values of h and H at 0 and of G's constant.",
    "The exact formulas for the differences that the proof compares the kernels with, and their "
    "limits at sigma = 0.",
    "FLINT's ball and rational arithmetic is right, and NumPy's exp and log are to 44 bits.",
    "The prover itself is right. It is tested, and not verified in a proof assistant.",
)
# Each is one task. The slowest come first.
PARTS = (*ROUTES[-2::-1], *DAWSON, "inputs", ROUTES[-1])


def prove_part(premises: Premises, part: str) -> list[float]:
    """The bounds of a route's three outputs, or of a function's two routes."""
    if part == "inputs":
        activation.prove_inputs(premises)
        return []
    if part in DAWSON:
        return integrals.bound(premises, part)
    return activation.bound(premises, ROUTES.index(part))


def _task(number: Floats, premises: Premises) -> Any:
    """The bounds; or, as text, why there are none."""
    try:
        return np.array(prove_part(premises, PARTS[int(number[0])]))
    except Unproven as error:
        return np.array([str(error)])


def prove(premises: Premises, runner: Runner) -> tuple[dict[str, dict[str, float]], list[str]]:
    """By output and route, the bound in ULPs, infinite where a step failed; and those steps."""
    tasks = ((np.array([float(k)]), premises) for k in range(len(PARTS)))
    found = dict(zip(PARTS, runner.map(_task, tasks, len(PARTS), "Proving rounding"), strict=True))
    failed = {part: str(result[0]) for part, result in found.items() if result.dtype.kind == "U"}

    def bound(part: str, index: int, *needed: str) -> float:
        return np.inf if failed.keys() & {part, *needed} else float(found[part][index])

    bounds = {name: {r: bound(name, k) for k, r in enumerate(DAWSON_ROUTES)} for name in DAWSON}
    for k, name in enumerate(activation.NAMES):
        bounds[name] = {route: bound(route, k, "inputs") for route in ROUTES}
    return bounds, [f"{part}: {reason}" for part, reason in failed.items()]
