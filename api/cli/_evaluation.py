"""From the named inputs of `lifmoments eval`, in either convention, to its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifmoments import LIF, Table, membrane_to_current
from lifmoments.cli._files.columns import Reading
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import (
    DEFAULT_NEURON,
    PARAMETERS,
    Filtering,
    doubts_of_filter,
    rebuilt,
    time_constant,
)
from lifmoments.fastpath.results import OUTPUTS

# By name: a number, or one for each row.
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Evaluation:
    """The functions to evaluate, on inputs that are read in this way."""

    functions: Sequence[str]
    table: Table
    reading: Reading
    filtering: Filtering

    def check(self, inputs: Values) -> None:
        """Raise where the inputs contradict each other, and note the defaults that are used."""
        if {"leak", "tau_m"} <= inputs.keys():
            raise ValueError("leak and tau_m are both given; one is the inverse of the other")
        if "v_rest" in inputs and not {"v_threshold", "v_reset"} <= inputs.keys():
            raise ValueError(
                "with v_rest, give v_threshold and v_reset too, as absolute potentials"
            )
        if not self.reading.membrane:
            return
        if "tau_m" not in inputs:
            raise ValueError("--convention membrane needs tau_m, as a column or as --tau-m")
        for name in ("v_threshold", "v_reset", "t_refractory"):
            if name not in inputs:
                self.reading.note(
                    f"{name} is not given. Its default, {getattr(DEFAULT_NEURON, name):g}, holds "
                    "only if all inputs are in mV and ms"
                )

    def slips(self, inputs: Values) -> list[str]:
        """What in these values is probably not meant."""
        found = doubts_of_filter(self._neuron(inputs))
        if "v_rest" not in inputs and np.any(inputs.get("v_threshold", 0) < 0):
            found.append(
                "v_threshold is negative, and counts from rest. For absolute potentials, give the "
                "resting potential with --v-rest"
            )
        return found

    def _neuron(self, inputs: Values) -> LIF:
        given = {name: inputs[name] for name in PARAMETERS if name in inputs}
        if "tau_m" in inputs:
            given["leak"] = 1 / time_constant(inputs["tau_m"])
        if "v_rest" in inputs:
            given |= {name: given[name] - inputs["v_rest"] for name in ("v_threshold", "v_reset")}
        return rebuilt(**given, filtering=self.filtering)

    def __call__(self, inputs: Values) -> dict[str, Any]:
        """The outputs by name. Derivatives are by the inputs as they are given."""
        neuron, point = self._neuron(inputs), (inputs["mu"], inputs["sigma"])
        if self.reading.membrane:
            mu, sigma, tau_m = np.broadcast_arrays(*point, inputs["tau_m"])
            point = membrane_to_current(mu, sigma, tau_m)
        found: dict[str, Any] = {}
        for function in self.functions:
            values = evaluate(function, point, neuron, self.table)
            found.update(zip(OUTPUTS[function], values, strict=True))
        if self.reading.membrane:
            for name in found:
                if name.endswith("_dmu"):
                    found[name] /= inputs["tau_m"]
                elif name.endswith("_dsigma"):
                    found[name] /= inputs["tau_m"] ** 0.5
        return found
