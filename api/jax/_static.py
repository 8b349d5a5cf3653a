"""What JAX does not trace of a call."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from lifmoments._theory.neuron.derivatives import Request
from lifmoments.fastpath.neuron import Filtering
from lifmoments.fastpath.table import Table


@dataclass(frozen=True, eq=False)
class StaticArguments:
    """`traced` names the arrays that JAX does trace, from mu and noise on."""

    request: Request
    traced: tuple[str, ...]
    fixed: dict[str, ArrayLike]  # the neuron's other parameters
    filtering: Filtering
    table: Table | None
    epsilon: float  # of the noise as it was given
