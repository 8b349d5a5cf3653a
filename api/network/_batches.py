"""`Network.solve` on batches of arrays, and its gradients, for the frameworks' adapters."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TypeAlias

import numpy as np

from lifmoments._intake.arguments import Signature
from lifmoments._support.errors import ConvergenceError
from lifmoments._support.types import Array, Floats
from lifmoments._support.warnings import ApproximationWarning, InputWarning, silenced, warn
from lifmoments._synapses import SpikeInput, Synapse, listed
from lifmoments._theory.network.states.gradients import of_rates
from lifmoments.fastpath.neuron import PARAMETERS, Filtering, doubts_of_filter, rebuilt
from lifmoments.network import _wiring
from lifmoments.network._network import METHODS, Network, description_of

# In the order in which the adapters pass them. Each has all its own axes, after any of a batch.
ARGUMENTS = ("weights", "in_degrees", "mu_ext", "cov_ext", *PARAMETERS)
# A covariance that was computed in float32 may differ from its transpose by this share.
_ASYMMETRY = 1e-4

Shape: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class SolverOptions:
    """What has no gradient. PyTorch's operators take it as text.

    Exported programs store that text, so a field keeps its name, and a new one has a default.
    """

    filtering: Filtering
    has_matrix: bool  # whether cov_ext is one
    tol: float
    max_iterations: int
    synapses: Sequence[Synapse] | None
    external: Sequence[SpikeInput] | None

    @classmethod
    def of(
        cls,
        filtering: Filtering,
        has_matrix: bool,
        tol: float,
        max_iterations: int,
        synapses: Synapse | Iterable[Synapse] | None,
        external: SpikeInput | Iterable[SpikeInput] | None,
    ) -> SolverOptions:
        kinds = None if synapses is None else listed("synapses", synapses, Synapse)
        inputs = None if external is None else listed("external", external, SpikeInput)
        return cls(filtering, has_matrix, tol, max_iterations, kinds, inputs)

    def as_text(self) -> str:
        return json.dumps(asdict(self), default=np.ndarray.tolist)

    @classmethod
    def from_text(cls, text: str) -> SolverOptions:
        fields = json.loads(text)
        with silenced():
            if fields["synapses"]:
                fields["synapses"] = [Synapse(**x) for x in fields["synapses"]]
            for k, x in enumerate(fields["external"] or ()):
                fields["external"][k] = SpikeInput(x["rate"], x["weight"], Synapse(**x["synapse"]))
        return cls(**fields)


def signature_for(synapses: Iterable[Synapse] | None) -> Signature:
    """The dimensions and axes of the adapters' arguments, which are those of `Network`."""
    declared = _wiring.signature_for(synapses or ()).arguments
    return Signature(**declared, initial=METHODS.arguments["initial"])


def own_axes(name: str, has_matrix: bool) -> int:
    """How many of an argument's last axes are not those of a batch."""
    is_matrix = name in ("weights", "in_degrees") or (name == "cov_ext" and has_matrix)
    return 2 if is_matrix else 1


# torch.compile and torch.export trace the next three functions, with symbols for lengths. So these
# use no NumPy, and compare the length of a batch with n only where the result depends on it.


def is_covariance(shapes: Mapping[str, Shape]) -> bool:
    """Whether cov_ext is read as a covariance matrix, and not as a batch of variances."""
    weights, mu_ext, cov_ext = shapes["weights"], shapes["mu_ext"], shapes["cov_ext"]
    if len(weights) < 2 or weights[-1] != weights[-2]:
        raise ValueError(f"weights must be a square matrix, got shape {weights}")
    if len(cov_ext) < 2 or (len(cov_ext) <= len(mu_ext) and cov_ext[-2] == mu_ext[-2]):
        return False
    if cov_ext[-1] != weights[-1] or cov_ext[-2] != weights[-1]:  # noqa: SIM103  (no symbol is returned)
        return False
    return True


def _common_batch(batches: Mapping[str, Shape]) -> Shape:
    """The shape that all of them broadcast to."""
    common = [1] * max(len(batch) for batch in batches.values())
    for batch in batches.values():
        for axis in range(-len(batch), 0):
            if common[axis] == 1:
                common[axis] = batch[axis]
            elif batch[axis] != common[axis] and batch[axis] != 1:
                named = {name: batch for name, batch in batches.items() if batch}
                raise ValueError(f"the batches do not broadcast: {named}")
    return tuple(common)


def full_shapes(shapes: Mapping[str, Shape], has_matrix: bool) -> tuple[dict[str, Shape], Shape]:
    """Each argument's shape with all its own axes, and that of the rates."""
    size, full, batches = shapes["weights"][-1], {}, {}
    for name, shape in shapes.items():
        axes = own_axes(name, has_matrix)
        if not shape:
            is_valid = True
        elif axes == 1:
            is_valid = shape[-1] == size or shape[-1] == 1
        else:
            is_valid = len(shape) >= 2 and shape[-2] == size and shape[-1] == size
        if not is_valid:
            raise ValueError(
                f"{name} must be a scalar or end in the shape {(size,) * axes}, got shape {shape}"
            )
        batches[name] = shape[:-axes]
        full[name] = batches[name] + (size,) * axes
    return full, (*_common_batch(batches), size)


def _warn_of_two_readings(cov_ext: Array, has_matrix: bool, result: Shape) -> None:
    """Warn where cov_ext could be a covariance or a batch of variances, and these would differ.

    This runs with the solver, and not while a compiler traces the call.
    """
    square = (result[-1],) * 2
    if cov_ext.ndim > len(result) or cov_ext.shape[-2:] != square or result[-2:] != square:
        return
    if np.all(cov_ext == np.diagonal(cov_ext, 0, -2, -1)[..., None, :]):
        return
    if has_matrix:
        reading = "as one covariance matrix, but it could be the variances of each member"
    elif np.allclose(cov_ext, cov_ext.swapaxes(-2, -1), rtol=_ASYMMETRY, atol=0):
        reading = "as the variances of each member, but it could be one covariance matrix"
    else:
        return
    warn(
        InputWarning,
        f"the batch has as many members as there are neurons. cov_ext is read {reading}. To say "
        "which, give it one more axis than the rates have: cov[None] for a covariance, or "
        "variances[..., None] * eye(n) for variances",
    )


def _members(
    options: SolverOptions, arguments: Sequence[Array], batch: Shape
) -> Iterator[tuple[Shape, dict[str, Floats]]]:
    spread = {
        name: np.broadcast_to(x, batch + x.shape[-own_axes(name, options.has_matrix) :])
        for name, x in zip(ARGUMENTS, arguments, strict=True)
    }
    for index in np.ndindex(batch):
        yield index, {name: np.asarray(x[index], np.float64) for name, x in spread.items()}


def _shared(values: Floats) -> Floats:
    """One number where all are the same, which is faster."""
    first = values.flat[0]
    return np.asarray(first) if np.all(values == first) else values


def _network(options: SolverOptions, given: Mapping[str, Floats]) -> Network:
    parameters = {name: _shared(given[name]) for name in PARAMETERS}
    neuron = rebuilt(**parameters, filtering=options.filtering)
    for message in doubts_of_filter(neuron):  # the parameters may have come by keyword
        warn(ApproximationWarning, message)
    return Network(
        given["weights"],
        given["mu_ext"],
        given["cov_ext"],
        neuron,
        _shared(given["in_degrees"]),
        synapses=options.synapses,
        external=options.external,
    )


def rates(options: SolverOptions, arguments: Sequence[Array], initial: Array) -> Floats:
    """`initial` has the result's shape."""
    _warn_of_two_readings(arguments[ARGUMENTS.index("cov_ext")], options.has_matrix, initial.shape)
    means = np.empty(initial.shape)
    for index, given in _members(options, arguments, initial.shape[:-1]):
        network = _network(options, given)
        try:
            point = network.solve(
                initial[index], tol=options.tol, max_iterations=options.max_iterations
            )
        except ConvergenceError as error:
            where = f"at {list(index)} of the batch, " if index else ""
            raise ConvergenceError(f"{where}{error}", error.state) from None
        means[index] = point.mean
    return means


def gradients(
    options: SolverOptions,
    arguments: Sequence[Array],
    means: Array,
    gradient: Array,
    wanted: Sequence[str],
) -> list[Floats]:
    """By each of the `wanted` arguments, in its shape, from a gradient by the rates, `means`."""
    totals = {name: np.zeros(arguments[ARGUMENTS.index(name)].shape) for name in wanted}
    for index, given in _members(options, arguments, means.shape[:-1]):
        state, by_rates = (np.asarray(x[index], np.float64) for x in (means, gradient))
        with silenced(), np.errstate(invalid="ignore"):
            network = description_of(_network(options, given))
            by_argument = of_rates(network, state, by_rates, wanted)
        if given["cov_ext"].ndim == 2:  # only the diagonal of a covariance acts on the rates
            by_argument["cov_ext"] = np.diag(by_argument["cov_ext"])
        for name, total in totals.items():
            # An argument that the batch shares gets the sum.
            batch: Shape = total.shape[: -own_axes(name, options.has_matrix)]
            own = tuple(k % n for k, n in zip(index[len(index) - len(batch) :], batch, strict=True))
            total[own] += by_argument[name]
    return list(totals.values())
