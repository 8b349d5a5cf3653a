"""Linear response around a stationary state: noise, spectra, lagged covariances and responses.

May import: fastpath, fastpath.renewal, _theory.network, _theory.network.inputs,
_theory.neuron.responses, _theory.numerics, _support.
"""
