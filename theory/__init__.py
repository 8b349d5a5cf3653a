"""The theory behind the public functions. Plain arrays go in, and plain arrays come out.

It is private, and is imported as `lifmoments._theory`.

May import: nothing.
"""
