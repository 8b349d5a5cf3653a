"""Linear response around a stationary state: noise, spectra, lagged covariances and responses.

May import: api, fastpath, fastpath.renewal, network, _theory.network, _theory.network.inputs,
_theory.network.states, _theory.neuron, _theory.numerics, _support.
"""
