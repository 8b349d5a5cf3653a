"""Released tables and their certificates.

May import: nothing.
"""
