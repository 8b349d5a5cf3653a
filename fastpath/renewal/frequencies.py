"""The kernels of the frequency domain, on arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.types import Array, Complexes, Floats
from lifmoments.fastpath.dispatch import arrays
from lifmoments.fastpath.neuron import LIF


class Responses(NamedTuple):
    by_mean: Complexes
    by_variance: Complexes
    spectrum: Floats
    condition: Floats  # The results magnify a relative error in an interval's phase by this.


class Transforms(NamedTuple):
    """The Laplace transforms of the passage time's density, and of P(interval > t)."""

    passage: Complexes
    survival: Complexes


class DrivenNeurons(NamedTuple):
    """Neurons at their inputs, with white noise or the shift: what the kernels take before z.

    The first five fields are those of `results.SCALES`. An argument z is growth + i omega.
    """

    mean: Floats
    upper: Floats
    width: Floats
    per_scale: Floats
    noise_share: Floats
    leak: Floats
    t_refractory: Floats
    tau_synapse: Floats

    @classmethod
    def at(cls, mu: ArrayLike, sigma: ArrayLike, neuron: LIF, workers: int = 1) -> DrivenNeurons:
        scales = arrays.evaluate("scales", (mu, sigma), neuron, workers=workers)
        times = neuron.leak, neuron.t_refractory, neuron.tau_synapse
        return cls(*map(np.asarray, (*scales, *times)))

    def chosen(self, key: Any) -> DrivenNeurons:
        shape = self.mean.shape
        return DrivenNeurons(*(np.broadcast_to(x, shape)[key] if x.ndim else x for x in self))

    def _run(
        self, function: str, growth: ArrayLike, omega: ArrayLike, reals: int, workers: int
    ) -> list[Array]:
        """Run a kernel at growth + i omega. It gives two complex arrays and `reals` real ones."""
        inputs = [*self, np.asarray(growth), np.asarray(omega)]
        shape = np.broadcast(*inputs).shape
        first, second = np.empty(shape, np.complex128), np.empty(shape, np.complex128)
        others = [np.empty(shape) for _ in range(reals)]
        parts = [first.real, first.imag, second.real, second.imag, *others]
        arrays.fill(function, inputs, parts, workers)
        return [first, second, *others]

    def response(self, growth: ArrayLike, omega: ArrayLike, workers: int = 1) -> Responses:
        return Responses(*self._run("frequency_response", growth, omega, 2, workers))

    def transform(self, growth: ArrayLike, omega: ArrayLike) -> Transforms:
        return Transforms(*self._run("interval_transform", growth, omega, 0, 1))
