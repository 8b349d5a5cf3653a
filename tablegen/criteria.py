"""What a user asks of an approximation: a tolerance, a domain and a choice of outputs."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifmoments._intake.arrays import real_array
from lifmoments._support.types import Floats


@dataclass(frozen=True)
class Tolerance:
    """An error is allowed up to atol + rtol |f|."""

    rtol: float
    atol: float

    def __post_init__(self) -> None:
        for name, limit, rule in (("rtol", 1, "below 1"), ("atol", math.inf, "finite")):
            value = getattr(self, name)
            if not (isinstance(value, numbers.Real) and 0 <= float(value) < limit):
                raise ValueError(
                    f"{name} must be zero or positive and {rule}, got {name}={value!r}"
                )
            object.__setattr__(self, name, float(value))
        if self.rtol == self.atol == 0:
            raise ValueError("rtol and atol are both 0; at least one of them must be positive")

    def __str__(self) -> str:
        return f"rtol={self.rtol:g}, atol={self.atol:g}"

    @property
    def floor(self) -> float:
        """The size below which atol takes over. A relative error counts against no less."""
        return self.atol / self.rtol if self.rtol else self.atol

    def allowed(self, values: Floats) -> Floats:
        return np.asarray(self.atol + self.rtol * np.abs(values))


def as_box(domain: Any, may_be_flat: bool = False) -> Floats:
    """A domain as an array by axis and end. Raises unless it is a list of (low, high) pairs."""
    try:
        box = real_array("domain", domain).astype(np.float64)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        raise ValueError(
            "domain must be a list with one pair (low, high) of numbers for each input, such as "
            f"[(0, 1)]; got domain={domain!r:.200}"
        )
    for low, high in box.tolist():
        if not (math.isfinite(high - low) and (low < high or (may_be_flat and low == high))):
            raise ValueError(
                f"each range of the domain must be finite, with low < high; got ({low}, {high})"
            )
    return box


def contains(box: Floats, points: Floats) -> Any:
    """For each row of `points`, whether it lies in the closed box."""
    return ((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1)


def spread(box: Floats, shares: Floats) -> Floats:
    """Map rows from the unit cube to the box. A share of 0 or 1 gives that end exactly."""
    low, high = box.T
    return np.clip(np.where(shares == 1, high, low + (high - low) * shares), low, high)


def stratified(count: int, axes: int, random: np.random.Generator) -> Floats:
    """A Latin hypercube: rows in the unit cube, with one point in each slice along each axis."""
    strata = random.permuted(np.tile(np.arange(count), (axes, 1)), axis=1)
    return np.asarray((strata + random.random(strata.shape)).T / count)


@dataclass(frozen=True)
class Criteria:
    """What `certify` holds its subject to. A field that is None leaves the subject's own."""

    tolerance: Tolerance | None = None
    domain: Floats | None = None
    outputs: tuple[str, ...] | None = None

    @classmethod
    def of(
        cls, rtol: Any = None, atol: Any = None, domain: Any = None, outputs: Any = None
    ) -> "Criteria":
        """Check a user's arguments, or the entry "criteria" of a certificate."""
        tolerance = None
        if rtol is not None or atol is not None:
            tolerance = Tolerance(0 if rtol is None else rtol, 0 if atol is None else atol)
        if outputs is not None:
            listed = outputs.split(",") if isinstance(outputs, str) else np.ravel(outputs)
            outputs = tuple(dict.fromkeys(str(name).strip() for name in listed))
            if not outputs:
                raise ValueError("outputs is empty; name at least one output")
        return cls(tolerance, None if domain is None else as_box(domain, True), outputs)

    @classmethod
    def stated_in(cls, certificate: Mapping[str, Any]) -> "Criteria":
        return cls.of(**certificate["sampled"].get("criteria") or {})

    def __bool__(self) -> bool:
        return bool(self.describe())

    def __str__(self) -> str:
        parts = [str(self.tolerance)] if self.tolerance else []
        if self.domain is not None:
            parts.append("domain " + " ".join(f"{a:.15g}:{b:.15g}" for a, b in self.domain))
        if self.outputs:
            parts.append(f"outputs {', '.join(self.outputs)}")
        return "; ".join(parts)

    def describe(self) -> dict[str, Any]:
        """The entry "criteria" of a certificate."""
        entry: dict[str, Any] = {}
        if self.tolerance:
            entry |= {"rtol": self.tolerance.rtol, "atol": self.tolerance.atol}
        if self.domain is not None:
            entry["domain"] = self.domain.tolist()
        if self.outputs:
            entry["outputs"] = list(self.outputs)
        return entry

    def chosen(self, names: Sequence[str]) -> list[str]:
        """The chosen ones among these outputs. A number counts them from 0."""
        known = {str(k): name for k, name in enumerate(names)} | {name: name for name in names}
        for name in self.outputs or ():
            if name not in known:
                raise ValueError(f"there is no output {name!r}; the outputs are {', '.join(names)}")
        return list(dict.fromkeys(known[name] for name in self.outputs or names))
