"""Small helpers that know nothing of neurons: files, text, units, warnings and workers.

May import: nothing.
"""
