"""`Network.solve` on batches of arrays, and its gradients, for the frameworks' adapters."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TypeAlias

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import ApproximationWarning, silenced, warn
from lifmoments._synapses import SpikeInput, Synapse, listed
from lifmoments._theory.network.states.gradients import of_rates
from lifmoments._theory.network.states.relaxation import ConvergenceError
from lifmoments.fastpath.neuron import PARAMETERS, Filtering, doubts_of_filter, rebuilt
from lifmoments.network._network import Network, description_of

# In the order in which the adapters pass them. Each has all its own axes, after any of a batch.
ARGUMENTS = ("weights", "in_degrees", "mu_ext", "cov_ext", *PARAMETERS)

Shape: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Setting:
    """What has no gradient. PyTorch's operators take it as text."""

    filtering: Filtering
    has_matrix: bool  # whether cov_ext is one
    tol: float
    max_iterations: int
    synapses: Sequence[Synapse] | None
    external: Sequence[SpikeInput] | None

    @classmethod
    def of(
        cls,
        shapes: Mapping[str, Shape],
        filtering: Filtering,
        tol: float,
        max_iterations: int,
        synapses: Synapse | Iterable[Synapse] | None,
        external: SpikeInput | Iterable[SpikeInput] | None,
    ) -> Setting:
        kinds = None if synapses is None else listed("synapses", synapses, Synapse)
        inputs = None if external is None else listed("external", external, SpikeInput)
        has_matrix = _is_matrix(shapes["weights"], shapes["mu_ext"], shapes["cov_ext"])
        return cls(filtering, has_matrix, tol, max_iterations, kinds, inputs)

    def as_text(self) -> str:
        return json.dumps(asdict(self), default=np.ndarray.tolist)

    @classmethod
    def from_text(cls, text: str) -> Setting:
        found = json.loads(text)
        with silenced():
            if found["synapses"]:
                found["synapses"] = [Synapse(**x) for x in found["synapses"]]
            for k, x in enumerate(found["external"] or ()):
                found["external"][k] = SpikeInput(x["rate"], x["weight"], Synapse(**x["synapse"]))
        return cls(**found)

    def own_axes(self, name: str) -> int:
        is_matrix = name in ("weights", "in_degrees") or (name == "cov_ext" and self.has_matrix)
        return 2 if is_matrix else 1


def _is_matrix(weights: Shape, mu_ext: Shape, cov_ext: Shape) -> bool:
    """Whether cov_ext is a covariance matrix, and no batch of variances."""
    if len(weights) < 2 or weights[-1] != weights[-2]:
        raise ValueError(f"weights must be a square matrix, got shape {weights}")
    fits_a_batch = len(cov_ext) <= len(mu_ext) and mu_ext[-2:-1] == weights[-1:]
    return cov_ext[-2:] == weights[-2:] and not fits_a_batch


def full_shapes(setting: Setting, shapes: Mapping[str, Shape]) -> tuple[dict[str, Shape], Shape]:
    """Each argument's shape with all its own axes, and that of the rates."""
    size, full, batches = shapes["weights"][-1], {}, {}
    for name, shape in shapes.items():
        axes = setting.own_axes(name)
        is_valid = (
            shape[-1:] in ((), (1,), (size,)) if axes == 1 else shape[-2:] in ((), (size, size))
        )
        if not is_valid:
            raise ValueError(
                f"{name} must be a scalar or end in the shape {(size,) * axes}, got shape {shape}"
            )
        batches[name] = shape[:-axes]
        full[name] = batches[name] + (size,) * axes
    try:
        return full, (*np.broadcast_shapes(*batches.values()), size)
    except ValueError:
        named = {name: batch for name, batch in batches.items() if batch}
        raise ValueError(f"the batches do not broadcast: {named}") from None


def _members(
    setting: Setting, arguments: Sequence[Array], batch: Shape
) -> Iterator[tuple[Shape, dict[str, Floats]]]:
    spread = {
        name: np.broadcast_to(x, batch + x.shape[-setting.own_axes(name) :])
        for name, x in zip(ARGUMENTS, arguments, strict=True)
    }
    for index in np.ndindex(batch):
        yield index, {name: np.asarray(x[index], np.float64) for name, x in spread.items()}


def _shared(values: Floats) -> Floats:
    """One number where all are the same, which is faster."""
    first = values.flat[0]
    return np.asarray(first) if np.all(values == first) else values


def _network(setting: Setting, given: Mapping[str, Floats]) -> Network:
    parameters = {name: _shared(given[name]) for name in PARAMETERS}
    neuron = rebuilt(**parameters, filtering=setting.filtering)
    for doubt in doubts_of_filter(neuron):  # the parameters may have come by keyword
        warn(ApproximationWarning, doubt)
    return Network(
        given["weights"],
        given["mu_ext"],
        given["cov_ext"],
        neuron,
        _shared(given["in_degrees"]),
        synapses=setting.synapses,
        external=setting.external,
    )


def rates(setting: Setting, arguments: Sequence[Array], initial: Array) -> Floats:
    """`initial` has the result's shape."""
    found = np.empty(initial.shape)
    for index, given in _members(setting, arguments, initial.shape[:-1]):
        network = _network(setting, given)
        try:
            point = network.solve(
                initial[index], tol=setting.tol, max_iterations=setting.max_iterations
            )
        except ConvergenceError as error:
            where = f"at {list(index)} of the batch, " if index else ""
            raise ConvergenceError(f"{where}{error}", error.state) from None
        found[index] = point.mean
    return found


def gradients(
    setting: Setting,
    arguments: Sequence[Array],
    found: Array,
    gradient: Array,
    wanted: Sequence[str],
) -> list[Floats]:
    """By each of the `wanted` arguments, in its shape, from a gradient by the rates."""
    totals = {name: np.zeros(arguments[ARGUMENTS.index(name)].shape) for name in wanted}
    for index, given in _members(setting, arguments, found.shape[:-1]):
        state, by_rates = (np.asarray(x[index], np.float64) for x in (found, gradient))
        with silenced(), np.errstate(invalid="ignore"):
            network = description_of(_network(setting, given))
            by_argument = of_rates(network, given, state, by_rates, wanted)
        for name, total in totals.items():
            # An argument that the batch shares gets the sum.
            batch: Shape = total.shape[: -setting.own_axes(name)]
            own = tuple(k % n for k, n in zip(index[len(index) - len(batch) :], batch, strict=True))
            total[own] += by_argument[name]
    return list(totals.values())
