"""The four integrals behind the activation, each within 1 ULP."""

from __future__ import annotations

from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from lifmoments._intake.kernels import evaluate
from lifmoments._types import Container, Options, ScalarOptions, Values
from lifmoments.fastpath.dispatch.arrays import Out
from lifmoments.fastpath.reader import TableLike


@overload
def g(x: float, **options: Unpack[ScalarOptions]) -> np.float64: ...
@overload
def g(x: Container, **options: Unpack[Options]) -> Container: ...
@overload
def g(x: ArrayLike, **options: Unpack[Options]) -> Values: ...
def g(
    x: ArrayLike,
    *,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> Any:
    """g(x) = exp(x²) ∫ exp(-u²) du over u < x.

    Parameters
    ----------
    x
        Any real numbers, without a unit.
    table, out, workers, dtype
        As in `activation`.

    Examples
    --------
    >>> print(g(0))
    0.886226925452758
    """
    return evaluate("g", (x,), None, table, out, workers, dtype)[0]


@overload
def G(x: float, **options: Unpack[ScalarOptions]) -> np.float64: ...
@overload
def G(x: Container, **options: Unpack[Options]) -> Container: ...
@overload
def G(x: ArrayLike, **options: Unpack[Options]) -> Values: ...
def G(
    x: ArrayLike,
    *,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> Any:
    """G(x) = ∫ g(u) du from 0 to x.

    Its parameters are those of `g`.

    Examples
    --------
    >>> print(G(0))
    0.0
    """
    return evaluate("G", (x,), None, table, out, workers, dtype)[0]


@overload
def h(x: float, **options: Unpack[ScalarOptions]) -> np.float64: ...
@overload
def h(x: Container, **options: Unpack[Options]) -> Container: ...
@overload
def h(x: ArrayLike, **options: Unpack[Options]) -> Values: ...
def h(
    x: ArrayLike,
    *,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> Any:
    """h(x) = exp(x²) ∫ exp(-u²) g(u)² du over u < x.

    Its parameters are those of `g`.

    Examples
    --------
    >>> print(h(0))
    0.307142847356944
    """
    return evaluate("h", (x,), None, table, out, workers, dtype)[0]


@overload
def H(x: float, **options: Unpack[ScalarOptions]) -> np.float64: ...
@overload
def H(x: Container, **options: Unpack[Options]) -> Container: ...
@overload
def H(x: ArrayLike, **options: Unpack[Options]) -> Values: ...
def H(
    x: ArrayLike,
    *,
    table: TableLike = None,
    out: Out = None,
    workers: int = 1,
    dtype: DTypeLike | None = None,
) -> Any:
    """H(x) = ∫ h(u) du over u < x.

    Its parameters are those of `g`.

    Examples
    --------
    >>> print(H(0))
    0.15421256876702122
    """
    return evaluate("H", (x,), None, table, out, workers, dtype)[0]
