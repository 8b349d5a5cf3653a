"""What neurons put out for a steady input, with the slopes that a network needs."""

from typing import NamedTuple

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.reader import TableLike


class Output(NamedTuple):
    """Each neuron's rate and count variance, and their slopes by the input's mean and variance."""

    mean: Floats
    variance: Floats
    gain: Floats
    dmean_dvar: Floats
    dvariance_dmu: Floats
    dvariance_dvar: Floats


def output_for(mu: Floats, variance: Floats, neuron: LIF, table: TableLike = None) -> Output:
    results = evaluate("propagation_jacobian", (mu, np.sqrt(variance)), neuron, table)
    return Output(*results[: len(Output._fields)])
