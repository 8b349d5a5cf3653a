"""A network's stationary state, and its fluctuations."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lifmoments._support.types import Floats
from lifmoments._support.warnings import InstabilityWarning, UndecidedWarning, warn
from lifmoments.network import _arguments as arguments
from lifmoments.network import _lags, _modes, _spectra
from lifmoments.network._lags import LaggedCovariance
from lifmoments.network._loop import SMALL, Circuit, Loop
from lifmoments.network._matrices import leading_eigenvalues
from lifmoments.network._spectra import Selection


@dataclass(frozen=True, eq=False)
class WorkingPoint:
    """What `Network.solve` returns. Its methods follow linear response (Trousdale et al. 2012).

    For populations, they describe each population's mean spike train. Each takes these options:

    rows
        An index, or several: only those rows of the matrix.
    readout
        Weights A, shape (k, n) or (n,): the covariance of the weighted sums, A C Aᵀ.
    diagonal
        Only the diagonal, which is real.

    With `rows` or `readout`, a large network is solved by iteration, without any n × n matrix.

    Attributes
    ----------
    mean
        Firing rates (1/ms), shape (n,).
    mu, sigma
        Mean (mV/ms) and noise amplitude (mV/√ms) of each neuron's whole input.
    residual
        The largest change of a rate in one more pass through the network, over the largest rate.
    """

    mean: Floats
    mu: Floats
    sigma: Floats
    residual: float
    _circuit: Circuit = field(repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # What the methods have cached stays behind.
        return type(self), (self.mean, self.mu, self.sigma, self.residual, self._circuit)

    @cached_property
    def _loop(self) -> Loop:
        return Loop(self._circuit, self.mean, self.mu, self.sigma)

    @cached_property
    def _unstable(self) -> _modes.Count:
        return _modes.count_modes(self._loop)

    @cached_property
    def _gain_at_rest(self) -> float:
        matrix = self._loop.matrix(None, *self._loop.at_rest()[:2])
        return float(leading_eigenvalues(matrix, "LR").real.max(initial=0))

    @cached_property
    def _gain_in_band(self) -> float:
        """A mode can grow only if the loop has an eigenvalue beyond 1 at some frequency."""
        loop = self._loop
        z = 1j * np.min(loop.driven.leak) * np.geomspace(0.5, 200, 28)
        matrices = (loop.matrix(x, *(r[0] for r in loop.at_exponents(x[None]))) for x in z)
        return max(float(leading_eigenvalues(m, "LR").real.max(initial=0)) for m in matrices)

    def _prepare(self, count: int, in_time: bool, *options: Any) -> Selection:
        loop = self._loop
        selection = Selection.of(loop.size, *options)
        _spectra.check_request(loop, selection, count, 1 + in_time)
        consequence = "linear response means nothing there; see leading_mode()"
        if loop.size <= SMALL and np.all((self.sigma > 0) | (self.mean == 0)):
            if self._unstable.modes > 0:
                warn(InstabilityWarning, f"this state is unstable, and {consequence}")
        elif self._gain_at_rest > 1 or (in_time and self._gain_in_band > 1):
            warn(
                InstabilityWarning,
                f"a loop's gain passes 1, so this state is probably unstable, and {consequence}",
            )
        return selection

    def covariance(
        self, *, rows: ArrayLike | None = None, readout: Any = None, diagonal: bool = False
    ) -> Any:
        """The covariance of spike counts in long windows, per unit time (1/ms), shape (n, n).

        It warns if the state is unstable. Beyond 64 rows it looks for runaway rates only, and not
        for oscillations.
        """
        selection = self._prepare(1, False, rows, readout, diagonal)
        return _spectra.covariance(self._loop, selection)[()]

    def spectrum(
        self,
        omega: ArrayLike,
        *,
        rows: ArrayLike | None = None,
        readout: Any = None,
        diagonal: bool = False,
    ) -> Any:
        """The cross-spectra (1/ms) at angular frequencies (radians per ms), omega.shape + (n, n).

        Entry [..., i, j] has a negative phase if i lags behind j. An unstable state warns.
        """
        frequencies = arguments.finite("omega", omega)
        selection = self._prepare(frequencies.size, True, rows, readout, diagonal)
        result = _spectra.spectrum(self._loop, frequencies.ravel(), selection)
        return result.reshape(frequencies.shape + selection.shape)[()]

    def cross_covariance(
        self,
        lag: ArrayLike,
        *,
        resolution: float | None = None,
        rows: ArrayLike | None = None,
        readout: Any = None,
        diagonal: bool = False,
    ) -> LaggedCovariance:
        """The covariance density at time lags (ms). Its integral plus `delta` is `covariance()`.

        The density is singular where a spike arrives, so it is smoothed with a Gaussian whose std
        is `resolution`: by default 1/200 of the shortest membrane time constant. To integrate it,
        take lags no further apart than that.
        """
        lags = arguments.finite("lag", lag)
        width = 0.005 / np.max(self._loop.driven.leak) if resolution is None else resolution
        if not 0 < width < np.inf:
            raise ValueError(f"resolution must be positive and finite, got {resolution!r}")
        selection = self._prepare(lags.size, True, rows, readout, diagonal)
        return _lags.cross_covariance(self._loop, lags, float(width), selection)

    def leading_mode(self) -> complex:
        """The complex growth rate (1/ms) of the least stable mode, for up to 1,000 rows.

        The state is stable if its real part is negative. Its imaginary part is the mode's angular
        frequency, 0 or positive. Unstable modes are counted by the argument principle. Stable ones
        are searched for; -inf means that none decays more slowly than 10 times the leak.
        """
        if self._loop.size > _modes.LARGEST:
            raise ValueError(
                f"leading_mode takes up to {_modes.LARGEST} rows, and this network has "
                f"{self._loop.size}; describe it by populations, with in_degrees"
            )
        if np.any((self.sigma == 0) & (self.mean > 0)):
            raise ValueError("a neuron fires without any noise, and so never forgets its phase")
        if not self._unstable.complete:
            warn(
                UndecidedWarning,
                f"modes above omega={self._unstable.omega[-1]:.3g} could not be ruled out",
            )
        return _modes.leading_mode(self._loop, self._unstable)
