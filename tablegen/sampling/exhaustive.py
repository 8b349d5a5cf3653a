"""g, G, h and H at every float32, against the float64 kernels on the default table."""

from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.results import DAWSON
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.sampling import ulps
from lifmoments.tablegen.sampling.tally import number

YARDSTICK = "default-1"
# The bit patterns are cut into blocks of this many.
BLOCK = 1 << 17


def check_blocks(blocks: Floats, table: Table) -> Floats:
    """For each block and function: the largest error in ULP, where it is, and how many results
    are not the float64 value, rounded. Those that are count as 0.5 ULP."""
    result = np.zeros((len(blocks), len(DAWSON), 3))
    for rows, block in zip(result, blocks.astype(np.uint32), strict=True):
        x = (block * BLOCK + np.arange(BLOCK, dtype=np.uint32)).view(np.float32)
        for row, name in zip(rows, DAWSON, strict=True):
            with np.errstate(all="ignore"):
                (got,) = evaluate(name, [x], None, table, dtype=np.float32)
                (exact,) = evaluate(name, [x.astype(np.float64)], None, YARDSTICK)
                off = np.flatnonzero(got != exact.astype(np.float32))
            off = off[~(np.isnan(got[off]) & np.isnan(x[off]))]
            row[0] = 0.5
            if len(off):
                values = {name: exact[off]}
                errors = ulps.distance(name, got[off], x[off, None], values, measure=ulps.FLOAT32)
                row[:] = errors.max(), x[off[errors.argmax()]], len(off)
    return result


def measure(table: Table, runner: Runner) -> dict[str, Any]:
    blocks = np.arange(2**32 // BLOCK, dtype=np.float64)
    found = runner.map_rows(check_blocks, [blocks], table, per_task=256, title="Every float32")
    results = [
        {
            "output": name,
            "max_ulp": number(rows[:, 0].max()),
            "worst_input": {"x": number(rows[rows[:, 0].argmax(), 1])},
            "not_nearest": int(rows[:, 2].sum()),
            "passed": bool(rows[:, 0].max() <= 1),
        }
        for name, rows in zip(DAWSON, found.swapaxes(0, 1), strict=True)
    ]
    return {"inputs": len(found) * BLOCK, "against": YARDSTICK, "results": results}
