"""The fused multiply-add on arrays, which NumPy lacks."""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from lifmoments._support.types import Floats
from lifmoments.fastpath.runtime.compiler import compiled


def _definition(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    return types.float64(a, b, c), lambda context, builder, _, values: builder.fma(*values)


_fma = intrinsic(_definition)


def _fused_loop(operands: Floats) -> Floats:
    a, b, c = operands[0], operands[1], operands[2]
    for k in range(len(a)):
        c[k] = _fma(a[k], b[k], c[k])
    return np.asarray(c)


@cache
def _compiled_loop() -> Any:
    return compiled(_fused_loop, "fused")


def fused_multiply_add(a: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
    """a b + c with one rounding."""
    operands = np.array(np.broadcast_arrays(a, b, c), np.float64)
    return np.reshape(_compiled_loop()(operands.reshape(3, -1)), operands.shape[1:])
