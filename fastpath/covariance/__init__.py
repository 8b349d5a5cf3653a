"""Compiled loops that pass covariance matrices through the neurons' gains.

May import: fastpath.runtime, _support.
"""
