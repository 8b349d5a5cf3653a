"""Evaluate the rows of a file, or one point."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifmoments import LIF, Table, membrane_to_current
from lifmoments.cli._files.columns import Chunk, Reading
from lifmoments.fastpath.neuron import PARAMETERS, time_constant
from lifmoments.fastpath.results import OUTPUTS
from lifmoments.fastpath.runtime.arrays import DEFAULT_NEURON, evaluate


@dataclass(frozen=True)
class Evaluation:
    """The functions to evaluate, on inputs that are read in this way."""

    functions: Sequence[str]
    table: Table
    reading: Reading

    def check(self, inputs: Mapping[str, Any]) -> None:
        """Raise where the inputs contradict each other, and note what may be a slip."""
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
        for name in PARAMETERS[1:4]:
            if name not in inputs:
                self.reading.note(
                    f"{name} is not given. Its default, {getattr(DEFAULT_NEURON, name):g}, holds "
                    "only if all inputs are in mV and ms"
                )

    def has_absolute_threshold(self, inputs: Mapping[str, Any]) -> bool:
        """Whether the threshold looks like an absolute potential; if so, it is noted."""
        found = "v_rest" not in inputs and np.any(inputs.get("v_threshold", 0) < 0)
        if found:
            self.reading.note(
                "v_threshold is negative, and counts from rest. For absolute potentials, give the "
                "resting potential with --v-rest"
            )
        return bool(found)

    def __call__(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """The outputs by name. Derivatives are by the inputs as they are given."""
        given = {name: inputs[name] for name in PARAMETERS if name in inputs}
        if "tau_m" in inputs:
            given["leak"] = 1 / time_constant(inputs["tau_m"])
        if "v_rest" in inputs:
            given |= {name: given[name] - inputs["v_rest"] for name in ("v_threshold", "v_reset")}
        neuron, point = LIF(**given), (inputs["mu"], inputs["sigma"])
        if self.reading.membrane:
            mu, sigma, tau_m = np.broadcast_arrays(*point, inputs["tau_m"])
            point = membrane_to_current(mu, sigma, tau_m)
        found: dict[str, Any] = {}
        for function in self.functions:
            values = evaluate(function, point, neuron, self.table)
            found.update(zip(OUTPUTS[function], values, strict=True))
        for name in found if self.reading.membrane else ():
            if "_d" in name:
                found[name] /= inputs["tau_m"] ** (1 if name.endswith("mu") else 0.5)
        return found

    def _rows(self, columns: Mapping[str, Any], rows: Sequence[int]) -> dict[str, Any]:
        """As a call, with errors that name the row."""
        try:
            return self({**self.reading.flags, **columns})
        except ValueError:
            for k, row in enumerate(rows):
                try:
                    self({**self.reading.flags, **{n: c[k] for n, c in columns.items()}})
                except ValueError as error:
                    name = str(error).split()[0]
                    where = f"row {row}, column {name}" if name in columns else f"row {row}"
                    raise ValueError(f"{where}: {error}") from None
            raise

    def with_results(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Append the outputs as columns. A row that lacks an input gets NaN."""
        incomplete, noted = 0, False
        for k, chunk in enumerate(chunks):
            pairs = zip(chunk.inputs, chunk.columns, strict=True)
            columns = {name: np.asarray(column) for name, column in pairs if name}
            if k == 0:
                self.check({**self.reading.flags, **columns})
            noted = noted or self.has_absolute_threshold({**self.reading.flags, **columns})
            whole = np.asarray(~np.isnan(list(columns.values())).any(axis=0))
            if whole.all():
                found = self._rows(columns, chunk.rows)
            else:
                incomplete += int(np.count_nonzero(~whole))
                rows = np.asarray(chunk.rows)[whole].tolist()
                found = self._rows({name: c[whole] for name, c in columns.items()}, rows)
                for name, values in found.items():
                    found[name] = np.full(len(whole), np.nan)
                    found[name][whole] = values
            kept = [f"input_{name}" if name in found else name for name in chunk.names]
            yield chunk._replace(names=[*kept, *found], columns=[*chunk.columns, *found.values()])
        if incomplete:
            rows_lack = "1 row lacks" if incomplete == 1 else f"{incomplete:,} rows lack"
            self.reading.note(f"{rows_lack} an input value, for which the results are NaN")
