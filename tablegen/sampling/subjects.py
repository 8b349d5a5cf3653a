"""What a certificate grades: the evaluator with a table, or anyone's function."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import DEFAULT_NEURON, LIF
from lifmoments.fastpath.results import DAWSON, OUTPUTS
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.sampling.regimes import has_default_neuron, with_shift

FUNCTIONS = (
    *DAWSON,
    "firing_rate",
    "log_firing_rate",
    "activation",
    "spike_statistics",
    "jacobian",
)


def _neuron(points: Floats) -> LIF:
    """One neuron if the points share it, so that both kinds of kernel are graded."""
    parameters = points[:, 2:]
    return with_shift(*(parameters[0] if (parameters == parameters[0]).all() else parameters.T))


class TableSubject:
    """Every public function of lifmoments, on one table."""

    def __init__(self, table: Table, dtype: type | None = None) -> None:
        self.table, self.dtype = table, dtype

    def describe(self) -> dict[str, Any]:
        return {"table": self.table.describe()}

    def accepted(self, points: Floats) -> Floats:
        return points

    def __call__(self, points: Floats) -> list[tuple[str, Floats]]:
        dawson = points.shape[1] == 1
        neuron = None if dawson else _neuron(points)
        return [
            pair
            for name in FUNCTIONS
            if (name in DAWSON) == dawson
            for pair in zip(
                OUTPUTS[name],
                evaluate(name, list(points.T[:2]), neuron, self.table, dtype=self.dtype),
                strict=True,
            )
        ]


class CallableSubject:
    """A stand-in for one of `FUNCTIONS`. Where it raises, its error is infinite."""

    def __init__(self, implementation: Callable[..., Any], function: str | None) -> None:
        self.implementation = implementation
        label = getattr(implementation, "__qualname__", None) or getattr(
            implementation, "__name__", type(implementation).__name__
        )
        module = getattr(implementation, "__module__", None)
        self.label = f"{module}:{label}" if module else label
        try:
            self.takes_neuron = "neuron" in inspect.signature(implementation).parameters
        except ValueError:  # a built-in function
            self.takes_neuron = False
        name = label.rpartition(".")[2]
        function = function or (name if name in FUNCTIONS else None)
        if function not in (None, *FUNCTIONS):
            raise ValueError(f"function must be one of {', '.join(FUNCTIONS)}, got {function!r}")
        self.function = self._probe(function)

    def _probe(self, function: str | None) -> str:
        """Check on an easy input that it can be called, and recognise it by its outputs."""
        point = np.array([[1.0] if function in DAWSON else [1.0, 1.0, *DEFAULT_NEURON.parameters]])
        advice = f"say which of {', '.join(FUNCTIONS)} it is with --function (function=)"
        try:
            try:
                count = self._call(point, scalar=False).size
            except Exception:
                count = self._call(point, scalar=True).size
        except Exception as error:
            call = "(x)" if function in DAWSON else "(mu, sigma)"
            hint = "" if function else f"; {advice}"
            raise ValueError(f"{self.label}{call} fails at 1.0 with {error!r}{hint}") from error
        for name in [function] if function else FUNCTIONS[len(DAWSON) :]:
            if len(OUTPUTS[name]) == count:
                return name
        wanted = f"{function} has {len(OUTPUTS[function])}" if function else advice
        raise ValueError(f"{self.label} returns {count} outputs; {wanted}")

    def describe(self) -> dict[str, Any]:
        neurons = "all" if self.takes_neuron else "the default neuron"
        return {"callable": self.label, "function": self.function, "neurons": neurons}

    def accepted(self, points: Floats) -> Floats:
        # A callable that takes a neuron need not know of synaptic filters.
        if points.shape[1] != (1 if self.function in DAWSON else 6):
            return points[:0]
        if self.function in DAWSON or self.takes_neuron:
            return points
        return points[has_default_neuron(points)]

    def _call(self, points: Floats, scalar: bool) -> Floats:
        arguments = points[0, :2].tolist() if scalar else points.T[:2].copy()
        options = {"neuron": _neuron(points)} if self.takes_neuron and points.shape[1] > 1 else {}
        with warnings.catch_warnings(action="ignore"):
            result = np.asarray(self.implementation(*arguments, **options), dtype=np.float64)
        return result.reshape(-1, len(points))

    def _try(self, points: Floats) -> Floats:
        shape = len(OUTPUTS[self.function]), len(points)
        for scalar in (False, True) if len(points) == 1 else (False,):
            try:
                return self._call(points, scalar).reshape(shape)
            except Exception:
                continue
        if len(points) == 1:
            return np.full(shape, np.nan)
        return np.hstack([self._try(point[None]) for point in points])

    def __call__(self, points: Floats) -> list[tuple[str, Floats]]:
        return list(zip(OUTPUTS[self.function], self._try(points), strict=True))


Subject = TableSubject | CallableSubject
