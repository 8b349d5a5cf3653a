"""Measure errors against the reference, at chosen points.

May import: fastpath, fastpath.dispatch, fastpath.filtered, fastpath.renewal, fastpath.schemes,
reference, reference.coloured, tablegen, tablegen.execution, tablegen.tracing, _support.
"""
