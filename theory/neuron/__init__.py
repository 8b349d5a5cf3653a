"""One neuron, or independent ones: the effective input, responses, derivatives and fits.

May import: fastpath, fastpath.covariance, fastpath.dispatch, fastpath.filtered, fastpath.renewal,
fastpath.schemes, _intake, _theory.numerics, _support.
"""
