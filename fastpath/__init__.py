"""The float64 evaluator and the table reader. Its public names are exported by `lifmoments`.

Nothing here imports mpmath or sympy. The modules at this level define public names, whose
paths users' pickles hold, and so they never move.

May import: fastpath.schemes, _intake, fastpath.chebyshev, _support.
"""
