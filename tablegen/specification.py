"""What to build: a table's specification, from arguments or a TOML file."""

import os
import tomllib
from dataclasses import asdict, dataclass, fields
from typing import Any

from lifmoments._support.text import read_text
from lifmoments.fastpath.table import TableError, check_identity, dataset_shapes

# Rounding alone can cost a result 4 ULP, which is 9e-16.
TOLERANCES = (1e-15, 1e-2)
_MAX_FILE_BYTES = 1 << 16
_DEFAULTS: dict[str, dict[str, Any]] = {
    "piecewise": {"degree": 11, "pieces": 32},
    "paper": {"degree": 8, "pieces": 16, "terms": 7, "extent": 6.0, "cutoff": 10.0},
    "synaptic": {"tolerance": 1.5e-5},
}
# A tighter fit would not have room in a file.
_SYNAPTIC_TOLERANCES = (1e-5, 1.0)
# exp(2x²) overflows above x = 18.8.
_RANGES = {"tolerance": TOLERANCES, "extent": (1.0, 18.0), "cutoff": (1.0, 18.0)}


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
        ranges = _RANGES
        if self.scheme == "synaptic":  # its fit decides the shapes
            ranges = {"tolerance": _SYNAPTIC_TOLERANCES}
        else:
            dataset_shapes(_DEFAULTS.get(self.scheme, {}) | self._given())
        allowed = {"scheme", *_DEFAULTS[self.scheme]}
        if self.scheme == "piecewise":
            allowed |= {"tolerance", "arithmetic"}
        if foreign := sorted(self._given().keys() - allowed):
            raise TableError(f"{foreign[0]} is not a setting of the scheme {self.scheme!r}")
        if (
            self.tolerance is not None
            and (self.degree, self.pieces, self.arithmetic) != (None,) * 3
        ):
            raise TableError("give either a tolerance, or a degree, pieces and an arithmetic")
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | float) and low <= value <= high):
                why = ": float64 results cannot meet less" if (low, high) == TOLERANCES else ""
                raise TableError(f"{name} must be from {low:g} to {high:g}, got {value!r}{why}")

    def _given(self) -> dict[str, Any]:
        values = {k: v for k, v in asdict(self).items() if k not in ("name", "version")}
        return {k: getattr(v, "item", lambda v=v: v)() for k, v in values.items() if v is not None}

    def settings(self) -> dict[str, Any]:
        """The numerical settings, with defaults filled in unless a tolerance decides them."""
        defaults = _DEFAULTS[self.scheme] if self.tolerance is None else {}
        return {"scheme": self.scheme} | defaults | self._given()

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
