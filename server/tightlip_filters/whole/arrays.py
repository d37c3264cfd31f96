"""`repair`: check the caller's array, and carry it to integer units and back."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tightlip_filters.arguments import positive
from tightlip_filters.whole.steps import largest_step
from tightlip_filters.whole.units import Norm, check_options, enforce, plausible_range, repair_units


def repair(
    array: ArrayLike,
    norm: Norm = "l0",
    lipschitz: float = 1.0,
    gamma: float = 0.1,
    seed: int | None = None,
) -> NDArray[Any]:
    """Return a Lipschitz array near `array`, whose entries are neighbours along each axis.

    Neighbours in the result differ by at most `lipschitz`. With `norm="l0"`, at most twice as many
    entries change as must. With `norm="l1"`, the changes sum to at most twice the least possible,
    and an array whose steps are all within `(1 + gamma) * lipschitz` is left as it is.

    An entry that is in no violated pair keeps its value, so a Lipschitz array comes back equal.
    The result is a new array, within the minimum and maximum of the input.

    An integer array with an `int` for `lipschitz` is worked exactly and keeps its dtype. Any other
    gives float64, and the guarantees hold up to the rounding of the input's dtype.

    A `seed` shuffles the order of the axes, which picks another of the valid repairs. The same
    arguments always give the same result.
    """
    values = _checked(array)
    check_options(norm, gamma, seed)
    constant = positive("lipschitz", lipschitz)
    if values.dtype.kind != "f" and isinstance(lipschitz, numbers.Integral):
        return _repair_integers(values, int(lipschitz), norm, gamma, seed)
    return _repair_floats(values, constant, norm, float(gamma), seed)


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
    if np.can_cast(values.dtype, np.int64):
        return repair_units(values.astype(np.int64), step, norm, gamma, seed).astype(values.dtype)
    # Flipping the top bit maps uint64 onto int64 and keeps every difference.
    top = np.uint64(2**63)
    signed = np.asarray(values ^ top).view(np.int64)
    repaired = repair_units(signed, step, norm, gamma, seed)
    return np.asarray(repaired.view(np.uint64) ^ top, dtype=values.dtype)


def _repair_floats(
    array: NDArray[Any], lipschitz: float, norm: Norm, gamma: float, seed: int | None
) -> NDArray[np.float64]:
    values = np.array(array, dtype=np.float64, order="C")
    precision = float(np.finfo(array.dtype if array.dtype.kind == "f" else np.float64).eps)
    if values.size <= 1:
        return values
    rounding = _rounding(values.min(), values.max(), precision, lipschitz)
    allowed = (1 + gamma) * lipschitz if norm == "l1" else lipschitz
    if largest_step(values) <= allowed + rounding:
        return values

    # Round numbers, such as whole ones, need no allowance for rounding and give a round result.
    exact = _are_round(values, lipschitz)
    # Outliers go first, or one entry of 1e300 would decide the size of the unit.
    low, high = plausible_range(values, lipschitz if exact else lipschitz + rounding)
    clamped = np.clip(values, low, high)
    # The unit is the last bit of the largest number. A power of two makes scaling exact.
    exponent = math.frexp(max(-low, high, lipschitz))[1] - 53
    units = np.rint(np.ldexp(clamped, -exponent)).astype(np.int64)
    step = max(1, int(math.ldexp(lipschitz, -exponent)))
    if not exact:
        step += 1 + int(math.ldexp(_rounding(low, high, precision, lipschitz), -exponent))

    repaired = enforce(units, step, norm, seed)
    moved = np.clip(np.ldexp(repaired.astype(np.float64), exponent), low, high)
    return np.where((repaired == units) & (clamped == values), values, moved)


def _rounding(low: float, high: float, precision: float, lipschitz: float) -> float:
    """Return how far rounding may push an honest step, as in `0.1 * arange(n)`, past the claim."""
    # Past a thousandth of the constant, it is a violation whatever caused it.
    return min(4 * precision * float(max(-low, high)), lipschitz / 1024)


def _are_round(values: NDArray[np.float64], lipschitz: float) -> bool:
    """Tell whether all the numbers are multiples of a power of two near `lipschitz / 1024`."""
    shift = 10 - math.frexp(lipschitz)[1]
    if not math.ldexp(lipschitz, shift).is_integer():
        return False
    with np.errstate(over="ignore", under="ignore"):
        scaled = np.ldexp(values, shift)
    return bool((scaled == np.rint(scaled)).all())
