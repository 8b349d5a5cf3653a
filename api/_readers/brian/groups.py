"""Read a `NeuronGroup`: its threshold, its reset, its refractory period and its equations."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from brian2 import volt
from brian2.parsing.expressions import is_boolean_expression
from brian2.utils.stringtools import get_identifiers

from lifmoments._readers.brian.equations import (
    Equations,
    Filter,
    linear_terms,
    noise_variables,
    read_equations,
    state_variables,
)
from lifmoments._readers.brian.scope import MS_PER_SECOND, Scope, UnreadableError, symbol
from lifmoments._readers.record import Noise, Reading, Receptor
from lifmoments._readers.remarks import Remarks
from lifmoments._support.types import Floats, Integers
from lifmoments._support.warnings import ApproximationWarning

_MV_PER_VOLT = 1000.0
# Brian's methods that are not exact change a synapse's charge or variance by up to dt / (2 tau).
# This share of the shortest time constant makes that 5%.
_COARSE_STEP = 0.1


@dataclass
class Cells:
    """A group that has been read, into which synapses can be followed."""

    equations: Equations
    numbers: Integers  # of each of the group's neurons in the record, or -1
    reading: Reading
    _receptors: dict[str, int] = field(default_factory=dict)

    @property
    def scale(self) -> float:
        """Our unit of potential is mV, or the model's own if that is not the volt."""
        potential = self.equations.scope.variable(self.equations.potential.name)
        return _MV_PER_VOLT if potential.dim == volt.dim else 1.0

    @property
    def neurons(self) -> Integers:
        return self.numbers[self.numbers >= 0]

    def own(self, values: Floats) -> Floats:
        """The values of those of the group's neurons that are in a row."""
        return values[self.numbers >= 0]

    def receptor(self, name: str, path: Filter) -> Receptor:
        charge, decay, rise = map(self.own, (path.charge, path.decay, path.rise))
        if path.reversal is None:
            return Receptor(name, self.neurons, self.scale * charge, decay, rise, None)
        reversal = self.scale * self.own(path.reversal)
        return Receptor(name, self.neurons, charge, decay, rise, reversal)

    def receptor_number(self, name: str, path: Filter) -> int:
        if name not in self._receptors:
            self._receptors[name] = len(self.reading.receptors)
            self.reading.receptors.append(self.receptor(name, path))
        return self._receptors[name]

    def paths(
        self, steps: dict[Any, Floats], targets: Integers
    ) -> list[tuple[str, Filter, Floats]]:
        """The name, the filter and the weights of each input that these steps cause.

        `steps` has what one spike adds to each variable, for each of the `targets` in the group.
        """
        paths = []
        for variable, sizes in steps.items():
            for number, path in enumerate(self.equations.filters(variable)):
                name = f"{variable} of {self.equations.scope.group.name}"
                paths.append((f"{name}, path {number + 1}" if number else name, path, sizes))
        if len(paths) == 2:
            paths = _as_difference(paths, targets)
        for name, path, sizes in paths:
            if path.reversal is not None and np.any(path.charge[targets] * sizes < 0):
                raise UnreadableError(
                    f"spikes make the conductance {name} negative. Let it inhibit by its reversal "
                    "potential"
                )
        return paths


def _as_difference(
    paths: list[tuple[str, Filter, Floats]], targets: Integers
) -> list[tuple[str, Filter, Floats]]:
    """Two exponentials that cancel at their start are one synapse with a rise time."""
    (name, first, sizes), (other_name, second, other_sizes) = paths
    if first.reversal is None or second.reversal is None:
        are_alike = first.reversal is second.reversal
    else:
        are_alike = np.allclose(first.reversal, second.reversal, rtol=1e-9, atol=0)
    times = np.array([first.decay, second.decay])
    if not are_alike or not times.all() or first.rise.any() or second.rise.any():
        return paths
    starts = [(x.charge / x.decay)[targets] for x in (first, second)]
    if not np.allclose(starts[0] * sizes, -starts[1] * other_sizes, rtol=1e-9, atol=0):
        return paths
    charge = first.charge * (1 - second.decay / first.decay)
    joined = Filter(charge, times.max(axis=0), times.min(axis=0), first.reversal)
    return [(f"{name} with {other_name}", joined, sizes)]


def _threshold(scope: Scope) -> tuple[Any, Floats]:
    """The variable that is the potential, and its threshold."""
    group, states = scope.group, state_variables(scope.group)
    if "spike" not in group.events:
        raise UnreadableError(f"{group.name} has no threshold. Give it one, such as 'v > V_th'")
    code = group.events["spike"]
    scope.check_units(f"_is_above = {code}")
    condition = scope.expression(code, {symbol("not_refractory"): sympy.true})
    problem = UnreadableError(
        f"the threshold {code!r} of {group.name} is not one variable that rises above a constant. "
        "Use one such as 'v > V_th'; adaptation may be a current or a conductance"
    )
    if not hasattr(condition, "gts"):  # which is the greater side of an inequality
        raise problem
    terms = linear_terms(scope, condition.gts - condition.lts, states)
    offset = terms.pop(sympy.Integer(1), 0.0)
    if len(terms) != 1:
        raise problem
    ((potential, slope),) = terms.items()
    if potential not in states or np.any(slope <= 0):
        raise problem
    return potential, -offset / slope


def _refractory(scope: Scope) -> Floats:
    group, given = scope.group, scope.group._refractory
    if not isinstance(given, str):
        return np.full(len(group), MS_PER_SECOND * float(given))
    variables = {name: scope.variable(name) for name in get_identifiers(given)}
    if is_boolean_expression(given, variables):
        raise UnreadableError(
            f"{group.name} is refractory while {given!r} holds. Give it a fixed refractory time"
        )
    scope.check_units(f"_sum = dt + ({given})")
    return MS_PER_SECOND * scope.values(scope.expression(given))


def _refuse_flags(cells: Cells, refractory: Floats, remarks: Remarks) -> None:
    equations, group = cells.equations, cells.equations.scope.group
    for variable in equations.terms if cells.own(refractory).any() else ():
        is_held = "unless refractory" in group.user_equations[variable.name].flags
        if variable == equations.potential and not is_held:
            remarks.refuse(
                f"{variable} of {group.name} goes on integrating while refractory. Add the flag "
                "(unless refractory) to its equation"
            )
        elif variable != equations.potential and is_held:
            remarks.refuse(
                f"the input {variable} of {group.name} is held while refractory. Keep the flag "
                "(unless refractory) for the potential alone"
            )


def _reset(cells: Cells) -> Floats:
    """Return the reset, and record the adaptations that the same statements cause."""
    equations, scope = cells.equations, cells.equations.scope
    group, states = scope.group, state_variables(scope.group)
    code = group.event_codes.get("spike", "")
    is_run = "spike" in group.resetter and group.resetter["spike"].active
    after = scope.after(code) if is_run else {}
    reset = after.get(equations.potential, equations.potential)
    if reset.free_symbols & states:
        raise UnreadableError(
            f"the reset {code!r} of {group.name} does not set {equations.potential} to a constant. "
            "Use one such as 'v = V_reset'"
        )
    steps = {x: sympy.expand(after[x] - x) for x in equations.inputs if x in after}
    for variable, step in steps.items():
        if step.free_symbols & states:
            raise UnreadableError(
                f"the reset of {group.name} sets {variable} to {after[variable]}. We take a reset "
                "that adds a constant to it"
            )
    sizes = {variable: scope.values(step) for variable, step in steps.items()}
    for name, path, size in cells.paths(sizes, np.arange(len(group))):
        adaptation = cells.receptor(name, path._replace(charge=path.charge * size))
        if adaptation.charge.any():
            cells.reading.adaptations.append(adaptation)
    return scope.values(reset)


def _steady_terms(equations: Equations) -> tuple[Floats, Floats]:
    """The leak, and the current at the potential 0, with the resting values of all inputs."""
    leak = -equations.factor(equations.potential, equations.potential)
    current = equations.factor(equations.potential)
    for variable in equations.inputs:
        inflow = equations.factor(variable)
        for path in equations.filters(variable) if inflow.any() else ():
            if path.reversal is None:
                current = current + inflow * path.charge
            else:
                leak = leak + inflow * path.charge
                current = current + inflow * path.charge * path.reversal
    if np.any(leak <= 0):
        raise UnreadableError(
            f"{equations.potential} of {equations.scope.group.name} has no leak. Give it a term "
            "such as -v / tau"
        )
    return leak, current


def _noises(cells: Cells) -> list[Noise]:
    equations, name, noises = cells.equations, cells.equations.scope.group.name, []
    for xi in sorted(noise_variables(equations.scope.group), key=str):
        driven = [variable for variable, terms in equations.terms.items() if xi in terms]
        if not driven:
            continue
        path, *others = (path for variable in driven for path in equations.filters(variable))
        if others or path.reversal is not None or path.rise.any():
            raise UnreadableError(
                f"the noise {xi} of {name} is a conductance, or passes more than one filter. We "
                "take noise in the potential or in one current, and PoissonInput"
            )
        amplitude = cells.scale * path.charge * equations.factor(driven[0], xi)
        variance = cells.own(amplitude**2 / MS_PER_SECOND)
        noises.append(Noise(cells.neurons, variance, cells.own(path.decay)))
    return noises


def _note_method(cells: Cells, step: float, remarks: Remarks) -> None:
    equations, group = cells.equations, cells.equations.scope.group
    is_linear = all(x.is_Atom for terms in equations.terms.values() for x in terms)
    method = group.method_choice
    first_choice = method if isinstance(method, str) or callable(method) else method[0]
    if first_choice in ("exact", "linear") and is_linear and not noise_variables(group):
        return
    if first_choice in ("rk2", "rk4") or str(first_choice).startswith("gsl"):
        return
    fastest = max(np.abs(cells.own(equations.factor(x, x))).max() for x in equations.terms)
    if step * fastest / MS_PER_SECOND > _COARSE_STEP * (1 + 1e-9):
        remarks.note(
            ApproximationWarning,
            f"the time step of {group.name} is more than a tenth of a time constant, and its "
            "method is of first order. That may change Brian's own rates by several per cent",
        )


def _fill_parameters(cells: Cells, threshold: Floats, remarks: Remarks) -> None:
    scope, own, neurons = cells.equations.scope, cells.neurons, cells.reading.neurons
    refractory = reset = steady = None
    with remarks.catching(UnreadableError):
        refractory = _refractory(scope)
        _refuse_flags(cells, refractory, remarks)
    with remarks.catching(UnreadableError):
        reset = _reset(cells)
    with remarks.catching(UnreadableError):
        steady = _steady_terms(cells.equations) if cells.equations.is_complete else None
    with remarks.catching(UnreadableError):
        cells.reading.noises += _noises(cells)
    if refractory is None or reset is None or steady is None:
        return

    (leak, current), step = steady, MS_PER_SECOND * float(scope.group.clock.dt_)
    neurons.leak[own] = cells.own(leak) / MS_PER_SECOND
    # The equations do not tell rest from a constant current, so potentials count from the reset.
    neurons.rest[own] = neurons.reset[own] = cells.scale * cells.own(reset)
    neurons.current[own] = cells.scale * cells.own(current - leak * reset) / MS_PER_SECOND
    neurons.threshold[own] = cells.scale * cells.own(threshold)
    neurons.refractory[own], neurons.step[own] = cells.own(refractory), step
    # Brian sees a crossing at the end of a step, and counts whole steps from that step's start.
    held = np.maximum(np.floor(refractory / step + 1e-3) - 1, 0) * step
    neurons.lag[own] = cells.own(step / 2 + held - refractory)
    neurons.spared[own] = -step / 2  # a jump decays for a whole step before the threshold sees it
    _note_method(cells, step, remarks)


def read_group(scope: Scope, numbers: Integers, reading: Reading, remarks: Remarks) -> Cells:
    """Fill in those of the group's neurons that are in a row."""
    group = scope.group
    if not (group.active and group.state_updater.active):
        raise UnreadableError(f"{group.name} is not active. Set active=True, or leave it out")
    potential, threshold = _threshold(scope)
    if not group.thresholder["spike"].active:
        remarks.refuse(f"the threshold of {group.name} is not active. Set active=True")
    cells = Cells(read_equations(scope, potential, remarks), numbers, reading)
    _fill_parameters(cells, threshold, remarks)
    return cells
