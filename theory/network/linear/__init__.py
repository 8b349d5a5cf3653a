"""Linear response around a stationary state: noise, spectra, lagged covariances and responses.

May import: fastpath, fastpath.dispatch, fastpath.renewal, _theory.network, _theory.network.inputs,
_theory.neuron, _theory.neuron.responses, _theory.numerics, _support.
"""
