"""Measure errors against the reference, at chosen points.

May import: fastpath, fastpath.dispatch, fastpath.renewal, fastpath.schemes, reference,
reference.coloured, tablegen.execution, tablegen.tracing, tablegen, _support.
"""
