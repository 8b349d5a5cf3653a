"""The states of networks that depend on a parameter, as a curve to follow.

A position on it holds a coordinate for each rate, and last the share of the way from start to stop.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifmoments._support.types import Floats
from lifmoments._support.warnings import silenced
from lifmoments._theory.network.description import Description, describe
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.stability.nyquist import Verdict
from lifmoments._theory.network.stability.verdicts import LARGEST, Stability
from lifmoments._theory.network.states.spreads import warn_of_nodes
from lifmoments._theory.numerics.arclength import LinearisedEquations
from lifmoments._theory.numerics.linear import Operator

# A rate's coordinate is even below this share of the leak, and logarithmic above: so a fold at a
# low rate is as round as any. The curve's length grows by 1 for a factor of exp(_RANGE) in all.
_LOW_RATE, _RANGE = 1e-3, 6.0
# In units of the leak, rates beyond this have run away.
_HIGHEST_RATE = 1e6
# This is the step of the difference quotient by the parameter. Its error slows Newton's method, and
# moves no point.
_DIFFERENCE = 1e-7


class ParametrisedNetwork:
    """A network as a function of one parameter, which goes from `start` to `stop`.

    `network_at` gives the network for a value of the parameter. `first` is the one at `start`,
    whose nodes serve all the others.
    """

    def __init__(
        self,
        network_at: Callable[[float], Description],
        first: Description,
        start: float,
        stop: float,
    ) -> None:
        if first.size > LARGEST:
            raise ValueError(
                f"a branch is followed for up to {LARGEST} rows, and this network has "
                f"{first.describe_size()}"
            )
        self._network_at, self._start, self._stop = network_at, start, stop
        self._size, self._leak = first.size, float(np.max(first.model.neuron.leak))
        self._low, self._range = _LOW_RATE * self._leak, _RANGE * first.size**0.5
        self._rows, self.nodes = first.model.size, first.nodes
        self.was_refused = False  # It tells whether `network_at` raised in the last step.

    def _value(self, share: float) -> float:
        return self._stop if share >= 1 else float(self._start + share * (self._stop - self._start))

    def _description(self, share: float) -> Description:
        network = self._network_at(self._value(share))
        if network.model.size != self._rows:
            raise ValueError(
                f"make_network must keep the number of rows, and gave {self._rows} at "
                f"{self._start:g} and {network.model.size} at {self._value(share):g}"
            )
        if network.nodes.number == self.nodes.number:
            return network
        if self.nodes.number == 1:
            raise ValueError(
                f"make_network gave a spread at {self._value(share):g}, and none at start or stop"
            )
        return describe(replace(network.model, nodes=self.nodes.number))

    def parameter(self, position: Floats) -> float:
        return self._value(position[-1])

    def rates(self, position: Floats) -> Floats:
        return np.asarray(self._low * np.sinh(self._range * np.maximum(position[:-1], 0)))

    def _coordinates(self, rates: Floats) -> Floats:
        return np.asarray(np.arcsinh(rates / self._low) / self._range)

    def first_position(self, rates: Floats) -> Floats:
        """Return the position of these rates at start."""
        return np.append(self._coordinates(rates), 0.0)

    def has_diverged(self, position: Floats) -> bool:
        return bool(self.rates(position).max() > _HIGHEST_RATE * self._leak)

    def curve(self, position: Floats) -> LinearisedEquations:
        """Linearise the equations at a position. Beyond stop, they go on along their tangent."""
        share, state = min(position[-1], 1.0), self.rates(position)[None]
        step = _DIFFERENCE if share < 0.5 else -_DIFFERENCE
        with silenced():
            try:
                here, beside = (self._description(x).equations for x in (share, share + step))
            except ValueError:
                if share >= 0:
                    raise
                self.was_refused, nans = True, np.full(self._size, np.nan)
                return LinearisedEquations(nans, np.diag(nans), nans)
            evaluation = here.evaluate(state)
            output, output_beside = evaluation.output[0], beside.evaluate(state).output[0]
        per_output, per_state = (1 / np.hypot(x, self._low) for x in (output, state[0]))
        by_rates = here.derivative(evaluation)
        by_state: Operator
        if callable(by_rates):
            by_state = lambda change: per_output * by_rates(change / per_state)  # noqa: E731
        else:
            by_state = per_output[:, None] * by_rates / per_state
        by_share = (self._coordinates(output_beside) - self._coordinates(output)) / step
        flow = self._coordinates(output) + (position[-1] - share) * by_share - position[:-1]
        return LinearisedEquations(flow, by_state, by_share)

    def linearisation(self, position: Floats) -> Linearisation:
        return Linearisation.at(self._description(position[-1]), self.rates(position))

    def verdict(self, position: Floats) -> Verdict:
        """Judge the stability at this position, with the warnings that a user would get there."""
        state, self.was_refused = self.linearisation(position), False
        equations, stability = state.network.equations, Stability(state)
        equations.warn_of_range(equations.evaluate(state.mean[None]))
        warn_of_nodes(state.network, state.mean)
        if stability.verdict is Verdict.STABLE:
            stability.warn()
        if stability.verdict is Verdict.PROBABLY_UNSTABLE:
            return Verdict.UNDECIDED
        return stability.verdict
