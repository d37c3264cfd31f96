"""The envelope filter, which reads one ball of half the radius that the ℓ0 filter needs.

The proof is in docs/stencil-filters.md.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tightlip_filters.arguments import checked_bounds
from tightlip_filters.ball import Ball
from tightlip_filters.grid import Point
from tightlip_filters.stencil import Stencil


class Envelope(Stencil):
    """Pull f(x) towards the middle of the bounds, as far as the values around x demand.

    Values are clipped to `bounds`, and one that is not finite counts as their middle. g is always
    Lipschitz, and equals the clipped f when that is Lipschitz. It reads the ball of radius
    ⌈(high - low) / (2 * lipschitz)⌉. Unlike the paper's filters, it promises nothing about how
    close g is to an f that is not Lipschitz.
    """

    def __init__(
        self, shape: Iterable[int], bounds: tuple[float, float], lipschitz: float = 1
    ) -> None:
        super().__init__(shape, lipschitz)
        self._low, self._high = checked_bounds(bounds)
        low, high, step = Fraction(self._low), Fraction(self._high), Fraction(self._step)
        if low.denominator == high.denominator == step.denominator == 1:
            # A whole middle keeps g whole. The longer half still fits in the same radius.
            self._middle = float((low + high) // 2)
            radius = math.ceil((high - low) / (2 * step))
        else:
            self._middle = float((low + high) / 2)
            # Rounding must not add a shell to the ball, as it would for bounds (0, 6 * 0.1).
            radius = math.ceil((high - low) / (2 * step) * (1 - Fraction(1, 2**50)))
        self.radius: int = min(radius, sum(self._grid.sides) - len(self._grid.sides))
        self.size = self._grid.ball_size(self.radius)

    def _points(self, x: Point) -> NDArray[Any]:
        return np.asarray(Ball(self._grid, x, self.radius).points())

    def _combine(self, x: Point, values: NDArray[np.float64]) -> Any:
        distances = Ball(self._grid, x, self.radius).distances
        middle, step = self._middle, self._step
        values = np.clip(self._finite(values, len(distances), middle), self._low, self._high)
        with np.errstate(over="ignore"):
            slack = step * distances
            lower = np.min(np.maximum(values, middle - step) + slack)
            upper = np.max(np.minimum(values, middle + step) - slack)
        # The first point of a ball is its centre.
        return max(middle, lower) if values[0] >= middle else min(middle, upper)
