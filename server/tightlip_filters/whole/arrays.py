"""`repair`: check the caller's array, and carry it to integer units and back."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tightlip_filters.whole.steps import largest_step
from tightlip_filters.whole.units import Norm, check_options, plausible_range, repair_units


def repair(
    array: ArrayLike,
    norm: Norm = "l0",
    lipschitz: float = 1.0,
    gamma: float = 0.1,
    seed: int | None = None,
) -> NDArray[Any]:
    """Return a Lipschitz array near `array`, whose entries are neighbours along each axis.

    With `norm="l0"`, neighbours in the result differ by at most `lipschitz`, and at most twice as
    many entries change as must. With `norm="l1"`, they differ by at most `(1 + gamma) * lipschitz`,
    and the changes add up to at most twice the ℓ1 distance to the nearest `lipschitz`-Lipschitz
    array. An entry that is in no violated pair keeps its value, so a Lipschitz array comes back
    equal. The result is a new array, within the minimum and maximum of the input.

    An integer array with an `int` for `lipschitz` is worked exactly and keeps its dtype. Any other
    gives float64, and the guarantees hold up to the rounding of the input's dtype.

    A `seed` shuffles the order of the axes, which picks another of the valid repairs. The same
    arguments always give the same result.
    """
    values = _checked(array)
    check_options(norm, gamma, seed)
    if not isinstance(lipschitz, numbers.Real) or not 0 < lipschitz < math.inf:
        raise ValueError(f"lipschitz must be a finite number above 0, not {lipschitz!r}")
    if values.dtype.kind != "f" and isinstance(lipschitz, numbers.Integral):
        return _repair_integers(values, int(lipschitz), norm, gamma, seed)
    return _repair_floats(values, float(lipschitz), norm, gamma, seed)


def _checked(array: ArrayLike) -> NDArray[Any]:
    if np.ma.is_masked(array):
        raise ValueError("array has masked entries; fill them in first")
    values = np.asarray(array)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"array must hold real numbers of at most 64 bits, not {values.dtype}")
    finite = np.isfinite(values)
    if not finite.all():
        index = tuple(int(i) for i in np.unravel_index(finite.argmin(), values.shape))
        raise ValueError(f"array must be finite, but holds {values[index]} at index {index}")
    return values


def _repair_integers(
    values: NDArray[Any], step: int, norm: Norm, gamma: float, seed: int | None
) -> NDArray[Any]:
    if values.dtype != np.uint64:
        return repair_units(values.astype(np.int64), step, norm, gamma, seed).astype(values.dtype)
    # Flipping the top bit maps uint64 onto int64 and keeps every difference.
    top = np.uint64(2**63)
    signed = np.asarray(values ^ top).view(np.int64)
    return np.asarray(repair_units(signed, step, norm, gamma, seed).view(np.uint64) ^ top)


def _repair_floats(
    array: NDArray[Any], lipschitz: float, norm: Norm, gamma: float, seed: int | None
) -> NDArray[np.float64]:
    values = np.array(array, dtype=np.float64, order="C")
    if values.size <= 1 or largest_step(values) <= lipschitz + _rounding(array, lipschitz):
        return values

    # Outliers go first, or one entry of 1e300 would decide the size of the unit.
    low, high = plausible_range(values, lipschitz + _rounding(array, lipschitz))
    clamped = np.clip(values, low, high)
    magnitude = max(abs(low), abs(high))
    # A unit is a power of two, so scaling is exact. It is the last bit of the largest value.
    exponent = math.frexp(max(magnitude, lipschitz))[1] - 53
    units = np.rint(np.ldexp(clamped, -exponent)).astype(np.int64)
    slack = _rounding(clamped, lipschitz, array.dtype)
    step = int(math.ldexp(lipschitz, -exponent) + math.ldexp(slack, -exponent)) + 1

    repaired = repair_units(units, step, norm, gamma, seed)
    moved = np.clip(np.ldexp(repaired.astype(np.float64), exponent), low, high)
    return np.where(repaired == units, clamped, moved)


def _rounding(values: NDArray[Any], lipschitz: float, dtype: np.dtype[Any] | None = None) -> float:
    """Return how far rounding may push an honest step, as in `0.1 * arange(n)`, past the claim."""
    dtype = values.dtype if dtype is None else dtype
    precision = float(np.finfo(dtype if dtype.kind == "f" else np.float64).eps)
    magnitude = max(-float(values.min()), float(values.max()))
    # Past a thousandth of the constant, it is a violation whatever caused it.
    return min(4 * precision * magnitude, lipschitz / 1024)
