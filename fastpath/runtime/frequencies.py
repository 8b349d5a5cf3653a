"""The kernels of the frequency domain, on arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.types import Complexes, Floats
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.runtime import arrays


@dataclass(frozen=True)
class DrivenNeurons:
    """Neurons at their inputs: what the kernels take before the frequency, as arrays."""

    columns: tuple[Floats, ...]

    @classmethod
    def at(cls, mu: Any, sigma: Any, neuron: LIF, workers: int = 1) -> "DrivenNeurons":
        scales = arrays.evaluate("scales", (mu, sigma), neuron, workers=workers)
        return cls(
            tuple(map(np.asarray, (*scales, neuron.leak, neuron.t_refractory, neuron.tau_synapse)))
        )

    @property
    def mean(self) -> Floats:
        return self.columns[0]

    @property
    def leak(self) -> Floats:
        return self.columns[5]

    @property
    def t_refractory(self) -> Floats:
        return self.columns[6]

    def __getitem__(self, key: Any) -> "DrivenNeurons":
        shape = self.mean.shape
        return DrivenNeurons(
            tuple(np.broadcast_to(x, shape)[key] if x.ndim else x for x in self.columns)
        )

    def _run(self, function: str, growth: ArrayLike, omega: ArrayLike, workers: int) -> list[Any]:
        inputs = [*self.columns, np.asarray(growth), np.asarray(omega)]
        shape = np.broadcast(*inputs).shape
        first, second = (np.empty(shape, np.complex128) for _ in range(2))
        others = [np.empty(shape) for _ in range(2 * (function == "frequency_response"))]
        parts = [first.real, first.imag, second.real, second.imag, *others]
        arrays.fill(function, inputs, parts, workers)
        return [first, second, *others]

    def response(
        self, growth: ArrayLike, omega: ArrayLike, workers: int = 1
    ) -> tuple[Complexes, Complexes, Floats, Floats]:
        """By the mean and by the variance at growth + i omega; the spectrum and the condition."""
        by_mean, by_variance, spectrum, condition = self._run(
            "frequency_response", growth, omega, workers
        )
        return by_mean, by_variance, spectrum, condition

    def transform(self, growth: ArrayLike, omega: ArrayLike) -> tuple[Complexes, Complexes]:
        """The Laplace transforms of the passage time's density, and of P(interval > t)."""
        passage, survival = self._run("interval_transform", growth, omega, 1)
        return passage, survival
