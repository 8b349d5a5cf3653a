"""The responses with white noise or the shift, and where they have their poles in z.

The poles are the modes of a population without any coupling. With F the transform of the interval
density, they are the zeros of u(b) (1 - F) / z; and a filter adds one at -1 / tau_synapse.
"""

from functools import cached_property
from typing import Self

import numpy as np

from lifmoments._support.types import Complexes, Floats, Integers
from lifmoments._theory.neuron.responses.interface import AtGrowth, NeuronResponses, Responses
from lifmoments.fastpath import renewal
from lifmoments.fastpath.formulas.hermite import LOWEST_GROWTH
from lifmoments.fastpath.renewal.frequencies import DrivenNeurons

# At this distance below both b and 0, u has no zero for any growth from LOWEST_GROWTH on: it is
# well beyond the turning point at -sqrt(20).
_FAR_BELOW = 7.0
# In units of the leak, the zeros of u(b) are at least 1 apart. This step misses none.
_SIGN_STEP = 0.4
# Only this share of LOWEST_GROWTH is offered, which leaves room for a difference quotient.
_OFFERED = 0.999


class WhiteResponses(Responses):
    """The responses with white noise, and with the shift."""

    def at_frequencies(self, omega: Floats, workers: int = 1) -> NeuronResponses:
        results = renewal.frequency_response(self.mu, self.sigma, omega, self.neuron, workers)
        return NeuronResponses(*results)

    @cached_property
    def _driven(self) -> DrivenNeurons:
        return DrivenNeurons.at(self.mu, self.sigma, self.neuron)

    @property
    def lowest_growth(self) -> float:
        return _OFFERED * LOWEST_GROWTH * float(np.min(self._driven.leak))

    def chosen(self, rows: Integers) -> Self:
        return type(self)(*self._inputs_of(rows))

    def at(self, z: Complexes) -> AtGrowth:
        driven, z = self._driven, z[:, None]
        response, transform = driven.response(z.real, z.imag), driven.transform(z.real, z.imag)
        # A rarely firing neuron's survival is 1 / (z + rate), and this factor makes it flat.
        denominator = transform.survival * (z + driven.mean) * (1 + z * driven.tau_synapse)
        memory = np.abs(transform.passage) * np.exp(-z.real * driven.t_refractory)
        return AtGrowth(response.by_mean, response.by_variance, denominator, memory)

    def _inverse_of_u(self, z: Complexes) -> Complexes:
        """Return 1 / u(b), times a function without zeros.

        That is the transform of the passage time from a reset far below.
        """
        width = np.maximum(self._driven.upper, 0) + _FAR_BELOW
        return (
            self._driven._replace(width=width).transform(z.real[:, None], z.imag[:, None]).passage
        )

    def hidden_poles(self, growth: float) -> Integers:
        """Count the denominator's poles, less its zero at -rate, to the right of this line.

        Those poles are the zeros of u(b). They are real, so each is a change of sign.
        """
        steps = int(abs(growth) / (_SIGN_STEP * np.min(self._driven.leak))) + 2
        signs = np.signbit(self._inverse_of_u(np.linspace(0, growth, steps) + 0j).real)
        return np.asarray(
            np.diff(signs, axis=0).sum(axis=0) - np.where(growth < -self._driven.mean, 1, 0)
        )

    def pole_factor(self, z: Complexes) -> Complexes:
        survival = self._driven.transform(z.real[:, None], z.imag[:, None]).survival
        return survival * (1 + z[:, None] * self._driven.tau_synapse) / self._inverse_of_u(z)
