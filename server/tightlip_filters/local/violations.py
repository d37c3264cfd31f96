"""The violation graph, one vertex's neighbours at a time: the paper's Viol.

A pair's score is |f(x) - f(y)| - c * dist(x, y), and it is an edge if that is above a threshold.
Values lie within bounds, so only a ball around x can hold its neighbours.

Departures: the radius comes from the room between f(x) and the farther bound, which may be half of
the whole range; and a score that rounding could explain is not a violation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tightlip_filters.arguments import checked_bounds, positive
from tightlip_filters.ball import Integers
from tightlip_filters.local.memo import Floats, Memo

# What rounding may explain: this share of the constant, plus this share of the larger value.
_STEP_ERROR = 2.0**-36
_VALUE_ERROR = 2.0**-49


@dataclass(frozen=True)
class Claim:
    """That a function lies between `low` and `high`, and moves at most `lipschitz` in a step."""

    low: float
    high: float
    lipschitz: float

    @classmethod
    def checked(cls, bounds: Any, lipschitz: Any) -> Self:
        low, high = checked_bounds(bounds)
        if high - low == math.inf:
            raise ValueError(f"bounds must be a finite distance apart, not {bounds!r}")
        return cls(low, high, positive("lipschitz", lipschitz))

    @property
    def least_tolerance(self) -> float:
        """The score that is put down to rounding between any two values."""
        return min(_STEP_ERROR * self.lipschitz, 0.5)

    def radius(self, value: float, threshold: float = 0) -> int:
        """How far from a vertex with this value a score above `threshold` can be."""
        room = max(value - self.low, self.high - value) - threshold
        # Half of the least tolerance, so that the ball errs on the large side of `scores`.
        room -= self.least_tolerance / 2
        return int(min(max(room, 0) // self.lipschitz, 2**62))

    def scores(self, value: float, others: Floats, distances: Integers) -> Floats:
        """The score of a value with each of the others, less rounding; NaN if undefined."""
        tolerance = np.maximum(np.abs(others), abs(value)) * _VALUE_ERROR
        tolerance += self.least_tolerance
        # With an integer constant, integers have integer scores, and so are judged exactly.
        most = 0.5 if self.lipschitz.is_integer() else self.lipschitz / 2
        np.minimum(tolerance, most, out=tolerance)
        scores: Floats = np.abs(others - value) - self.lipschitz * distances - tolerance
        return scores


class ViolationGraph:
    """The violated pairs of the memo's function, clipped to the claim's bounds."""

    def __init__(self, memo: Memo, claim: Claim) -> None:
        self.memo = memo
        self.claim = claim

    def value(self, v: int) -> float:
        value = float(self.memo.values[v])
        return value if math.isnan(value) else min(max(value, self.claim.low), self.claim.high)

    def values(self, ids: Integers) -> Floats:
        return self.memo.values[ids].clip(self.claim.low, self.claim.high)

    def edges(
        self, v: int, threshold: float = 0, values: Callable[[Integers], Floats] | None = None
    ) -> tuple[Integers, Floats]:
        """The vertices whose score with `v` is above `threshold`, and those scores.

        `values` stands in for the function, as it does in later rounds of the ℓ1 filter.
        """
        values = values or self.values
        value = float(values(np.array([v]))[0])
        radius = 0 if math.isnan(value) else self.claim.radius(value, threshold)
        ids, distances = self.memo.ball(v, radius)
        scores = self.claim.scores(value, values(ids), distances)
        violated = scores > threshold
        return ids[violated], scores[violated]
