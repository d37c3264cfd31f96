"""What `Envelope` and `Tree` share: filters whose lookups do not depend on their results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tightlip_filters.arguments import positive
from tightlip_filters.ball import MAX_POINTS
from tightlip_filters.grid import Grid, Point

MAX_COORDINATES = 2**32


class Stencil(ABC):
    """A filter that reads f on `points(x)`, which x alone decides, and then gives g(x).

    For any f, neighbouring values of g differ by at most `lipschitz`. This is exact when the
    values and the parameters are integers of size at most 2**51, and then g(x) is an integer.
    """

    #: The most lookups for any x. Counts past 2**63, which nobody can run, are given as 2**63.
    size: int

    def __init__(self, shape: Iterable[int], lipschitz: float) -> None:
        self._grid = Grid(shape)
        self._step = positive("lipschitz", lipschitz)

    @property
    def seconds(self) -> float:
        """A bound on the time of `points` and `combine` together, whatever x and the values are."""
        d = len(self._grid.sides)
        per_point = 2e-6 + 4e-9 * d * self._grid.dtype.itemsize
        return 0.02 + 1e-5 * d + per_point * self.size

    def points(self, x: Iterable[int]) -> NDArray[Any]:
        """Return the distinct points to look up for x, as an (m, d) array with m <= `size`."""
        return self._points(self._checked(x))

    def combine(self, x: Iterable[int], values: ArrayLike) -> float:
        """Return g(x), given the values of f at `points(x)` in the same order.

        A value that is not finite counts as a fixed default, and never raises an error.
        """
        return float(self._combine(self._checked(x), np.asarray(values, dtype=np.float64)))

    def apply(self, f: Callable[[Point], float], x: Iterable[int]) -> float:
        """Return g(x), calling `f` with each point as a tuple of integers."""
        x = self._checked(x)
        return self.combine(x, [f(tuple(point.tolist())) for point in self.points(x)])

    def _checked(self, x: Iterable[int]) -> Point:
        # The limits are on public sizes, so that they refuse every x or none.
        if self.size > MAX_POINTS or self.size * len(self._grid.sides) > MAX_COORDINATES:
            raise ValueError(
                f"the filter needs {self.size:,} or more lookups of {len(self._grid.sides):,} "
                f"coordinates each; the limits are {MAX_POINTS:,} lookups and "
                f"{MAX_COORDINATES:,} coordinates in all"
            )
        return self._grid.point(x)

    @staticmethod
    def _finite(values: NDArray[np.float64], count: int, default: float) -> NDArray[np.float64]:
        if values.shape != (count,):
            raise ValueError("values must hold one number for each row of points(x)")
        return np.where(np.isfinite(values), values, default)

    @abstractmethod
    def _points(self, x: Point) -> NDArray[Any]: ...

    @abstractmethod
    def _combine(self, x: Point, values: NDArray[np.float64]) -> Any: ...
