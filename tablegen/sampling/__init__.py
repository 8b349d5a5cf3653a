"""Measure errors against the reference, at chosen points.

May import: tablegen.execution, fastpath, fastpath.renewal, fastpath.runtime, fastpath.schemes,
reference.
"""
