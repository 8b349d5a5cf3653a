"""Take a group's differential equations apart into a membrane and the filters in front of it.

The potential v must follow dv/dt = a + b v + Σ (c + d v) x + noise. Each x is a current, or with d
a conductance. The variables x must follow linear equations that do not contain v.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import sympy

from lifmoments._readers.brian.scope import MS_PER_SECOND, Scope, UnreadableError, symbol
from lifmoments._readers.remarks import Remarks
from lifmoments._support.types import Floats

_ONE = sympy.Integer(1)


class Filter(NamedTuple):
    """What a step of 1 in a variable does to the membrane. Potentials are in the model's unit."""

    charge: Floats  # of a conductance, this is its integral
    decay: Floats  # ms
    rise: Floats
    reversal: Floats | None


@dataclass
class Equations:
    """Each equation is a dictionary from products of variables to their factors, in SI units."""

    scope: Scope
    potential: Any
    terms: dict[Any, dict[Any, Floats]] = field(default_factory=dict)
    is_complete: bool = True  # it is not if a term was refused, and is missing

    def factor(self, variable: Any, product: Any = _ONE) -> Floats:
        """The factor of this product in the equation of this variable."""
        return self.terms[variable].get(product, np.zeros(len(self.scope.group)))

    @property
    def inputs(self) -> list[Any]:
        """The variables that act on the potential, directly or through others."""
        return [x for x in self.terms if x != self.potential]

    def _followers(self, variable: Any) -> list[Any]:
        return [x for x in self.inputs if x != variable and variable in self.terms[x]]

    def _reaches_membrane(self, variable: Any) -> bool:
        own = self.terms[self.potential]
        return variable in own or variable * self.potential in own

    def _at_membrane(self, variable: Any, area: Floats, decay: Floats, rise: Floats) -> Filter:
        """The filter, if a step gives this variable of the membrane's equation this integral."""
        current = self.factor(self.potential, variable)
        conductance = -self.factor(self.potential, variable * self.potential)
        times = MS_PER_SECOND * decay, MS_PER_SECOND * rise
        if not conductance.any():
            return Filter(current * area, *times, None)
        if np.any((conductance == 0) & (current != 0)):
            raise UnreadableError(
                f"{variable} in {self.scope.group.name} is a conductance in only some neurons. "
                "Make two groups"
            )
        has_it = conductance != 0
        reversal = current / np.where(has_it, conductance, 1)
        return Filter(conductance * area, *times, np.where(has_it, reversal, reversal[has_it][0]))

    def filters(self, variable: Any) -> list[Filter]:
        """The ways by which a step in this variable reaches the potential."""
        name, zero = self.scope.group.name, np.zeros(len(self.scope.group))
        if variable == self.potential:
            return [Filter(zero + 1, zero, zero, None)]
        problem = UnreadableError(
            f"a step in {variable} of {name} gives no exponential, alpha or bi-exponential input "
            "that decays. Use one variable that decays, or two in a row"
        )
        own, filters = self.factor(variable, variable), []
        if self._reaches_membrane(variable):
            if np.any(own >= 0):
                raise problem
            filters.append(self._at_membrane(variable, -1 / own, -1 / own, zero))
        followers = self._followers(variable)
        for second in followers:
            onward = self._followers(second)
            is_loop = onward == [variable] and followers == [second] and not filters
            if onward and not is_loop:
                raise problem
            # The pair's two rates of decay have this sum and this product.
            forward, other = self.factor(second, variable), self.factor(second, second)
            total, product = -(own + other), own * other - forward * self.factor(variable, second)
            gap = total**2 - 4 * product
            if np.any((total <= 0) | (product <= 0) | (gap < -1e-9 * total**2)):
                raise problem
            faster = (total + np.sqrt(np.where(gap > 1e-12 * total**2, gap, 0))) / 2
            decay = np.maximum(faster / product, 1 / faster)
            filters.append(self._at_membrane(second, forward / product, decay, 1 / faster))
        return filters


def _cause(term: Any, product: Any, variable: Any, equations: Equations, noises: set[Any]) -> str:
    """Say what a term that is not allowed seems to be."""
    potential = equations.potential
    used = product.free_symbols & (state_variables(equations.scope.group) | noises)
    where = f"the term {term} in d{variable}/dt of {equations.scope.group.name}"
    if used & noises:
        return f"{where} is noise that depends on the state. Give xi a constant factor"
    if variable != potential and potential in used:
        return (
            f"{where} depends on the potential, as adaptation below threshold does. We take "
            "adaptation that the reset increments"
        )
    if variable == potential and used == {potential} and product.has(sympy.exp):
        return f"{where} is an exponential spike onset. Leave it out, and keep the threshold"
    if variable == potential and potential in used and product.has(sympy.exp):
        return f"{where} depends on the potential as NMDA does. Use a plain conductance"
    return f"{where} is not linear. We take a leak, currents, conductances and xi"


def _products(expression: Any, variables: set[Any]) -> dict[Any, Any]:
    """Write an expression as a sum of products of the variables, each with its factor."""
    # Expanding only what contains a variable keeps functions and denominators as they were written.
    if not expression.free_symbols & variables:
        return {_ONE: expression}
    products: dict[Any, Any] = {}
    if expression.is_Add:
        for part in expression.args:
            for product, factor in _products(part, variables).items():
                products[product] = products.get(product, 0) + factor
    elif expression.is_Mul:
        first, rest = (_products(part, variables) for part in expression.as_two_terms())
        for left, left_factor in first.items():
            for right, right_factor in rest.items():
                products[left * right] = products.get(left * right, 0) + left_factor * right_factor
    else:
        products[expression] = _ONE
    return products


def linear_terms(scope: Scope, expression: Any, variables: set[Any]) -> dict[Any, Floats]:
    """The products of the variables whose factor is not 0 everywhere, with those factors."""
    factors = {x: scope.values(y) for x, y in _products(expression, variables).items()}
    return {product: factor for product, factor in factors.items() if factor.any()}


def state_variables(group: Any) -> set[Any]:
    return {symbol(name) for name in group.equations.diff_eq_names}


def noise_variables(group: Any) -> set[Any]:
    return {symbol(name) for name in group.equations.stochastic_variables}


def read_equations(scope: Scope, potential: Any, remarks: Remarks) -> Equations:
    """Follow the equations back from the potential. Terms that are refused are left out."""
    equations, group = Equations(scope, potential), scope.group
    states, noises = state_variables(group), noise_variables(group)
    waiting = [potential]
    while waiting:
        variable = waiting.pop()
        terms = equations.terms[variable] = {}
        allowed = {_ONE, *noises, *(states - {potential})}
        if variable == potential:
            allowed |= {potential, *(x * potential for x in states - {potential})}
        code = group.user_equations[variable.name].expr.code
        scope.check_units(f"{variable} += dt * ({code})")
        expression = scope.expression(code)
        for product, factor in _products(expression, states | noises).items():
            try:
                values = scope.values(factor)
            except UnreadableError as error:
                remarks.refuse(str(error))
                equations.is_complete = False
                continue
            if values.any() and product in allowed:
                terms[product] = values
            elif values.any():
                remarks.refuse(_cause(factor * product, product, variable, equations, noises))
                equations.is_complete = False
        used = {x for product in terms for x in product.free_symbols} & states
        waiting += sorted(used - equations.terms.keys() - set(waiting), key=str)
    return equations
