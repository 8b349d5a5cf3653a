"""The proven half of a certificate: bounds for every piece and series, against their limits."""

from typing import Any

from lifmoments.fastpath.schemes import layout
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.fitting.piecewise import PIECES_PER_TASK, piece_rows
from lifmoments.tablegen.proofs.piece_bounds import bound_pieces
from lifmoments.tablegen.proofs.series_bounds import bound_series
from lifmoments.tablegen.sampling.tally import number

# Relative errors. A value may use up to an eighth of an ULP, and a slope up to half of one.
LIMITS = {"value": 2.0**-56, "slope": 2.0**-54}


def prove(table: Table, runner: Runner, tolerance: float = 0.0) -> dict[str, Any]:
    """The bounds of a piecewise table, ready for JSON. A tolerance raises the limits to itself."""
    limits = {kind: max(limit, tolerance) for kind, limit in LIMITS.items()}
    arrays = table.arrays
    columns = (piece_rows(arrays), arrays["pieces/coefficients"], arrays["pieces/corrections"])
    bounds = runner.map_rows(
        bound_pieces, columns, per_task=PIECES_PER_TASK, title="Proving bounds"
    )

    def judged(found: dict[str, Any]) -> dict[str, Any]:
        kinds = LIMITS.keys() & found.keys()
        passed = all(found[kind] <= limits[kind] for kind in kinds)
        return found | {kind: number(found[kind]) for kind in kinds} | {"passed": passed}

    functions = {}
    for k, name in enumerate(layout.FUNCTIONS):
        worst = int(bounds[:, k, 0].argmax())
        largest = dict(zip(LIMITS, bounds[:, k].max(axis=0).tolist(), strict=True))
        where = {"worst_piece": worst, "worst_interval": columns[0][worst, 1:3].tolist()}
        functions[name] = judged(largest | where)
    series = {name: judged(found) for name, found in bound_series(arrays).items()}
    return {
        "limits": limits,
        "functions": functions,
        "series": series,
        # The largest over the functions, for each piece.
        "pieces": {
            kind: [number(bound) for bound in column]
            for kind, column in zip(LIMITS, bounds.max(axis=1).T, strict=True)
        },
        "passed": all(found["passed"] for found in (*functions.values(), *series.values())),
    }
