"""Read the model in NEST's kernel. Nothing here sets a value, or draws one of NEST's numbers.

May import: network, _readers, _support.
"""
