"""Find the piece of each point, in a domain that was halved again and again.

A walk down the tree costs a mispredicted branch at each step. So an even grid over the domain names
the piece at once, wherever one of its cells lies within a single piece.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lifmoments._support.types import Array, Floats, Integers
from lifmoments.fastpath.runtime.compiler import compiled
from lifmoments.fastpath.schemes.function import Tree

# With more cells the grid would weigh on the table's size. It takes two bytes for each.
_CELLS_PER_PIECE = 16
_SEVERAL_PIECES = -1


class Search(NamedTuple):
    """The grid, and the splits of a `Tree` in small types."""

    domain: Floats
    cells: Array  # by axis: their number
    grid: Array  # by cell, in C order: its piece
    axis: Array
    middle: Floats
    children: Array


def prepare(domain: Floats, tree: Tree) -> Search:
    low, width = domain[:, 0], domain[:, 1] - domain[:, 0]
    shares = (tree.boxes[..., 1] - tree.boxes[..., 0]) / width
    halvings, volumes = np.round(-np.log2(shares)), shares.prod(axis=1)
    # The grid is refined along the axis on which the pieces that are too fine have most volume.
    levels = np.zeros(len(domain), np.int64)
    while (halvings > levels).any() and 2 ** (levels.sum() + 1) <= _CELLS_PER_PIECE * len(volumes):
        levels[np.argmax(volumes @ (halvings > levels))] += 1
    cells = 2**levels
    grid = np.full(cells, _SEVERAL_PIECES, np.int16)
    ends = np.round((tree.boxes - low[:, None]) / width[:, None] * cells[:, None]).astype(int)
    for piece in np.flatnonzero((halvings <= levels).all(axis=1)):
        grid[tuple(slice(*pair) for pair in ends[piece])] = piece
    small = tree.axis.astype(np.int8), tree.middle, tree.children.astype(np.int16)
    return Search(domain.copy(), cells.astype(np.int32), grid.ravel(), *small)


def _locate(search: Search, coordinates: Floats, piece: Integers) -> int:
    domain, grid, outside = search.domain, search.grid, 0
    cell = np.zeros(len(piece), np.int32)
    for axis in range(len(domain)):
        low, high, cells = domain[axis, 0], domain[axis, 1], float(search.cells[axis])
        per_cell, given = cells / (high - low), coordinates[axis]
        for point in range(len(piece)):
            x = given[point]
            is_inside = (x >= low) & (x <= high)
            outside += not is_inside
            position = min((x - low) * per_cell, cells - 1) if is_inside else 0.0
            cell[point] = np.int32(cell[point] * cells + np.floor(position))
    axes, middles, children = search.axis, search.middle, search.children
    for point in range(len(piece)):
        piece[point] = named = grid[np.uint32(cell[point])]
        if named == _SEVERAL_PIECES:
            node = 0
            while node >= 0:
                node = children[node, np.int64(coordinates[axes[node], point] >= middles[node])]
            piece[point] = ~node
    return outside


@cache
def _kernel() -> Any:
    return compiled(_locate, "chebyshev-search")


def locate(search: Search, coordinates: Floats) -> tuple[Integers, bool]:
    """The piece of each column, and whether all lie in the domain. The others get any piece."""
    piece = np.empty(coordinates.shape[1], np.int64)
    return piece, _kernel()(search, coordinates, piece) == 0
