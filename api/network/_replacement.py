"""A network like another, but for some arguments.

A network keeps only its checked model. So the arguments are read back from that, and checked anew
with the changes among them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lifmoments._intake.conversion import Units
from lifmoments._intake.rows import is_sparse
from lifmoments._theory.network.model import Projection
from lifmoments._theory.numerics.matrices import Matrix, diagonal_matrix, entries, with_entries
from lifmoments.network._checked import OF_NETWORK, CheckedNetwork, checked_network
from lifmoments.network._wiring import OF_WIRING


def _of_wiring(network: CheckedNetwork, k: int) -> dict[str, Any]:
    """The arguments of one projection."""
    model = network.model
    jumps, *numbers = model.projections[k]
    by_name = zip(Projection._fields[1:], numbers, strict=True)
    arguments = {name: with_entries(jumps, x) if x.ndim else x for name, x in by_name}
    arguments["weights"] = jumps
    if not model.has_populations:
        arguments["in_degrees"] = None
    if not model.has_delays:
        arguments["delays"] = None
    if model.synapses and network.has_own_synapses:
        kinds, kind_of_source = model.synapses[k]
        arguments["synapses"] = [kinds[kind] for kind in kind_of_source]
    return arguments


def _of_network(network: CheckedNetwork) -> dict[str, Any]:
    model, cov_ext = network.model, network.model.var_ext
    if model.shared is not None:
        cov_ext = model.shared + diagonal_matrix(model.var_ext, not is_sparse(model.shared))
    has_external = model.external or (model.synapses and not network.has_own_synapses)
    return {
        "mu_ext": model.mu_ext,
        "cov_ext": cov_ext,
        "neuron": None if network.units is Units.DEFAULT else model.neuron,
        "sizes": model.sizes,
        "delay_distribution": model.delay_distribution,
        "external": model.external if has_external else None,
        "mu_ext_std": model.mu_ext_std,
        "adaptation": model.adaptation,
    }


def _check_pattern(old: Matrix, kept: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """A sparse network has kept its matrices only at the pairs that it connects."""
    unknown = [name for name, x in kept.items() if is_sparse(x) and name not in changes]
    if "weights" in unknown and not is_sparse(kept["in_degrees"]):
        return  # The weights made the pattern, and still do.
    for name in changes.keys() & {"weights", "in_degrees"}:
        new = changes[name]
        if not unknown or new is None or np.shape(new) != old.shape:
            continue
        is_old = with_entries(old, np.ones(entries(old).shape))
        is_new = type(old)(new) != 0
        if is_new.sum() > is_old.multiply(is_new).sum():
            raise ValueError(
                f"the new {name} connect pairs that were not connected, and a sparse network has "
                f"kept no {' and no '.join(unknown)} for those. Give replace those too"
            )


def replaced(network: CheckedNetwork, changes: Mapping[str, Any]) -> CheckedNetwork:
    for name in changes.keys() - OF_WIRING.keys() - OF_NETWORK.keys():
        known = ", ".join([*OF_WIRING, *OF_NETWORK])
        raise TypeError(f"replace takes the arguments of Network, and {name} is none of {known}")
    model = network.model
    of_wiring = {name: x for name, x in changes.items() if name in OF_WIRING}
    kinds = [_of_wiring(network, k) for k in range(len(model.projections))]
    if len(kinds) == 1:
        kinds[0] |= network.scalar_stds
        _check_pattern(model.projections[0].jumps, kinds[0], of_wiring)
    for name, value in of_wiring.items() if len(kinds) > 1 else ():
        if name in ("weights", "in_degrees", "synapses") or np.ndim(value):
            raise ValueError(
                f"this network has several kinds of connection between one pair of rows, so that "
                f"one {name} cannot replace theirs. Of the connections' arguments, it takes only "
                "one number for the delays or for a std"
            )
    others = _of_network(network) | {k: x for k, x in changes.items() if k in OF_NETWORK}
    result = checked_network([kind | of_wiring for kind in kinds], others, network.labels)
    if len(kinds) == 1 or model.has_populations:
        return result
    # The listings of a pair of single neurons share its spikes, which no argument can say.
    pairs = zip(result.model.projections, model.projections, strict=True)
    shared = tuple(new._replace(in_degrees=old.in_degrees) for new, old in pairs)
    return replace(result, model=replace(result.model, projections=shared))
