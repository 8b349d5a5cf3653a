"""Read what brings spikes to a group: the pathways of `Synapses`, and `PoissonInput`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from brian2 import PoissonGroup, SpikeGeneratorGroup, Subgroup

from lifmoments._readers.brian.groups import Cells
from lifmoments._readers.brian.scope import MS_PER_SECOND, Changes, Scope, UnreadableError
from lifmoments._readers.record import PRIVATE, Connections, Trains, note_of_ended_stimulus
from lifmoments._readers.remarks import Remarks
from lifmoments._readers.wiring import note_shared_spikes
from lifmoments._support.types import Floats, Integers
from lifmoments._support.warnings import InputWarning


def whole(group: Any) -> Any:
    """The group that a subgroup is a slice of."""
    return group.source if isinstance(group, Subgroup) else group


def _steps(scope: Scope, code: str, cells: Cells) -> dict[Any, Floats]:
    """What this code adds to each variable that acts on the target's potential."""
    target = cells.equations.scope.group.variables
    variables = {id(target[x.name]): x for x in cells.equations.terms}
    steps = {}
    for own, value in scope.after(code).items():
        is_of_target = scope.group.variables.indices[own.name] != "_presynaptic_idx"
        if is_of_target and id(scope.variable(own.name)) in variables:
            step = sympy.expand(value - own)
            if own in step.free_symbols:
                raise UnreadableError(
                    f"{scope.group.name} sets {own} to {value}. We take a spike that adds a "
                    "constant or a weight"
                )
            steps[variables[id(scope.variable(own.name))]] = scope.values(step)
    return steps


def _chances(name: str, rates: Floats, step: float) -> Floats:
    if np.any(rates * step > 1):
        raise UnreadableError(
            f"{name} can fire only once in a time step, and its rate is higher. Use more sources "
            "at a lower rate"
        )
    return rates * step


@dataclass
class Inputs:
    """Collects the synapses of a model. A group is known by its name."""

    numbers: Mapping[str, Integers]  # for each group with neurons in a row, as `Cells.numbers`
    cells: Mapping[str, Cells]  # for those of these groups that could be read
    namespace: Mapping[str, Any]
    changes: Changes
    remarks: Remarks
    connections: list[Connections] = field(default_factory=list)
    trains: list[Trains] = field(default_factory=list)
    _first_trains: dict[str, int] = field(default_factory=dict)
    _train_count: int = 0

    def _scope(self, group: Any) -> Scope:
        return Scope(group, self.namespace, self.changes)

    def add_poisson_input(self, source: Any) -> None:
        group = source.group
        if (cells := self.cells.get(whole(group).name)) is None:
            return
        targets, scope = np.arange(group.start, group.stop), self._scope(group)
        if isinstance(source.weight, str):
            steps = _steps(scope, f"{source.target_var} += {source.weight}", cells)
        else:
            driven = (x for x in cells.equations.terms if x.name == source.target_var)
            steps = {variable: np.full(len(targets), float(source.weight)) for variable in driven}
        is_read = cells.numbers[targets] >= 0
        targets, steps = targets[is_read], {x: y[is_read] for x, y in steps.items()}
        rates = np.full(len(targets), float(source.rate))
        chances = _chances(source.name, rates, float(source.clock.dt_))
        trains, total = np.full(len(targets), PRIVATE), source.N * rates / MS_PER_SECOND
        self._add_trains(cells, targets, steps, trains, total, chances)

    def _add_trains(
        self,
        cells: Cells,
        targets: Integers,
        steps: dict[Any, Floats],
        trains: Integers,
        rates: Floats,
        chances: Floats,
    ) -> None:
        paths = cells.paths(steps, targets)
        if len(paths) > 1:
            note_shared_spikes(self.remarks)
        for name, path, weights in paths:
            receptors = np.full(len(targets), cells.receptor_number(name, path))
            self.trains.append(
                Trains(cells.numbers[targets], trains, receptors, weights, rates, chances)
            )

    def _add_poisson_group(
        self,
        group: Any,
        sources: Integers,
        cells: Cells,
        targets: Integers,
        steps: dict[Any, Floats],
    ) -> None:
        scope = self._scope(group)
        rates = np.maximum(scope.values(scope.expression("rates")), 0)[sources]
        if group.name not in self._first_trains:
            self._first_trains[group.name] = self._train_count
            self._train_count += len(group)
        chances = _chances(group.name, rates, float(group.clock.dt_))
        trains = self._first_trains[group.name] + sources
        self._add_trains(cells, targets, steps, trains, rates / MS_PER_SECOND, chances)

    def _is_left_out(self, source: Any, sources: Integers) -> bool:
        """Whether a pathway's source is silent in the end. Raise if it is no source of ours."""
        if not source.active:
            self.remarks.note(InputWarning, f"{source.name} is not active, and is left out")
            return True
        if isinstance(source, SpikeGeneratorGroup):
            if source.variables["period"].get_value().any():
                raise UnreadableError(f"{source.name} repeats fixed spikes. Use a PoissonGroup")
            self.remarks.note(InputWarning, note_of_ended_stimulus(source.name))
            return True
        is_inside = source.name in self.numbers and np.all(self.numbers[source.name][sources] >= 0)
        if not (is_inside or isinstance(source, PoissonGroup)):
            raise UnreadableError(
                f"input comes from neurons of {source.name} outside the given populations. Add "
                "them as a population, or put a PoissonGroup in their place"
            )
        return False

    def add_pathway(self, pathway: Any) -> None:
        synapses = pathway.synapses
        source, target = whole(synapses.source), whole(synapses.target)
        if target.name not in self.numbers or len(synapses) == 0:
            return
        # These count in the whole groups, even for synapses between subgroups.
        sources = synapses.variables["_synaptic_pre"].get_value()
        targets = synapses.variables["_synaptic_post"].get_value()
        is_read = self.numbers[target.name][targets] >= 0
        sources, targets = sources[is_read], targets[is_read]
        is_left_out = True
        with self.remarks.catching(UnreadableError):
            is_left_out = not is_read.any() or self._is_left_out(source, sources)
        if (cells := self.cells.get(target.name)) is None or not is_read.any():
            return
        steps = _steps(self._scope(synapses), pathway.code, cells)
        steps = {variable: sizes[is_read] for variable, sizes in steps.items()}
        if is_left_out:
            return
        if isinstance(source, PoissonGroup):
            self._add_poisson_group(source, sources, cells, targets, steps)
            return

        step = float(pathway.clock.dt_)
        delays = np.broadcast_to(pathway.variables["delay"].get_value(), len(synapses))[is_read]
        delays = MS_PER_SECOND * step * np.round(delays / step)
        ends = cells.numbers[targets], self.numbers[source.name][sources]
        for name, path, weights in cells.paths(steps, targets):
            receptors = np.full(len(targets), cells.receptor_number(name, path))
            labels = np.full(len(targets), len(self.connections))
            self.connections.append(Connections(*ends, receptors, weights, delays, labels))
