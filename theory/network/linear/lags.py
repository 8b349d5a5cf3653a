"""Covariances at time lags, as the Fourier transform of the cross-spectra."""

import numpy as np

from lifmoments._support.types import Array, Floats
from lifmoments._theory.network.linear import spectra
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.linear.noise import noise_of
from lifmoments._theory.network.linear.selection import Selection
from lifmoments.fastpath.renewal.laplace import fourier_sums

# The smoothing has fallen to 1e-9 at this many of its inverse widths.
_REACH = 6.5
# What may be left of the covariance at half a period, as a share of its peak.
_TOLERANCE = 1e-7
_MOST_FREQUENCIES = 1 << 21


def cross_covariance(
    state: Linearisation, lag: Floats, resolution: float, selection: Selection
) -> tuple[Floats, Floats]:
    """The density at these lags, and the weight of the peak at lag 0.

    The spacing of the frequencies halves until the covariance has died within half a period.
    """
    noise = noise_of(state)
    delta = selection.of_diagonal(state.mean * noise.own)

    def smoothed(omega: Floats) -> Array:
        rest = spectra.spectrum(state, omega, selection, noise) - delta
        smoothing = np.exp(-((omega * resolution) ** 2) / 2)
        return np.asarray(rest.reshape(len(omega), -1) * smoothing[:, None])

    # The first period holds the slowest membrane and the longest delay several times over.
    highest, refractory = _REACH / resolution, state.neuron.t_refractory
    period = 8 * (np.max(1 / state.leak + refractory) + state.loop.longest_delay)
    count, values = 1 << int(max(highest * period / (2 * np.pi), 32)).bit_length(), None
    while True:
        if count > _MOST_FREQUENCIES:
            raise ValueError(
                f"the covariance lasts too long for resolution={resolution:g}: the neurons fire "
                "very regularly, or the state is nearly unstable. Give a coarser one"
            )
        spectra.check_request(state, selection, 8 * count)
        omega = np.linspace(0, highest, count + 1)
        if values is None:
            values = smoothed(omega)
        else:
            values = np.insert(values, np.arange(1, len(values)), smoothed(omega[1::2]), axis=0)
        size = np.abs(np.fft.irfft(values, axis=0))
        if not size[count // 2 : 3 * count // 2].max(initial=0) > _TOLERANCE * size.max(initial=0):
            break
        count *= 2
    values[0] /= 2
    density = np.zeros((lag.size, values.shape[1]))
    within = np.flatnonzero(np.abs(lag) * omega[1] < np.pi)
    sums = fourier_sums(values[:-1].T, omega[1] * lag.flat[within])
    density[within] = sums.real.T * omega[1] / np.pi
    return density.reshape(lag.shape + selection.shape)[()], delta[()]
