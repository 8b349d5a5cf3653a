"""From a user's function to its table."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from lifmoments.fastpath.function_table import FunctionTable
from lifmoments.fastpath.schemes import function as layout
from lifmoments.fastpath.table import TableError, check_identity
from lifmoments.tablegen.builder import provenance
from lifmoments.tablegen.criteria import Tolerance, as_box
from lifmoments.tablegen.execution import running
from lifmoments.tablegen.functions.problem import Problem
from lifmoments.tablegen.functions.sending import can_be_sent
from lifmoments.tablegen.functions.subdivision import build_arrays
from lifmoments.tablegen.functions.target import Target
from lifmoments.tablegen.sampling.evaluators import label_of

# This is 45 roundings of float64, which the nodes' values and the table's own sums need.
_LEAST_RTOL = 1e-14


def tabulate(
    function: Callable[..., Any],
    domain: Sequence[Sequence[float]],
    *,
    rtol: float,
    atol: float = 0,
    vectorized: bool = False,
    name: str = "custom",
    version: int = 1,
    executor: Executor | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> FunctionTable:
    """Fit a piecewise polynomial to a function, until its error is under ``atol + rtol * abs(f)``.

    The error is sampled, not proven: a peak that falls between all samples is missed.

    Parameters
    ----------
    function
        It takes one number for each range of the domain, and returns a number or a tuple of
        numbers. The fields of a named tuple become the names of the outputs.
    domain
        One to four pairs (low, high). The function is called at the ends too, and never beyond.
    rtol, atol
        The relative and the absolute tolerance. `rtol` is at least 1e-14, or 0. A function that
        reaches zero needs an `atol`.
    vectorized
        If true, the function gets NumPy arrays. Otherwise it gets mpmath numbers of at least 30
        digits, one point at a time.
    name, version
        The table's own identity. A table that is to be exported needs a name that C allows.
    executor, resume
        As in `build`. A function that cannot be pickled runs in this process by default.
    progress
        Whether to show progress bars. By default, a long build shows them in a terminal or a
        notebook.

    Raises
    ------
    TableError
        If the function jumps, has a pole, gives NaN, raises, or is zero without an `atol`; or if
        the table would have more than 30,000 pieces or 2,000,000 numbers. The message names the
        place.

    Examples
    --------
    >>> import mpmath
    >>> table = tabulate(mpmath.gamma, [(1, 10)], rtol=1e-12)
    >>> print(round(table(5), 9))
    24.0
    """
    check_identity(name, version)
    box, tolerance = as_box(domain), Tolerance(rtol, atol)
    if len(box) not in layout.AXES:
        raise TableError(
            f"a table has 1 to {layout.AXES[-1]} inputs, and the domain has {len(box)}"
        )
    if 0 < tolerance.rtol < _LEAST_RTOL:
        raise TableError(
            f"rtol must be at least {_LEAST_RTOL:g}, got rtol={rtol!r}: sums in float64 cannot "
            "meet less"
        )
    problem = Problem(Target.of(function, box, bool(vectorized)), box, tolerance)
    if (np.ptp(box, axis=1) < problem.least_widths(np.abs(box).max(axis=1))).any():
        raise TableError(
            "a range of the domain is too narrow for float64; shift or scale the input"
        )
    target = problem.target
    with running(executor, resume, progress, in_process=not can_be_sent(function)) as runner:
        arrays = build_arrays(problem, runner)
    specification = {
        "scheme": "function",
        "input_names": list(target.input_names),
        "output_names": list(target.output_names),
        "domain": box.tolist(),
        "rtol": tolerance.rtol,
        "atol": tolerance.atol,
        "axes": len(box),
        "outputs": len(target.output_names),
        "pieces": (len(arrays["function/splits"]) + 1) // 2,
        "runs": len(arrays["function/runs"]),
        "terms": len(arrays["function/coefficients"]),
    }
    origin = {"function": label_of(function)[:200], "vectorized": target.vectorized}
    return FunctionTable(
        name, int(version), specification, origin | provenance(target.bits), arrays
    )
