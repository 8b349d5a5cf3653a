"""Show a certificate as text and as a page.

May import: fastpath, fastpath.schemes, reference.coloured, tablegen, tablegen.functions,
tablegen.sampling, _support.
"""
