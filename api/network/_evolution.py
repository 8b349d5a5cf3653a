"""The arguments of `Network.evolve` that say what comes from outside, and when."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lifmoments._intake import axes, rows, units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._support.types import Floats
from lifmoments._theory.network.time.wiring import own_stimulus, with_stimulus
from lifmoments.network._checked import CheckedNetwork

_ARGUMENTS = {
    "t": Argument(units.TIME, axes.TIMES_OF_ROWS),
    "mu_ext": Argument(units.CURRENT, rows.ROWS_IN_TIME, is_optional=True),
    "cov_ext": Argument(
        units.VARIANCE, rows.VARIANCES_IN_TIME, may_be_negative=False, is_optional=True
    ),
    "potentials": Argument(units.VOLTAGE, axes.LISTING, is_optional=True),
}
_RATE = Argument(units.RATE, rows.ROWS_IN_TIME, may_be_negative=False, is_optional=True)


class Protocol(NamedTuple):
    """What is done to a network, and what is recorded."""

    times: Floats
    external: Floats  # by time, kind and row: mu_ext, cov_ext, and the rate of each `SpikeInput`
    potentials: Floats  # it may be empty

    def at_start(self, network: CheckedNetwork) -> CheckedNetwork:
        """The network that has the first input for ever."""
        return replace(network, model=with_stimulus(network.model, self.external[0]))


def _named_rates(external_rates: Any, count: int) -> dict[str, Any]:
    """A list or a tuple of the right length has an entry for each source. One needs no list."""
    if external_rates is None:
        return {}
    if count == 0:
        raise ValueError("external_rates needs a network with external=, whose rates it replaces")
    if isinstance(external_rates, list | tuple) and len(external_rates) == count:
        return {f"external_rates[{k}]": rates for k, rates in enumerate(external_rates)}
    if count > 1:
        raise ValueError(
            f"external_rates must be a list with an entry for each of the {count} SpikeInputs in "
            "external. An entry of None keeps that input's own rate"
        )
    return {"external_rates": external_rates}


def protocol_for(
    network: CheckedNetwork, given: Mapping[str, Any], external_rates: Any
) -> Protocol:
    """`given` has `t`, `mu_ext`, `cov_ext` and `potentials`."""
    rates = _named_rates(external_rates, len(network.model.external))
    signature = Signature(**_ARGUMENTS, **dict.fromkeys(rates, _RATE)).checking_stated_units()
    taken = network.take(signature, **given, **rates)
    external = np.tile(own_stimulus(network.model), (len(taken["t"]), 1, 1))
    for kind, name in enumerate(["mu_ext", "cov_ext", *rates]):
        if taken[name] is not None:
            external[:, kind] = taken[name]
    potentials = np.empty(0) if taken["potentials"] is None else taken["potentials"]
    return Protocol(taken["t"], external, potentials)
