"""Measure errors against the reference, at chosen points.

May import: tablegen.execution, tablegen.tracing, fastpath, fastpath.renewal, fastpath.runtime,
fastpath.schemes, reference, reference.coloured, _support.
"""
