"""The tree filter, after Jha and Raskhodnikova, which needs no bounds.

The proof is in docs/stencil-filters.md.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tightlip_filters.grid import TOO_MANY, Point
from tightlip_filters.stencil import Stencil


class Tree(Stencil):
    """Clamp each node of a balanced search tree to what its ancestors allow, axis after axis.

    A value that is not finite counts as 0. g is always Lipschitz, and equals f when f is. It reads
    the product, over the axes, of the paths from the root to x. Unlike the paper's filters, it
    promises nothing about how close g is to an f that is not Lipschitz.
    """

    def __init__(self, shape: Iterable[int], lipschitz: float = 1) -> None:
        super().__init__(shape, lipschitz)
        self.size = 1
        for depth, axes in Counter(side.bit_length() for side in self._grid.sides).items():
            self.size = min(self.size * depth ** min(axes, 63), TOO_MANY)

    def _points(self, x: Point) -> NDArray[Any]:
        paths = self._paths(x)
        points = np.array([x], dtype=self._grid.dtype)
        # Built from the last axis, so that the first varies slowest.
        for axis, path in reversed(paths.items()):
            count = len(points)
            points = np.tile(points, (len(path), 1))
            points[:, axis] = np.repeat(path, count)
        return points

    def _combine(self, x: Point, values: NDArray[np.float64]) -> Any:
        paths = self._paths(x).values()
        values = self._finite(values, int(np.prod([len(path) for path in paths])), 0.0)
        with np.errstate(over="ignore"):
            for path in paths:
                values = self._descend(path, values.reshape(len(path), -1))
        return values[0]

    def _paths(self, x: Point) -> dict[int, list[int]]:
        """The path to x on each axis, leaving out the axes on which x is the root."""
        paths = map(_path, self._grid.sides, x)
        return {axis: path for axis, path in enumerate(paths) if len(path) > 1}

    def _descend(self, path: list[int], rows: NDArray[np.float64]) -> NDArray[np.float64]:
        """Filter parallel lines along one path, and return their values at its end."""
        # The nearest ancestor so far on the left (True) and on the right, with its filtered values.
        nearest: dict[bool, tuple[int, NDArray[np.float64]]] = {}
        for node, row in zip(path, rows, strict=True):
            for ancestor, filtered in nearest.values():
                slack = self._step * abs(node - ancestor)
                row = np.clip(row, filtered - slack, filtered + slack)
            nearest[node < path[-1]] = (node, row)
        return np.asarray(row)


def _path(side: int, target: int) -> list[int]:
    """The nodes that a binary search of range(side) visits, ending with `target`."""
    low, high = 0, side - 1
    path = [high // 2]
    while (node := path[-1]) != target:
        low, high = (node + 1, high) if node < target else (low, node - 1)
        path.append((low + high) // 2)
    return path
