"""From `synapses` and `external`, as a user gives them, to a network's equations."""

from collections.abc import Iterable, Sequence

import numpy as np

import lifmoments._synapses as checks
from lifmoments._intake.labels import Labels
from lifmoments._support.types import Booleans, Floats
from lifmoments._synapses import SpikeInput, Synapse
from lifmoments._theory.network.inputs.synaptic import SynapticEquations
from lifmoments._theory.network.states.equations import RateEquations
from lifmoments._theory.neuron.effective import Channels, moment_sums
from lifmoments._theory.numerics.matrices import Matrix, by_column, by_row, entries

# The slopes of the effective input cost the square of this, for each neuron.
MOST_KINDS = 100


class Wiring:
    """The distinct kinds of synapse, that of each source, and the external inputs."""

    def __init__(
        self,
        synapses: Synapse | Iterable[Synapse] | None,
        external: SpikeInput | Iterable[SpikeInput] | None,
        size: int,
    ) -> None:
        given = checks.listed("synapses", Synapse() if synapses is None else synapses, Synapse)
        if len(given) not in (1, size):
            raise ValueError(
                f"synapses must hold one Synapse for each of the {size} sources, or one for all; "
                f"got {len(given)}"
            )
        # A large network repeats a few objects, which need to be compared only once.
        objects = {id(kind): kind for kind in given}
        self.kinds = list(dict.fromkeys(objects.values()))
        if len(self.kinds) > MOST_KINDS:
            raise ValueError(
                f"a network may have {MOST_KINDS} different synapses, got {len(self.kinds)}"
            )
        numbers = {key: self.kinds.index(kind) for key, kind in objects.items()}
        self.kind_of_source = np.broadcast_to([numbers[id(kind)] for kind in given], size)
        self.external = checks.listed("external", [] if external is None else external, SpikeInput)
        for name, item in self._named().items():
            if checks.shape_of(item) not in ((), (1,), (size,)):
                raise ValueError(
                    f"the numbers of {name} must be scalars, or have shape ({size},) with a value "
                    f"for each target; got shape {checks.shape_of(item)}"
                )

    def _named(self) -> dict[str, Synapse | SpikeInput]:
        firsts = np.unique(self.kind_of_source, return_index=True)[1]
        return {
            **{f"synapses[{k}]": kind for k, kind in zip(firsts, self.kinds, strict=True)},
            **{f"external[{k}]": x for k, x in enumerate(self.external)},
        }

    def labels(self) -> dict[str, Labels]:
        return {name: checks.labels_of_item(item) for name, item in self._named().items()}

    def conducts(self, weights: Matrix) -> Booleans:
        """For each of the weights' entries."""
        of_kind = np.array([kind.reversal is not None for kind in self.kinds])
        return np.broadcast_to(
            by_column(of_kind[self.kind_of_source], weights), entries(weights).shape
        )

    def equations(self, plain: RateEquations, jumps: Floats) -> SynapticEquations:
        """`jumps` are the weights as the user gave them, for each entry."""
        weights, size = plain.weights, plain.size
        outer: Sequence[Synapse] = [x.synapse for x in self.external]
        checks.check_neuron_beside([*self.kinds, *outer], plain.neuron)
        checks.check_conductances(jumps[self.conducts(weights)])
        codes = 2 * by_column(self.kind_of_source, weights) + (jumps < 0).astype(int)
        # A network without connections keeps one channel, so that no array is empty.
        used = np.flatnonzero(np.bincount(np.append(codes, 0)))
        kinds, is_negative = np.divmod(used, 2)
        channels = Channels.of(
            [*(self.kinds[k] for k in kinds), *outer, Synapse()],
            [*(is_negative == 0), *(x.weight >= 0 for x in self.external), True],
            (size,),
        )
        return SynapticEquations(
            **vars(plain),
            channels=channels,
            external=moment_sums(self.external, (size,)),
            slots=np.searchsorted(used, codes) * size + by_row(np.arange(size), weights),
        )
