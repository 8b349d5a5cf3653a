"""Populations in time: the Fokker-Planck equation of their potential's density, with white noise.

`elements` discretises the potential, `stepping` time, and `history` looks back for delays and
refractory periods, with `lumps` for distributions of delays. `runs` drives those compiled parts,
`borrowing` helps where the noise is too weak, and `accuracy` checks the runs.

May import: fastpath, fastpath.runtime, _support.
"""
