"""The routes of the kernels for the activation, in the order of `bounds.classify`."""

import math
from collections.abc import Callable, Sequence

from lifmoments.fastpath.arithmetic.lanes import Vec, select
from lifmoments.fastpath.formulas import differences
from lifmoments.fastpath.formulas.bounds import Bounds, classify, surely_first
from lifmoments.fastpath.formulas.outputs import Outputs
from lifmoments.fastpath.formulas.pieces import Packed
from lifmoments.fastpath.formulas.silent import SilentOutputs
from lifmoments.fastpath.results import SCALES
from lifmoments.fastpath.schemes import layout

__all__ = ["ROUTES", "Route", "classify", "surely_first"]

Route = Callable[[Packed, Sequence[Vec], Sequence[str]], list[Vec]]
Method = Callable[[Packed, Bounds, Sequence[str]], differences.Differences]

# As mu and sigma both grow without bound and T_ref = 0, only these have a limit.
_UNAFFECTED_BY_PATH = ("mean", "log_mean", "std", "passage_mean", "passage_var")


def _functions_behind(names: Sequence[str]) -> Sequence[str]:
    if any("_d" in name for name in names):
        return layout.FUNCTIONS
    return ("G",) if set(names) <= {"log_mean", *SCALES} else ("G", "g", "H")


def _route(method: Method, moderate: bool = False) -> Route:
    def route(table: Packed, inputs: Sequence[Vec], names: Sequence[str]) -> list[Vec]:
        bounds = Bounds(table, inputs, moderate)
        outputs = Outputs(table, bounds, method(table, bounds, _functions_behind(names)))
        values = [outputs.rounded(name) for name in names]
        if method is not differences.narrow:  # infinite noise makes any interval narrow
            return values
        mu, t_refractory = inputs[0], inputs[5]
        no_limit = mu.equals(math.inf) & t_refractory.equals(0.0)
        return [
            value if name in _UNAFFECTED_BY_PATH else select(no_limit, math.nan, value)
            for name, value in zip(names, values, strict=True)
        ]

    return route


def _silent(table: Packed, inputs: Sequence[Vec], names: Sequence[str]) -> list[Vec]:
    outputs = SilentOutputs(table, Bounds(table, inputs))
    return [outputs.rounded(name) for name in names]


ROUTES = (
    _route(differences.direct, moderate=True),
    _route(differences.steep, moderate=True),
    _route(differences.wide),
    _route(differences.narrow),
    _route(differences.long),
    _route(differences.far),
    _silent,
)
