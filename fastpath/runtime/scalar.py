"""The kernels' routes at a width of one lane, for use inside other Numba functions."""

from typing import Any

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from lifmoments.fastpath.reader import load_table
from lifmoments.fastpath.results import OUTPUTS
from lifmoments.fastpath.runtime.compiler import compiled
from lifmoments.fastpath.runtime.intrinsics import Variant, classify, on_stack, run, spans
from lifmoments.fastpath.table import packing


def scalar_kernel(function: str, inputs: int) -> Any:
    """A Numba function from a tuple of all inputs to a tuple of outputs, on the released table.

    The table is compiled in as a constant. Nothing is compiled before the first call.
    """
    packed, degree, plain = packing(load_table())
    variant = Variant(function, inputs, 0, degree, int(plain), lanes=1)
    key = variant.key
    size, varying, results = variant.block_size, variant.varying, len(OUTPUTS[function])

    def evaluate(inputs: tuple[float, ...]) -> Any:
        ((table, _),) = spans((packed,))
        block = on_stack(size, np.float64)
        for k in range(varying):
            block[k] = inputs[k]
        masks = classify(key, table, table, block, 1)
        route = 0
        while masks[route] == 0:
            route += 1
        run(key, route, table, table, block, 1)
        return to_fixed_tuple(numba.carray(block, size)[varying:], results)

    return compiled(evaluate, key)
