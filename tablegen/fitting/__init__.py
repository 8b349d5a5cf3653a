"""Fit the numbers of a table to the reference.

May import: tablegen.execution, tablegen.sampling, fastpath, fastpath.schemes, reference,
reference.coloured, _support.
"""
