"""Read a model for Brian 2. Its strings are taken apart with sympy, and none of its code is run.

May import: network, _readers, _support.
"""
