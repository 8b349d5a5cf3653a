"""Measure errors against the reference, at chosen points.

May import: tablegen.execution, fastpath, fastpath.runtime, fastpath.schemes, reference.
"""
