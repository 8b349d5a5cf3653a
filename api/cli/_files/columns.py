"""Columns of a file of inputs, and which of them the activation reads."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from lifmoments._intake import units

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
# The names of Brunel, NNMT and NEST, which the membrane convention reads.
_MEMBRANE = {
    "taum": "tau_m", "vrest": "v_rest", "el": "v_rest", "vth": "v_threshold",
    "vthrel": "v_threshold", "theta": "v_threshold", "v0rel": "v_reset", "taur": "t_refractory",
    "tref": "t_refractory", "taus": "tau_synapse", "tausyn": "tau_synapse",
    "taurp": "t_refractory",
}  # fmt: skip
_LOOKALIKES = _OURS | _MEMBRANE | {
    "l": "leak", "volth": "v_threshold", "vt": "v_threshold", "volrest": "v_reset",
    "vr": "v_reset", "v0": "v_reset", "v0abs": "v_reset", "vres": "v_reset", "tau": "tau_m",
}  # fmt: skip
# Patterns for a part of a label. They leave out ordinary words, such as thread, preset and tau_max.
_FRAGMENTS = {
    "thr(?!ead|eat|ee|eset|[iou])|vth": "v_threshold",
    "(?<!^p)reset": "v_reset",
    "refr(?!esh)|tauref|^tref(abs|tot)": "t_refractory",
    "tausyn": "tau_synapse",
    "leak": "leak",
    "taum(?!in|ax)": "tau_m",
}
# The status of NEST's neurons has these switches, states and parameters of other mechanisms.
_OTHERS_OF_NEST = {
    "adapting_threshold", "is_refractory", "refractory_input", "spike_dependent_threshold",
    "t_ref_remaining", "tau_Mg_fast_NMDA", "tau_Mg_slow_NMDA", "tau_reset", "tau_v", "tau_V_th",
    "threshold_spike", "threshold_voltage", "V_th_adapt", "V_th_alpha_1", "V_th_alpha_2",
    "V_th_max", "V_th_v", "voltage_reset_add", "voltage_reset_fraction", "with_reset",
}  # fmt: skip
_SETTING = re.compile(r"(\w+)[\"']?\s*[=:]\s*[-+−]?\.?\d")
_UNIT_SUFFIX = re.compile(
    r"(.+?)[\s_/]+(?:in[\s_])?([muμµ]?s|m?v|k?hz|(?:m?v_?)?(?:per_?|/)(?:sqrt_)?m?s)", re.IGNORECASE
)


class Chunk(NamedTuple):
    """Some rows, and their numbers in the file. `inputs` are the columns that are evaluated."""

    names: list[str]
    columns: list[Column]
    rows: Sequence[int]
    inputs: list[str | None]
    shape: tuple[int, ...] | None = None  # of all rows, if they form a grid
    decimal: str = "."  # in columns of text


class _Label(NamedTuple):
    name: str  # in its plainest form
    unit: str = ""
    has_suffix: bool = False  # the unit ends the name, as in t_ref_ms


def _plain(text: str) -> str:
    return re.sub(r"[\s_\-]", "", text.casefold()).replace("τ", "tau")


def _bracketed(label: str) -> _Label:
    """A label's name, and the unit that follows in brackets."""
    text = re.sub(r"[#\ufeff\u200b]|^\s*%", "", unicodedata.normalize("NFKC", label)).strip()
    match = re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]", text, re.DOTALL)
    return _Label(_plain(match[1]), match[2]) if match else _Label(_plain(text))


def _parts(label: str) -> _Label:
    """The unit may also be a suffix. A known name has none: tau_s is not tau in seconds."""
    whole, match = _bracketed(label), _UNIT_SUFFIX.fullmatch(label.strip())
    if match and whole.name not in _LOOKALIKES and _bracketed(match[1]).name in _LOOKALIKES:
        unit = re.sub("_?per_?", "/", match[2]).replace("sqrt_ms", "sqrt(ms)")
        return _Label(_bracketed(match[1]).name, unit, has_suffix=True)
    return whole


def _resembled(label: str) -> str | None:
    """The input that an unused label may have been meant as."""
    if _plain(label) in map(_plain, _OTHERS_OF_NEST):
        return None
    plain = _parts(label).name[:40].replace(".", "")
    close = difflib.get_close_matches(plain, [k for k in _LOOKALIKES if len(k) > 4], 1, 0.85)
    within = (name for fragment, name in _FRAGMENTS.items() if re.search(fragment, plain))
    return _LOOKALIKES.get(plain) or (_LOOKALIKES[close[0]] if close else next(within, None))


def settings_in(text: str) -> list[str]:
    """The names to which the start of a text gives a number, as in "v_reset = 10"."""
    return _SETTING.findall(text[:1000])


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

    @property
    def positions(self) -> list[int]:
        """The columns that are chosen by their number, which counts from 1."""
        return [int(label) for label in self.renamed.values() if re.fullmatch(r"[1-9]\d*", label)]

    def input_name(self, label: str) -> str | None:
        """The input that a label means, whatever its letter case and spacing."""
        for name, chosen in self.renamed.items():
            if _bracketed(chosen).name == _bracketed(label).name:
                return name
        plain = _parts(label).name
        meant = _OURS.get(plain) or (_MEMBRANE.get(plain) if self.membrane else None)
        return None if meant in self.renamed else meant

    def has_inputs(self, labels: Iterable[str]) -> bool:
        names = set(map(self.input_name, labels)) - {None}
        return bool(names) and {"mu", "sigma"} <= names | self.flags.keys()

    def choose_group(self, labels: Mapping[str, Sequence[str]]) -> str:
        """The path of the group to read, among groups with these labels."""
        paths = [path for path in labels if self.has_inputs(labels[path])]
        if self.group is not None:
            path = "/" + self.group.strip("/")
            if path not in labels:
                raise ValueError(f"it has no group {path}; those with inputs are {paths[:10]}")
            return path
        if len(paths) > 1 and "/" not in paths:
            raise ValueError(
                f"several groups hold {self.needed}: {', '.join(paths[:10])}; choose with --group"
            )
        if len(paths) > 1:
            self.note(f"only the root is read; {paths[1]} holds inputs too (see --group)")
        return paths[0] if paths else "/"

    def _has_unit_suffix(self, label: str) -> bool:
        """A label that --column names is taken as it is."""
        return _parts(label).has_suffix and self.input_name(label) not in self.renamed

    def inputs_among(self, labels: Sequence[str]) -> list[str | None]:
        """The input that each label is, if any. mu_V yields to a plain mu, or to a flag."""
        taken = {*self.flags, *(self.input_name(x) for x in labels if not self._has_unit_suffix(x))}
        return [
            None if self._has_unit_suffix(label) and name in taken else name
            for label, name in zip(labels, map(self.input_name, labels), strict=True)
        ]

    def note_unused(self, kind: str, label: str) -> None:
        """Say so if a column, which would be echoed as if it had counted, looks like an input."""
        name = self.input_name(label) or _resembled(label)
        if name is None or label.startswith("input_"):
            return
        remedy = f"--column {name}={label!r}" if kind == "column" else "--" + name.replace("_", "-")
        if _parts(label).name in _MEMBRANE and not self.membrane:
            remedy += "; files from NNMT and NEST need --convention membrane"
        self.note(f"the {kind} {label!r} is not used. If it is {name}, give {remedy}")

    def note_unread(self, kind: str, label: str) -> None:
        """Say so if something that is no array of numbers is named like an input."""
        if name := self.input_name(label) or _resembled(label):
            self.note(
                f"the {kind} {label!r} is not used. If it is {name}, store it as plain numbers "
                f"beside the other inputs, or give --{name.replace('_', '-')}"
            )

    def identify(
        self, labels: Sequence[str], stated: Sequence[str] = ()
    ) -> tuple[list[str], list[str | None]]:
        """The columns' names in the output, and the input that each is, if any.

        `stated` are the units that a file gives apart from its labels.
        """
        inputs = self.inputs_among(labels)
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
                unit = (_parts(label) if self._has_unit_suffix(label) else _bracketed(label)).unit
                given[name] = label, unit or (stated[k] if stated else "")
        self._check_units(given)
        relative = [
            label for label, _ in given.values() if _parts(label).name in ("vthrel", "v0rel")
        ]
        if relative and "v_rest" in (*given, *self.flags):
            raise ValueError(f"{relative[0]} counts from rest already, and v_rest is given too")
        return [name or label.strip() for label, name in zip(labels, inputs, strict=True)], inputs

    def is_row_of_units(self, inputs: Sequence[str | None], cells: Sequence[str]) -> bool:
        """Whether the inputs' cells, bare or in brackets, hold nothing but our units for them."""
        pairs = zip(inputs, cells, strict=False)
        stated = {name: cell.strip() for name, cell in pairs if name and cell.strip()}
        return bool(stated) and all(
            units.is_default_unit(re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell), self._dimension(name))
            for name, cell in stated.items()
        )

    def _dimension(self, name: str) -> units.Dimension:
        return units.VOLTAGE if self.membrane and name in ("mu", "sigma") else _DIMENSIONS[name]

    def _check_units(self, given: Mapping[str, tuple[str, str]]) -> None:
        """Nothing is converted, so other units must not meet ours, or our defaults."""
        dimensions = {name: self._dimension(name) for name in given}
        stated = {name: unit for name, (_, unit) in given.items() if unit.strip()}
        other = [x for x, unit in stated.items() if not units.is_default_unit(unit, dimensions[x])]
        if not other:
            return
        known, first = {*given, *self.flags}, other[0]
        whole = {"v_threshold", "v_reset", "t_refractory"} <= known and known & {"leak", "tau_m"}
        text = "column {!r} is in {!r}: units are not converted".format(*given[first])
        if not whole or len(other) < len(stated):
            is_potential = first in ("mu", "sigma") and not self.membrane
            raise ValueError(
                f"{text}. Give {first} in {units.NAMES[dimensions[first]]}, or all of the neuron's "
                "parameters in the file's units"
                + ("; for mu and sigma as potentials, see --convention" if is_potential else "")
            )
        self.note(f"{text}, so all inputs must be in one system of units")
