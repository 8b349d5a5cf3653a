"""What to build: a table's specification, from arguments or a TOML file."""

import os
import tomllib
from dataclasses import asdict, dataclass, fields
from typing import Any

from lifmoments._support.text import read_text
from lifmoments.fastpath.table import TableError, check_identity
from lifmoments.tablegen.schemes import SCHEMES

_MAX_FILE_BYTES = 1 << 16


@dataclass(frozen=True)
class Specification:
    """The settings of a table. Those left at None take their scheme's default.

    Parameters
    ----------
    scheme
        "piecewise", which the tuned kernels evaluate; "paper"; or "synaptic", for the corrections
        of filtering="exact", whose only setting is the tolerance at which the fit stops.
    tolerance
        A relative error for all outputs and derivatives. The fastest piecewise table that meets it
        on a dense grid is built. Excludes `degree` and `pieces`.
    degree
        The polynomials' degree, the paper's K.
    pieces
        Piecewise: the pieces per octave, a power of two; there are 20 pieces + 2 in all.
        Paper: the number of subintervals, N.
    terms, extent, cutoff
        Paper only: terms of the asymptotic series, the size of x where they take over (c), and the
        b above which the outputs are 0 (C).
    name, version
        The table's own identity.
    arithmetic
        Piecewise only: "plain" evaluates the table in plain float64, which is faster and costs
        some five digits, and "compensated" in double-doubles. A tolerance chooses for itself.

    Examples
    --------
    >>> Specification(degree=7).settings()
    {'scheme': 'piecewise', 'degree': 7, 'pieces': 32}
    """

    scheme: str = "piecewise"
    tolerance: float | None = None
    degree: int | None = None
    pieces: int | None = None
    terms: int | None = None
    extent: float | None = None
    cutoff: float | None = None
    name: str = "custom"
    version: int = 1
    arithmetic: str | None = None

    def __post_init__(self) -> None:
        check_identity(self.name, self.version)
        object.__setattr__(self, "scheme", str(self.scheme).lower())
        if self.scheme not in SCHEMES:
            known = ", ".join(SCHEMES)
            raise TableError(f"scheme must be one of {known}, got scheme={self.scheme!r}")
        scheme, given = SCHEMES[self.scheme], self._given()
        if foreign := sorted(given.keys() - {"scheme", *scheme.defaults}):
            raise TableError(f"{foreign[0]} is not a setting of the scheme {self.scheme!r}")
        scheme.check_settings(given)

    def _given(self) -> dict[str, Any]:
        values = {k: v for k, v in asdict(self).items() if k not in ("name", "version")}
        return {k: getattr(v, "item", lambda v=v: v)() for k, v in values.items() if v is not None}

    def settings(self) -> dict[str, Any]:
        """The numerical settings, with defaults filled in unless a tolerance decides them."""
        defaults = SCHEMES[self.scheme].defaults if self.tolerance is None else {}
        filled = {name: value for name, value in defaults.items() if value is not None}
        return {"scheme": self.scheme} | filled | self._given()

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], **overrides: Any) -> "Specification":
        """Read the settings from the top level of a TOML file; keys may be in any letter case."""
        try:
            read = tomllib.loads(read_text(path, _MAX_FILE_BYTES))
        except (ValueError, RecursionError) as error:
            raise TableError(f"cannot read {path} as TOML: {error}") from None
        known = [field.name for field in fields(cls)]
        settings = {}
        for key, value in read.items():
            if key.lower() not in known:
                raise TableError(f"{path}: unknown setting {key!r}; known are {', '.join(known)}")
            if key.lower() in settings:
                raise TableError(f"{path}: {key.lower()} is set twice")
            settings[key.lower()] = value
        return cls(**settings | overrides)
