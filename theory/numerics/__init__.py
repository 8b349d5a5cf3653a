"""Numerical methods that know nothing of neurons.

May import: fastpath.runtime, _support.
"""
