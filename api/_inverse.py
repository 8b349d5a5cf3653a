"""From a firing rate and a CV back to the input."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._intake import units
from lifmoments._intake.arguments import Argument, Signature
from lifmoments._intake.containers import Elementwise, apply
from lifmoments._support.types import Array, Floats
from lifmoments._theory.neuron import inverse
from lifmoments._types import Values
from lifmoments.fastpath.neuron import LIF


def _run(arguments: Sequence[Array], neuron: LIF) -> Sequence[Floats]:
    rate, cv = arguments
    return inverse.input_for(rate, cv, neuron)


_SIGNATURE = Signature(
    rate=Argument(units.RATE, finite=False), cv=Argument(units.NUMBER, finite=False)
)
_CALL = Elementwise(_SIGNATURE, {"mu": float, "sigma": float}, _run, blank=np.nan)


def input_for(rate: ArrayLike, cv: ArrayLike, neuron: LIF | None = None) -> tuple[Values, Values]:
    """The `mu` and `sigma` at which a neuron fires at this rate and with this CV.

    With white noise or the shift, there is one such input (Vilela and Lindner 2009). It gives both
    to a relative 1e-13, or a warning says that float64 cannot hold it.

    With exact filtering, the input gives the table's rate and CV to 1e-10. A synapse limits the CV
    at each rate. A CV that no noise within the table's range gives has NaN and a warning.

    Parameters
    ----------
    rate
        Firing rate (1/ms), below 1 / `t_refractory`. Any other gives NaN and a warning.
    cv
        Coefficient of variation of the intervals, from 0 on.
    neuron
        `LIF()` by default.

    Examples
    --------
    >>> from lifmoments import LIF
    >>> mu, sigma = input_for(0.005, 0.9, LIF(0.05, 20, 10, 2))
    >>> print(f"{mu:.7f} {sigma:.7f}")
    0.6580191 1.1271572
    """
    mu, sigma = apply(_CALL, (rate, cv), neuron)
    return mu, sigma
