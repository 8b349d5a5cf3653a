"""What a certificate grades: the evaluator with a table, or anyone's function."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import DEFAULT_NEURON, LIF
from lifmoments.fastpath.results import DAWSON, OUTPUTS
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.criteria import contains
from lifmoments.tablegen.sampling import ulps
from lifmoments.tablegen.sampling.boxes import rounded_to_float32
from lifmoments.tablegen.sampling.evaluators import Evaluator, label_of
from lifmoments.tablegen.sampling.libraries import SignatureError
from lifmoments.tablegen.sampling.regimes import has_default_neuron, with_shift

FUNCTIONS = (
    *DAWSON,
    "firing_rate",
    "log_firing_rate",
    "activation",
    "spike_statistics",
    "jacobian",
)
_ADVICE = f"say which of {', '.join(FUNCTIONS)} it is with --function (function=)"


def _neuron(points: Floats) -> LIF:
    """One neuron if the points share it, so that both kinds of kernel are graded."""
    parameters = points[:, 2:]
    return with_shift(*(parameters[0] if (parameters == parameters[0]).all() else parameters.T))


class TableSubject:
    """Every public function of lifmoments, on one table."""

    outputs = tuple(ulps.LIMITS)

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
    """A stand-in for one of `FUNCTIONS`, or for some outputs of theirs.

    Where it raises, its error is infinite. For a float32 evaluator the inputs are rounded before
    the reference sees them, so that it is not blamed for their rounding.
    """

    def __init__(
        self,
        implementation: Callable[..., Any],
        function: str | None,
        chosen: Sequence[str] = (),
        float32: bool = False,
    ) -> None:
        self.label = label_of(implementation)
        try:
            self.takes_neuron = "neuron" in inspect.signature(implementation).parameters
        except ValueError:  # a built-in function
            self.takes_neuron = False
        name = self.label.rpartition(":")[2].rpartition(".")[2]
        function = function or (name if name in FUNCTIONS else None)
        if function not in (None, *FUNCTIONS):
            raise ValueError(f"function must be one of {', '.join(FUNCTIONS)}, got {function!r}")
        self.is_of_x = function in DAWSON if function else bool(chosen) and chosen[0] in DAWSON
        self.evaluator = self._probed(implementation, function)
        self.function, self.outputs = self._recognised(function, tuple(chosen))
        self.is_float32 = float32 or self.evaluator.is_float32

    def _probed(self, implementation: Callable[..., Any], function: str | None) -> Evaluator:
        """Check on an easy input that it can be called."""
        point = np.array([[1.0] if self.is_of_x else [1.0, 1.0, *DEFAULT_NEURON.parameters]])
        try:
            return Evaluator(implementation, point[0, :2], **self._options(point))
        except SignatureError:
            raise
        except Exception as error:
            call = "(x)" if self.is_of_x else "(mu, sigma)"
            hint = "" if function else f"; {_ADVICE}"
            raise ValueError(f"{self.label}{call} fails at 1.0 with {error!r}{hint}") from error

    def _recognised(
        self, function: str | None, chosen: tuple[str, ...]
    ) -> tuple[str | None, tuple[str, ...]]:
        """Its function and outputs: all those of one function, or else just the chosen ones."""
        count = self.evaluator.count
        names = [name for name in chosen if not name.isdigit()]
        for name in [function] if function else FUNCTIONS[len(DAWSON) :]:
            if len(OUTPUTS[name]) == count and (function or set(names) <= set(OUTPUTS[name])):
                return name, OUTPUTS[name]
        possible = DAWSON if self.is_of_x else ulps.MOMENTS
        if unknown := [name for name in names if name not in possible]:
            raise ValueError(f"there is no output {unknown[0]!r}; known are {', '.join(possible)}")
        if len(names) == count:
            return function, chosen
        wanted = f"{function} has {len(OUTPUTS[function])}" if function else _ADVICE
        raise ValueError(
            f"{self.label} returns {count} outputs; {wanted}, or name those that it returns with "
            "--outputs (outputs=)"
        )

    def describe(self) -> dict[str, Any]:
        neurons = "all" if self.takes_neuron else "the default neuron"
        return {"callable": self.label, "function": self.function, "neurons": neurons}

    def accepted(self, points: Floats) -> Floats:
        # A callable that takes a neuron need not know of synaptic filters.
        if points.shape[1] != (1 if self.is_of_x else 6):
            return points[:0]
        if not (self.is_of_x or self.takes_neuron):
            points = points[has_default_neuron(points)]
        return self._rounded(points) if self.is_float32 else points

    def _rounded(self, points: Floats) -> Floats:
        """The neuron's parameters are rounded too if the evaluator is handed them."""
        rounded = rounded_to_float32(points)
        if not self.takes_neuron:
            rounded[:, 2:] = points[:, 2:]
        elif not self.is_of_x:
            _, _, _, threshold, reset, _ = rounded.T
            np.minimum(reset, np.nextafter(threshold.astype(np.float32), -np.inf), out=reset)
        return rounded

    def _options(self, points: Floats) -> dict[str, LIF]:
        return {"neuron": _neuron(points)} if self.takes_neuron and not self.is_of_x else {}

    def __call__(self, points: Floats) -> list[tuple[str, Floats]]:
        results = self.evaluator(points[:, :2], lambda rows: self._options(points[rows]))
        return list(zip(self.outputs, results, strict=True))


class Restricted:
    """Another subject, for some of its outputs, and in a domain of x or of mu and sigma."""

    def __init__(
        self, whole: TableSubject | CallableSubject, outputs: Sequence[str], domain: Floats | None
    ) -> None:
        self.whole, self.outputs, self.domain = whole, tuple(outputs), domain

    def accepted(self, points: Floats) -> Floats:
        if not set(self.outputs) & set(ulps.output_names(points)):
            return points[:0]
        if self.domain is None:
            return self.whole.accepted(points)
        points = points[contains(self.domain, points[:, :2])]
        if len(self.domain) == 2:
            points = points[has_default_neuron(points, in_float32=True)]
        if isinstance(self.whole, CallableSubject) and self.whole.is_float32:
            points[:, :2] = rounded_to_float32(points[:, :2], self.domain)
        return self.whole.accepted(points)

    def __call__(self, points: Floats) -> list[tuple[str, Floats]]:
        return [(name, values) for name, values in self.whole(points) if name in self.outputs]


Subject = TableSubject | CallableSubject | Restricted
