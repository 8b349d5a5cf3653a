"""What a piecewise table holds, where its pieces lie, and how it is laid out for the kernels."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.aligned import CACHE_LINE, aligned_empty
from lifmoments._support.types import Floats

# The tabulated functions, with g1 = g', r = g + x g' and S = x h + 2H, and the k for which each
# grows like exp(k x²). A scaled piece holds f(x) exp(-k x²).
GROWTH = {"G": 1, "g": 1, "H": 2, "h": 2, "g1": 1, "r": 1, "S": 2}
FUNCTIONS = tuple(GROWTH)

# Plain pieces cover [LOWEST, PLAIN_END] and scaled ones [SCALED_START, HIGHEST].
OCTAVES = 6
LOWEST, PLAIN_END = 1.0 - 2**OCTAVES, 4.0
SCALED_START, HIGHEST = 1.0, 2.0**OCTAVES
# Below this b, both bounds use the series at -inf.
SERIES_START = -32.0
# An interval is narrow below max(1 - x, x, 1) / (NARROWNESS * pieces per octave),
# if also w b < NARROW_GROWTH.
NARROWNESS, NARROW_GROWTH = 8, 0.125
# From PLAIN_END on, an interval is steep if w b >= STEEP_GROWTH; then b² - max(a, 0)² >= 12. Up to
# STEEP_END, ΔH is below 2^566, and no output of moderate inputs overflows or underflows.
STEEP_GROWTH, STEEP_END = 8.0, 14.0

PIECES_PER_OCTAVE = (2, 4, 8, 16, 32, 64, 128)
DEGREES = range(2, 20)


class SeriesShape(NamedTuple):
    """The powers first + step * n, for n < terms, of 1/x or (expm1 and atanh) of x."""

    first: int
    step: int
    terms: int


SERIES = {
    "G": SeriesShape(2, 2, 8),
    "g": SeriesShape(1, 2, 9),
    "H": SeriesShape(2, 2, 9),
    "h": SeriesShape(3, 2, 9),
    "g1": SeriesShape(2, 2, 9),
    "r": SeriesShape(3, 2, 9),
    "S": SeriesShape(4, 2, 9),
    "log_dawson": SeriesShape(2, 2, 6),
    "expm1": SeriesShape(1, 1, 15),
    "atanh": SeriesShape(1, 2, 12),
}
CONSTANTS = ("ln2", "sqrt_pi", "euler_gamma")
# |zeta(1/2)| / sqrt(2), as high and low part. Tables of format 1 do not hold it; a test derives it.
SHIFT_FACTOR = (1.0326265761156086, -4.927193887772517e-18)


def geometry(pieces_per_octave: int) -> dict[str, Floats]:
    """The datasets that place the pieces.

    Centres are evenly spaced within each octave of 1 - x (x < 0) and of x (scaled pieces), and
    1 / (2 pieces_per_octave) apart on [0, 4]. A point belongs to the nearest centre. Each fit
    reaches beyond its piece by a little more than half of the narrow intervals that use it.
    """
    n = pieces_per_octave
    steps = np.arange(OCTAVES * n + 1)
    octaves = np.ldexp(1 + steps % n / n, steps // n)
    plain = np.concatenate([1 - octaves[:0:-1], np.arange(2 * n * PLAIN_END + 1) / (2 * n)])
    sections = []
    for centres in (plain, octaves):
        edges = np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])
        sections.append(np.column_stack([edges[:-1], edges[1:]]))
    breakpoints = np.concatenate(sections)
    size = np.maximum(np.concatenate([1 - sections[0], sections[1]]), 1)
    return {
        "pieces/centres": np.concatenate([plain, octaves]),
        "pieces/breakpoints": breakpoints,
        "pieces/fit_intervals": breakpoints + size * [-0.5625, 0.5625] / (NARROWNESS * n),
        "pieces/scaled": np.repeat([0.0, 1.0], [plain.size, octaves.size]),
    }


def shapes(pieces_per_octave: int, degree: int) -> dict[str, tuple[int, ...]]:
    """The shape of every dataset of a piecewise table."""
    placed = {name: array.shape for name, array in geometry(pieces_per_octave).items()}
    (count,) = placed["pieces/centres"]
    return {
        **placed,
        "pieces/coefficients": (count, len(FUNCTIONS), degree + 1),
        "pieces/corrections": (count, len(FUNCTIONS), 2),
        **{f"series/{name}": (series.terms, 2) for name, series in SERIES.items()},
        **{f"constants/{name}": (2,) for name in CONSTANTS},
    }


# The packed array starts with these fields. Then come the rows of the first GROUP functions,
# one row a piece, and those of the others. A row holds its functions side by side, so that one
# vector instruction advances them all. Last come the first GROUP functions again, each on its own.
GROUP = 4
_FIELDS = {
    "pieces_per_octave": 1,
    "piece_count": 1,
    **{f"constants/{name}": 2 for name in CONSTANTS},
    **{f"series/{name}": 2 * series.terms for name, series in SERIES.items()},
}
OFFSETS = dict(zip(_FIELDS, accumulate(_FIELDS.values(), initial=0), strict=False))
ROWS_OFFSET = -(-sum(_FIELDS.values()) // CACHE_LINE) * CACHE_LINE


def row_length(degree: int, plain: bool) -> int:
    """A row is c0, c1, their corrections unless the arithmetic is plain, then c2 and up."""
    return degree + (1 if plain else 3)


def padded(length: int) -> int:
    return length + -length % 4


def pack(arrays: Mapping[str, Floats], pieces_per_octave: int, degree: int, plain: bool) -> Floats:
    """The table as one array that starts on a cache line, padded with zeros to an odd `degree`."""
    coefficients, corrections = arrays["pieces/coefficients"], arrays["pieces/corrections"]
    count, length = len(coefficients), row_length(degree, plain)
    entries = coefficients if plain else np.insert(coefficients, [2, 2], corrections, axis=-1)
    rows = np.zeros((count, 2 * GROUP, padded(length)))
    rows[:, : len(FUNCTIONS), : entries.shape[-1]] = entries
    grouped = rows[..., :length].reshape(count, 2, GROUP, -1).transpose(1, 0, 3, 2)
    content = np.append(grouped, rows[:, :GROUP].swapaxes(0, 1))
    packed = aligned_empty(ROWS_OFFSET + content.size)
    packed[:ROWS_OFFSET], packed[ROWS_OFFSET:] = 0, content
    fields: dict[str, Any] = {
        **arrays,
        "pieces_per_octave": pieces_per_octave,
        "piece_count": count,
    }
    for name, offset in OFFSETS.items():
        packed[offset : offset + _FIELDS[name]] = np.ravel(fields[name])
    packed.flags.writeable = False
    return packed
