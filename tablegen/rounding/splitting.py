"""The contract of `Extended.split`, which takes an input apart into mantissa and exponent."""

from functools import cached_property

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.arithmetic.extended import Extended
from lifmoments.tablegen.rounding import contracts
from lifmoments.tablegen.rounding.analysis import Analysis, Power
from lifmoments.tablegen.rounding.contracts import Contract, same
from lifmoments.tablegen.rounding.exploration import require_everywhere
from lifmoments.tablegen.tracing.graph import Node, of, variable
from lifmoments.tablegen.tracing.machine import Unproven

# In log2: the slack that the analysis' own bounds on a mantissa have.
_ROOM = 1e-6


class Splitting:
    """The lemma is proven when the contract first needs it."""

    def __init__(self) -> None:
        self._split = Extended.split(variable("x"))

    @property
    def contracts(self) -> list[Contract]:
        outputs = contracts.nodes_of(self._split)
        return [Contract([of(variable("x"))], outputs, self._use_split, key=0)]

    @cached_property
    def _exponent_of_zero(self) -> float:
        """Shows that any other float is split exactly, into a mantissa from 1 to 2."""

        def stage(analysis: Analysis, sign: Floats) -> None:
            x = analysis.space.sized(-1074.0, 1024.0, sign)
            analysis.assign(variable("x"), x)
            value, shape = contracts.measured(analysis, contracts.nodes_of(self._split))
            same(value, x, "a float's mantissa and exponent")
            high, low = map(analysis, self._split.mantissa.parts)
            exact = low.is_zero and not high.errors
            analysis.require(
                exact & (shape.least > -_ROOM) & (shape.most < 1 + _ROOM), "split is exact"
            )

        require_everywhere(stage, np.array([1.0, -1.0]))
        analysis = Analysis({})
        analysis.assign(variable("x"), analysis.space.zero)
        if not analysis.sum(self._split.mantissa.parts).is_zero:
            raise Unproven("the mantissa of 0 is not 0")
        return float(analysis.chosen(of(self._split.power)).label)

    def _use_split(self, analysis: Analysis, inputs: list[Node], outputs: list[Node]) -> None:
        space, x, zero = analysis.space, analysis(inputs[0]), self._exponent_of_zero
        if x.errors or not np.all(x.is_zero | (x.exact.range.least > -np.inf)):
            raise Unproven("only an input that is 0 or is not can be split")
        direction = -1 if x.exact.coefficient < 0 else 1
        mantissa = (
            x.exact and space.sized(-_ROOM, 1 + _ROOM, x.exact.range.sign * direction) * direction
        )
        analysis.assign(outputs[0], mantissa)
        analysis.assign(outputs[1], mantissa * 0)
        analysis.assign(
            outputs[2], Power(x.exact / mantissa if mantissa else space.sized(zero, zero))
        )
