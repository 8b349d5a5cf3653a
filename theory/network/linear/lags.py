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
# At half a period, this share of the covariance's peak may be left.
_TOLERANCE = 1e-7
_MOST_FREQUENCIES = 1 << 21


def cross_covariance(
    state: Linearisation, lag: Floats, resolution: float, selection: Selection
) -> tuple[Floats, Floats]:
    """Return the covariance density at these lags, and the weight of the delta peak at lag 0.

    The spacing of the frequencies halves until the covariance has died within half a period.
    """
    noise = noise_of(state)
    delta = selection.of_diagonal(state.mean * noise.own)

    def smoothed(omega: Floats) -> Array:
        continuous = spectra.spectrum(state, omega, selection, noise) - delta
        smoothing = np.exp(-((omega * resolution) ** 2) / 2)
        return np.asarray(continuous.reshape(len(omega), -1) * smoothing[:, None])

    # The first period holds the slowest membrane and the longest delay several times over.
    highest, refractory = _REACH / resolution, state.neuron.t_refractory
    period = 8 * (np.max(1 / state.leak + refractory) + state.loop.longest_delay)
    # The count is a power of 2, as `fourier_sums` needs a multiple of 32.
    count = 1 << int(max(highest * period / (2 * np.pi), 32)).bit_length()
    values = None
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
        magnitude = np.abs(np.fft.irfft(values, axis=0))
        tail = magnitude[count // 2 : 3 * count // 2]
        if not tail.max(initial=0) > _TOLERANCE * magnitude.max(initial=0):
            break
        count *= 2
    values[0] /= 2  # The trapezoid rule gives frequency 0 half a weight.
    spacing = omega[1]
    density = np.zeros((lag.size, values.shape[1]))
    within = np.flatnonzero(np.abs(lag) * spacing < np.pi)
    sums = fourier_sums(values[:-1].T, spacing * lag.flat[within])
    density[within] = sums.real.T * spacing / np.pi
    return density.reshape(lag.shape + selection.shape)[()], delta[()]
