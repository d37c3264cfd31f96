"""The hypergrid, on which the paper states its results. The hypercube has every side 2."""

import math
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any, final

import numpy as np

Point = tuple[int, ...]

MAX_SIDE = 2**53
# Counts of points saturate here: no ball this large can be read, and its exact size can be slow.
TOO_MANY = 2**63


@final
class Grid:
    """The tuples x of integers with 0 <= x[i] < sides[i]. Neighbours are one step apart."""

    def __init__(self, sides: Iterable[int]) -> None:
        try:
            self.sides = tuple(map(operator.index, sides))
        except TypeError:
            raise TypeError("sides must be a sequence of integers, such as (10, 10)") from None
        self._counts = Counter(self.sides)
        if not self.sides or min(self._counts) < 1 or max(self._counts) > MAX_SIDE:
            raise ValueError("a grid needs at least one side, and each must be from 1 to 2**53")

    def __repr__(self) -> str:
        if len(self._counts) == 1 and len(self.sides) > 3:
            return f"Grid(({self.sides[0]},) * {len(self.sides)})"
        return f"Grid({self.sides})"

    def __iter__(self) -> Iterator[Point]:
        return product(*map(range, self.sides))

    def __contains__(self, vertex: Any) -> bool:
        try:
            self.point(vertex)
        except ValueError:
            return False
        return True

    @property
    def size(self) -> int:
        """The number of vertices."""
        return math.prod(side**count for side, count in self._counts.items())

    @property
    def dtype(self) -> np.dtype[Any]:
        """The narrowest signed integer type that holds a coordinate."""
        return np.min_scalar_type(-max(self._counts))

    def point(self, vertex: Any) -> Point:
        """Return `vertex` as a tuple of Python integers, or say why it is not on the grid."""
        try:
            point = tuple(map(operator.index, vertex))
        except TypeError:
            raise ValueError(f"a vertex is a sequence of integers, not {vertex!r:.80}") from None
        if len(point) != len(self.sides):
            raise ValueError(f"a vertex has {len(self.sides)} coordinates, not {len(point)}")
        for axis, (value, side) in enumerate(zip(point, self.sides, strict=True)):
            if not 0 <= value < side:
                raise ValueError(f"coordinate {axis} must be from 0 to {side - 1}")
        return point

    def neighbors(self, vertex: Any) -> Iterator[Point]:
        """The vertices one step from `vertex`."""
        point = self.point(vertex)
        return (
            (*point[:axis], value, *point[axis + 1 :])
            for axis, side in enumerate(self.sides)
            for value in (point[axis] - 1, point[axis] + 1)
            if 0 <= value < side
        )

    def ball_size(self, radius: int) -> int:
        """The most points within `radius` of any vertex: exact, but saturating at 2**63."""
        radius = operator.index(radius)
        if radius < 0:
            return 0
        counts = {side: count for side, count in self._counts.items() if side > 1}
        d = sum(counts.values())
        if d == 0:
            return 1
        # The ball holds a cube on min(d, radius) axes, and a box that reaches radius/d on all.
        box = sum(n * math.log2(min(side, 2 * (radius // d) + 1)) for side, n in counts.items())
        if min(d, radius) >= 63 or box > 64:
            return TOO_MANY

        # The fullest ball is the middle vertex's. An axis with room for a steps down and b up
        # counts its points by distance as (1 + z - z^(a+1) - z^(b+1)) / (1 - z).
        numerator = {0: 1}
        for side, count in counts.items():
            axis: dict[int, int] = defaultdict(int, {0: 1, 1: 1})
            axis[(side - 1) // 2 + 1] -= 1
            axis[side // 2 + 1] -= 1
            while count:
                if count % 2:
                    numerator = _multiply(numerator, axis, radius)
                count //= 2
                axis = _multiply(axis, axis, radius)
        total = sum(c * math.comb(radius - power + d, d) for power, c in numerator.items())
        return min(total, TOO_MANY)


def _multiply(left: dict[int, int], right: dict[int, int], degree: int) -> dict[int, int]:
    """Multiply polynomials given as {power: coefficient}, dropping powers above `degree`."""
    result: dict[int, int] = defaultdict(int)
    for (i, a), (j, b) in product(left.items(), right.items()):
        if i + j <= degree:
            result[i + j] += a * b
    return result
