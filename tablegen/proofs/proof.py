"""The proven half of a certificate: bounds for every piece and series, and for the rounding."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import Table, packing
from lifmoments.tablegen import verdict
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.fitting.piecewise import PIECES_PER_TASK, piece_rows
from lifmoments.tablegen.proofs import series_bounds
from lifmoments.tablegen.proofs.piece_bounds import bound_pieces
from lifmoments.tablegen.rounding import theorem
from lifmoments.tablegen.rounding.contracts import Approximation, Premises
from lifmoments.tablegen.sampling.tally import number
from lifmoments.tablegen.sampling.ulps import Measure
from lifmoments.tablegen.tracing.kernels import low_parts_read


def not_normalised(arrays: Mapping[str, Floats]) -> list[str]:
    """The datasets in which a low part is more than half an ULP of its high part."""
    pairs = {name: a.T for name, a in arrays.items() if not name.startswith("pieces/")}
    pairs["pieces/corrections"] = np.array(
        [arrays["pieces/coefficients"][..., :2], arrays["pieces/corrections"]]
    )
    return [
        name for name, (high, low) in pairs.items() if (2 * abs(low) > np.spacing(abs(high))).any()
    ]


def premises(table: Table, runner: Runner) -> Premises:
    """The errors of the table's numbers. In plain arithmetic, no correction is read."""
    arrays, compensated = table.arrays, not packing(table).plain
    columns = (
        piece_rows(arrays),
        arrays["pieces/coefficients"],
        arrays["pieces/corrections"] * compensated,
    )
    pieces = runner.map_rows(
        bound_pieces, columns, per_task=PIECES_PER_TASK, title="Proving pieces"
    )
    series = {
        name: Approximation(
            found["value"], found.get("slope", np.inf), series_bounds.REACHES.get(name, 0.0)
        )
        for name, found in series_bounds.bound_series(arrays).items()
    }
    return Premises(
        table, pieces, series | {"shift": Approximation(series_bounds.bound_shift_factor())}
    )


def _rounding(known: Premises, runner: Runner, approximates: bool) -> dict[str, Any]:
    bounds: dict[str, dict[str, float]] = {name: {} for name in verdict.PROVEN_OUTPUTS}
    failures = ["not tried, as the table's numbers are over their limits"]
    if approximates:
        bounds, failures = theorem.prove(known, runner)
    return {
        "rounding": {name: number(max(of.values(), default=np.inf)) for name, of in bounds.items()},
        "rounding_by_route": {
            name: {route: number(bound) for route, bound in of.items()}
            for name, of in bounds.items()
        },
        "rounding_range": theorem.RANGE,
        "rounding_failures": failures,
        "assumptions": list(theorem.ASSUMPTIONS),
    }


def prove(table: Table, runner: Runner, measure: Measure) -> dict[str, Any]:
    """The bounds of a piecewise table, ready for JSON."""
    limits, known = verdict.proven_limits(measure), premises(table, runner)
    constants = {"value": verdict.constant_limit(table.specification)}

    def judged(found: dict[str, Any], limits: dict[str, float]) -> dict[str, Any]:
        kinds = [kind for kind in limits if kind in found]
        passed = all(found[kind] <= limits[kind] for kind in kinds)
        return found | {kind: number(found[kind]) for kind in kinds} | {"passed": passed}

    functions = {}
    for k, name in enumerate(layout.FUNCTIONS):
        worst = int(known.pieces[:, k, 0].argmax())
        largest = dict(zip(limits, known.pieces[:, k].max(axis=0).tolist(), strict=True))
        interval = table.arrays["pieces/fit_intervals"][worst].tolist()
        functions[name] = judged(
            largest | {"worst_piece": worst, "worst_interval": interval}, limits
        )
    series = {
        name: judged(found, constants if name.startswith("constants/") else limits)
        for name, found in series_bounds.bound_series(table.arrays, low_parts_read(table)).items()
    }
    proven: dict[str, Any] = {
        "limits": limits,
        "functions": functions,
        "series": series,
        # The largest over the functions, for each piece.
        "pieces": {
            kind: [number(bound) for bound in column]
            for kind, column in zip(limits, known.pieces.max(axis=1).T, strict=True)
        },
        "not_normalised": not_normalised(table.arrays),
    }
    if verdict.is_rounding_proven(measure, table.specification):
        passed = all(found["passed"] for found in (functions | series).values())
        proven |= _rounding(known, runner, passed and not proven["not_normalised"])
    faults = verdict.proven_faults(proven, measure, table.specification, full=True)
    return proven | {"passed": not any(faults)}
