"""Columns of a file of inputs, and which of them the activation reads."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from lifmoments._support import units

Column: TypeAlias = NDArray[Any] | list[str]

# The values in a chunk of rows, about. It sets the memory that a file of any length takes.
CHUNK_CELLS = 1 << 16

_DIMENSIONS = {
    "mu": units.CURRENT,
    "sigma": units.NOISE,
    "leak": units.RATE,
    "v_threshold": units.VOLTAGE,
    "v_reset": units.VOLTAGE,
    "t_refractory": units.TIME,
    "tau_synapse": units.TIME,
    "tau_m": units.TIME,
    "v_rest": units.VOLTAGE,
}
INPUTS = tuple(_DIMENSIONS)
# Labels are compared without case, spaces, hyphens and underscores.
_OURS = {name.replace("_", ""): name for name in INPUTS[:-2]} | {"μ": "mu", "σ": "sigma"}
# The names of NNMT and NEST, which the membrane convention reads.
_MEMBRANE = {
    "taum": "tau_m", "vrest": "v_rest", "el": "v_rest", "vth": "v_threshold",
    "vthrel": "v_threshold", "theta": "v_threshold", "v0rel": "v_reset", "taur": "t_refractory",
    "tref": "t_refractory", "taus": "tau_synapse", "tausyn": "tau_synapse",
}  # fmt: skip
_LOOKALIKES = _OURS | _MEMBRANE | {
    "l": "leak", "volth": "v_threshold", "vt": "v_threshold", "volrest": "v_reset",
    "vr": "v_reset", "v0": "v_reset", "v0abs": "v_reset", "vres": "v_reset", "tau": "tau_m",
}  # fmt: skip
_FRAGMENTS = {
    "thr": "v_threshold", "vth": "v_threshold", "reset": "v_reset", "refr": "t_refractory",
    "tauref": "t_refractory", "tausyn": "tau_synapse", "leak": "leak", "taum": "tau_m",
}  # fmt: skip


class Chunk(NamedTuple):
    """Some rows, and their numbers in the file. `inputs` are the columns that are evaluated."""

    names: list[str]
    columns: list[Column]
    rows: Sequence[int]
    inputs: list[str | None]
    shape: tuple[int, ...] | None = None  # of all rows, if they form a grid
    decimal: str = "."  # in columns of text


def _parts(label: str) -> tuple[str, str]:
    """A label's name in its plainest form, and the unit that follows in brackets."""
    text = re.sub(r"[#\ufeff\u200b]", "", unicodedata.normalize("NFKC", label).casefold()).strip()
    match = re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]", text, re.DOTALL)
    name, unit = match.groups() if match else (text, "")
    return re.sub(r"[\s_\-]", "", name).replace("τ", "tau"), unit


def _resembled(label: str) -> str | None:
    """The input that an unused label may have been meant as."""
    plain = _parts(label)[0][:40].replace(".", "")
    close = difflib.get_close_matches(plain, [k for k in _LOOKALIKES if len(k) > 4], 1, 0.85)
    within = (name for fragment, name in _FRAGMENTS.items() if fragment in plain)
    return _LOOKALIKES.get(plain) or (_LOOKALIKES[close[0]] if close else next(within, None))


@dataclass(frozen=True)
class Reading:
    """How to read a file: the command's options, and where remarks go."""

    note: Callable[[str], None]
    flags: Mapping[str, float] = field(default_factory=dict)  # inputs given for all rows
    renamed: Mapping[str, str] = field(default_factory=dict)  # input: label
    membrane: bool = False
    encoding: str | None = None
    decimal: str | None = None
    group: str | None = None

    @property
    def needed(self) -> str:
        names = [self.renamed.get(x, x) for x in ("mu", "sigma") if x not in self.flags]
        return " and ".join(names) or "of the neuron's parameters"

    def input_name(self, label: str) -> str | None:
        """The input that a label means, whatever its letter case and spacing."""
        plain = _parts(label)[0]
        for name, chosen in self.renamed.items():
            if _parts(chosen)[0] == plain:
                return name
        found = _OURS.get(plain) or (_MEMBRANE.get(plain) if self.membrane else None)
        return None if found in self.renamed else found

    def has_inputs(self, labels: Iterable[str]) -> bool:
        found = set(map(self.input_name, labels)) - {None}
        return bool(found) and {"mu", "sigma"} <= found | self.flags.keys()

    def note_unused(self, kind: str, label: str) -> None:
        """Say so if a column, which would be echoed as if it had counted, looks like an input."""
        name = _resembled(label)
        if name is None or label.startswith("input_"):
            return
        remedy = f"--column {name}={label!r}" if kind == "column" else "--" + name.replace("_", "-")
        if _parts(label)[0] in _MEMBRANE and not self.membrane:
            remedy += "; files from NNMT and NEST need --convention membrane"
        self.note(f"the {kind} {label!r} is not used. If it is {name}, give {remedy}")

    def identify(
        self, labels: Sequence[str], stated: Sequence[str] = ()
    ) -> tuple[list[str], list[str | None]]:
        """The columns' names in the output, and the input that each is, if any.

        `stated` are the units that a file gives apart from its labels.
        """
        inputs = list(map(self.input_name, labels))
        for wanted, label in self.renamed.items():
            if wanted not in inputs:
                raise ValueError(f"--column names {label!r}, and the file has {labels[:20]}")
        given = {}
        for k, (label, name) in enumerate(zip(labels, inputs, strict=True)):
            if name is None:
                self.note_unused("column", label.strip())
            elif name in given:
                raise ValueError(f"two columns mean {name}; rename or remove one")
            elif name in self.flags:
                raise ValueError(f"{name} is given both as a column and as a flag")
            else:
                given[name] = label, _parts(label)[1] or (stated[k] if stated else "")
        self._check_units(given)
        relative = [label for label, _ in given.values() if _parts(label)[0] in ("vthrel", "v0rel")]
        if relative and "v_rest" in (*given, *self.flags):
            raise ValueError(f"{relative[0]} counts from rest already, and v_rest is given too")
        return [name or label.strip() for label, name in zip(labels, inputs, strict=True)], inputs

    def _check_units(self, given: Mapping[str, tuple[str, str]]) -> None:
        """Nothing is converted, so other units must not meet ours, or our defaults."""
        dimensions = _DIMENSIONS | dict.fromkeys(("mu", "sigma") * self.membrane, units.VOLTAGE)
        stated = {name: pair for name, pair in given.items() if pair[1].strip()}
        other = [
            pair
            for name, pair in stated.items()
            if not units.is_default_unit(pair[1], dimensions[name])
        ]
        if not other:
            return
        known = {*given, *self.flags}
        whole = {"v_threshold", "v_reset", "t_refractory"} <= known and known & {"leak", "tau_m"}
        text = "column {!r} is in {!r}: units are not converted".format(*other[0])
        if not whole or len(other) < len(stated):
            raise ValueError(
                f"{text}. Use mV and ms, or give all of the neuron's parameters in the file's units"
                + ("" if self.membrane else "; for mu and sigma in volts, see --convention")
            )
        self.note(f"{text}, so all inputs must be in one system of units")
