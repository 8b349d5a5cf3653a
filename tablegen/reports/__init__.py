"""Show a certificate as text and as a page.

May import: tablegen.sampling, fastpath, fastpath.schemes, tablegen, _support.
"""
