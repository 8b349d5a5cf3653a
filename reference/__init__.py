"""The ground truth: the moment activation in mpmath, right to the digits asked for.

Arguments are single real numbers (int, float, str, Fraction, Decimal or mpf), taken at their
exact value. Results are mpf. The sympy derivations are in `expansions`, `symbolic` and `wkb`;
`coefficients` and `printing` present them to users. `coloured` is the reference for
filtering="exact", in float64.

May import: reference.coloured.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lifmoments.reference import coloured
    from lifmoments.reference.coefficients import series
    from lifmoments.reference.dawson import G, H, g, h
    from lifmoments.reference.moments import activation, jacobian, spike_statistics
    from lifmoments.reference.spectral import fano_factor, frequency_response, interval_density
    from lifmoments.reference.tails import log_interval_density

__all__ = [
    "G",
    "H",
    "activation",
    "coloured",
    "fano_factor",
    "frequency_response",
    "g",
    "h",
    "interval_density",
    "jacobian",
    "log_interval_density",
    "series",
    "spike_statistics",
]

# The module of each function. It is imported at first use, because exact responses in frequency
# need `coloured` at run time, and should not wait for mpmath.
_HOMES = {
    **dict.fromkeys(("g", "G", "h", "H"), "dawson"),
    **dict.fromkeys(("activation", "jacobian", "spike_statistics"), "moments"),
    **dict.fromkeys(("fano_factor", "frequency_response", "interval_density"), "spectral"),
    "log_interval_density": "tails",
    "series": "coefficients",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "coloured":
            return importlib.import_module(f"{__name__}.coloured")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
