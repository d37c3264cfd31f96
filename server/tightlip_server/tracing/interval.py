"""Arrays of intervals, rounded outward.

Arrays have shape (elements, columns), and an axis of length 1 stands for equal entries. An overflow
gives an infinity or NaN, which spreads and is read as "no bound" at the end.
"""

from typing import NamedTuple

import numpy as np

from tightlip_server.tracing.node import Floats

ROUNDOFF = 2.0**-53
"""The largest relative error of one operation, barring underflow."""
TINY = 2.0**-400
"""Far more than underflow can lose, even under a square root."""


def up(values: Floats, roundings: int = 1) -> Floats:
    """Raise values by more than `roundings` operations can lose, before or after this call.

    So `up(a * b)` bounds the real product, and the computed sum of `up(terms, n)`, in any order,
    bounds the real sum of up to n terms. The four spare roundings pay for this line itself.
    """
    return values + (np.abs(values) * (2 * (roundings + 4) * ROUNDOFF) + TINY)


def down(values: Floats, roundings: int = 1) -> Floats:
    return values - (np.abs(values) * (2 * (roundings + 4) * ROUNDOFF) + TINY)


def floor_to(values: Floats, unit: float) -> Floats:
    """Round down to multiples of a power of two that is at most 1."""
    # Larger values are multiples already, and dividing them could overflow.
    return np.where(np.abs(values) < 2.0**53 * unit, np.floor(values / unit) * unit, values)


def full(values: Floats, size: int) -> Floats:
    return values if len(values) == size else values.repeat(size, axis=0)


class Interval(NamedTuple):
    lo: Floats
    hi: Floats

    @classmethod
    def of(cls, lo: float, hi: float) -> "Interval":
        return cls(np.array([[lo]], np.float64), np.array([[hi]], np.float64))

    def outward(self, roundings: int = 1) -> "Interval":
        return Interval(down(self.lo, roundings), up(self.hi, roundings))

    def full(self, size: int) -> "Interval":
        return Interval(full(self.lo, size), full(self.hi, size))

    def magnitude(self) -> Floats:
        return np.maximum(np.abs(self.lo), np.abs(self.hi))

    def least_magnitude(self) -> Floats:
        return np.maximum(np.maximum(self.lo, -self.hi), 0.0)

    def width(self) -> Floats:
        return up(self.hi - self.lo)

    def negated(self) -> "Interval":
        return Interval(-self.hi, -self.lo)

    def plus(self, other: "Interval") -> "Interval":
        return Interval(self.lo + other.lo, self.hi + other.hi).outward()

    def times(self, other: "Interval") -> "Interval":
        if other is ONE:
            return self
        if other is MINUS_ONE:
            return self.negated()
        return self.corners(np.multiply, other).outward()

    def corners(self, operation: np.ufunc, other: "Interval") -> "Interval":
        """The least and greatest computed result over the ends of both intervals."""
        a, b = operation(self.lo, other.lo), operation(self.lo, other.hi)
        c, d = operation(self.hi, other.lo), operation(self.hi, other.hi)
        return Interval(
            np.minimum(np.minimum(a, b), np.minimum(c, d)),
            np.maximum(np.maximum(a, b), np.maximum(c, d)),
        )

    def hull(self, other: "Interval") -> "Interval":
        return Interval(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi))

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.lo).all() and np.isfinite(self.hi).all())


ONE = Interval.of(1, 1)
MINUS_ONE = Interval.of(-1, -1)
