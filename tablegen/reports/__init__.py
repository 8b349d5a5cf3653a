"""Show a certificate as text and as a page.

May import: tablegen.sampling, fastpath, fastpath.schemes, tablegen, tablegen.functions, _support.
"""
