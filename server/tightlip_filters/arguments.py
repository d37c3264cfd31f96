"""Checks of the arguments that several filters take."""

import math
import operator
import secrets
from typing import Any


def positive(name: str, number: Any) -> float:
    """Return an argument as a float, or say that it is not a finite positive number."""
    try:
        if 0 < number < math.inf:
            return float(number)
    except (TypeError, ArithmeticError):
        pass
    raise ValueError(f"{name} must be a finite positive number, not {number!r}")


def checked_bounds(bounds: Any) -> tuple[float, float]:
    """Return (low, high) as finite floats in order."""
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"bounds must be two numbers (low, high), not {bounds!r}") from None
    if not -math.inf < low <= high < math.inf:
        raise ValueError(f"bounds must be finite, with low <= high, not {bounds!r}")
    return low, high


def checked_seed(seed: int | None) -> int:
    """The caller's seed, or a fresh one."""
    try:
        return secrets.randbits(128) if seed is None else operator.index(seed)
    except TypeError:
        raise TypeError(f"seed must be an integer or None, not {seed!r}") from None
