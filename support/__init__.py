"""Small helpers that know nothing of neurons: safe files, text, extras and workers.

May import: nothing.
"""
