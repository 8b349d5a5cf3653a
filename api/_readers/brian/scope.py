"""Turn Brian's strings into sympy's expressions, and those into numbers."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from brian2 import DimensionMismatchError
from brian2.core.functions import DEFAULT_FUNCTIONS, Function
from brian2.core.variables import ArrayVariable, Subexpression
from brian2.equations.unitcheck import check_units_statements
from brian2.input.timedarray import TimedArray
from brian2.parsing.statements import parse_statement
from brian2.parsing.sympytools import str_to_sympy
from brian2.utils.stringtools import get_identifiers

from lifmoments._support.types import Floats

# Brian counts in seconds, and we in ms.
MS_PER_SECOND = 1000.0
# Brian itself changes these variables at each step or spike.
_RUNNING = ("t", "t_in_timesteps", "lastspike", "not_refractory", "lastupdate")
# Those of Brian's functions that sympy does not know under their name.
_FUNCTIONS = {"clip": np.clip, "int_": np.trunc, "int": np.trunc}


class UnreadableError(Exception):
    """A part of the model that no network represents. The text is a cause for `Remarks.refuse`."""


@dataclass
class Changes:
    """What changes each of Brian's variables during a run, apart from spikes that add to it."""

    _causes: dict[int, list[str]] = field(default_factory=dict)

    def add(self, variable: Any, cause: str) -> None:
        self._causes.setdefault(id(variable), []).append(cause)

    def of(self, variable: Any) -> list[str]:
        return self._causes.get(id(variable), [])


def statements(code: str) -> Iterator[tuple[str, str, str]]:
    """The variable, the operator and the expression of each statement."""
    for line in code.splitlines():
        for text in line.partition("#")[0].split(";"):
            if text.strip():
                yield parse_statement(text.strip())[:3]


def symbol(name: str) -> Any:
    return str_to_sympy(name)


class Scope:
    """The names that the code of one group, or of one `Synapses` object, can use."""

    def __init__(self, group: Any, namespace: Mapping[str, Any], changes: Changes) -> None:
        self.group, self.changes, self._namespace = group, changes, namespace
        self._first_names: dict[tuple[int, str], str] = {}

    def variable(self, name: str) -> Any:
        """Find a name as `run` does."""
        if name in self.group.variables:
            return self.group.variables[name]
        try:
            return self.group.resolve_all([name], self._namespace)[name]
        except KeyError:
            raise UnreadableError(
                f"{self.group.name} uses {name}, which is not defined as a single number. Define "
                "it where from_brian is called, or in namespace="
            ) from None

    def symbol(self, name: str) -> Any:
        """One symbol for all names of a variable, such as `v` and `v_post`."""
        if name in self.group.variables:
            key = id(self.group.variables[name]), self.group.variables.indices[name]
            name = self._first_names.setdefault(key, name)
        return symbol(name)

    def expression(self, code: str, known: Mapping[Any, Any] | None = None) -> Any:
        """The expression with its subexpressions put in, and with the values of `known` symbols."""
        known, meanings = known or {}, {}
        for name in sorted(get_identifiers(code)):
            own = self.symbol(name) if name not in DEFAULT_FUNCTIONS else None
            if own in known:
                meanings[symbol(name)] = known[own]
            else:
                meanings |= self._meaning(name, code, known)
        return sympy.sympify(str_to_sympy(code)).xreplace(meanings)

    def _meaning(self, name: str, code: str, known: Mapping[Any, Any]) -> dict[Any, Any]:
        variable, where = self.variable(name), f"{code.strip()!r} in {self.group.name}"
        if isinstance(variable, Subexpression):
            self.check_units(f"_sum = {name} + ({variable.expr})")
            return {symbol(name): self.expression(variable.expr, known)}
        if not isinstance(variable, Function):
            return {symbol(name): self.symbol(name)}
        if isinstance(variable, TimedArray):
            raise UnreadableError(f"the TimedArray of {where} keeps changing. Use a constant")
        if not variable.stateless:
            raise UnreadableError(
                f"{where} draws random numbers by {name}(). Use xi or PoissonInput for noise, and "
                "a variable for a random parameter"
            )
        if name not in DEFAULT_FUNCTIONS:
            raise UnreadableError(f"{where} calls the function {name}. Write out its formula")
        return {}

    def _variables(self, names: Iterable[str]) -> dict[str, Any]:
        """These variables, and those that their subexpressions use."""
        variables = {name: self.variable(name) for name in sorted(names)}
        for variable in list(variables.values()):
            if isinstance(variable, Subexpression):
                variables |= self._variables(variable.identifiers)
        return variables

    def check_units(self, code: str) -> None:
        """Check these statements as `run` would, since a missing unit makes a number wrong."""
        plain = "\n".join(map(" ".join, statements(code)))
        temporary = {name for name, _, _ in statements(code)} - set(self.group.variables)
        try:
            check_units_statements(plain, self._variables(get_identifiers(plain) - temporary))
        except DimensionMismatchError as error:
            raise UnreadableError(f"the units in {self.group.name} do not fit: {error}") from None

    def after(self, code: str) -> dict[Any, Any]:
        """The value of each variable that these statements set, in terms of those before them."""
        self.check_units(code)
        known: dict[Any, Any] = {}
        for name, operator, text in statements(code):
            whole = text if operator == "=" else f"{name} {operator[:-1]} ({text})"
            known[self.symbol(name)] = self.expression(whole, known)
        return {own: value for own, value in known.items() if own.name in self.group.variables}

    def require_constant(self, name: str) -> None:
        """Raise if something changes this variable during a run."""
        variable = self.variable(name)
        causes = self.changes.of(variable)
        if isinstance(variable, ArrayVariable) and variable.name in _RUNNING:
            causes = ["the passing of time"]
        if causes:
            raise UnreadableError(
                f"{name} in {self.group.name} keeps changing, by {' and '.join(causes)}. Give it a "
                "constant value"
            )

    def _indexed(self, name: str) -> Any:
        """The values of a variable for each neuron or synapse. It may be another group's."""
        variable = self.variable(name)
        values = np.asarray(variable.get_value())
        index = self.group.variables.indices[name] if name in self.group.variables else "0"
        if index == "0" or values.ndim == 0:
            return values.flat[0]
        return values if index in ("_idx", name) else values[self._indexed(index)]

    def values(self, expression: Any) -> Floats:
        """The value in SI units for each neuron or synapse, of an expression that is constant."""
        expression = sympy.sympify(expression)
        symbols = sorted(expression.free_symbols, key=str)
        for own in symbols:
            self.require_constant(own.name)
        arguments = [np.asarray(self._indexed(own.name), np.float64) for own in symbols]
        # Printed with all digits, and with dummies for names such as `lambda`.
        exact = expression.xreplace({x: sympy.Float(x, 17) for x in expression.atoms(sympy.Float)})
        function = sympy.lambdify(symbols, exact, [_FUNCTIONS, "numpy"], dummify=True)
        with np.errstate(all="ignore"):
            values = np.asarray(function(*arguments), np.float64)
        if not np.isfinite(values).all():
            raise UnreadableError(
                f"{expression} in {self.group.name} is not finite. Set its variables first"
            )
        return np.broadcast_to(values, len(self.group))
