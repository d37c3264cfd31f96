"""Exact repair of a table of integers."""

import math
import numbers
import random
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tightlip_filters.arguments import checked_seed, positive
from tightlip_filters.whole.steps import Table, largest_step

Norm = Literal["l0", "l1"]

# The kernels add two numbers of this size to a third, and must not overflow.
MAX_SPREAD = 2**60


def repair_units(
    table: Table, step: int, norm: Norm = "l0", gamma: float = 0.1, seed: int | None = None
) -> Table:
    """Repair an int64 table exactly, with the guarantees of `repair`.

    Neighbours in the result differ by at most `step`. The one exception is that ℓ1 leaves a table
    as it is if they differ by at most `floor((1 + gamma) * step)`.
    """
    check_options(norm, gamma, seed)
    if not isinstance(table, np.ndarray) or table.dtype != np.int64:
        raise TypeError("table must be an int64 array; repair() takes any other")
    if not isinstance(step, numbers.Integral) or step < 1:
        raise ValueError(f"step must be a positive integer, not {step!r}")
    step = int(step)
    steepest = largest_step(table)
    if steepest <= step or (norm == "l1" and steepest <= _relaxed(step, float(gamma))):
        return table.copy()
    return enforce(table, step, norm, seed)


def enforce(table: Table, step: int, norm: Norm, seed: int | None) -> Table:
    """Run a filter, so that neighbours in the result differ by at most `step`."""
    low, high = plausible_range(table, step)
    if high - low > MAX_SPREAD:
        raise ValueError(
            "the values and the Lipschitz constant are too large to work exactly in 64 bits; "
            "pass floats instead"
        )
    work = np.clip(table, low, high, out=np.empty(table.shape, dtype=np.int64))
    work -= low
    if high - low > step:
        work = work.squeeze()
        axes = list(range(work.ndim))
        if seed is not None:
            random.Random(int(seed)).shuffle(axes)
        # Imported here because they load numba, which an honest table never needs.
        from tightlip_filters.whole import l0, l1

        if norm == "l0":
            l0.replace_violations(work, step, axes)
        else:
            l1.even_out(work, step, axes)
    work += low
    return work.reshape(table.shape)


def warm_up() -> None:
    """Compile or load the kernels now, so that the first table that needs them does not wait."""
    for norm in ("l0", "l1"):
        repair_units(np.array([[0, 0], [0, 9]], dtype=np.int64), 1, norm)


def plausible_range(table: NDArray[Any], step: float) -> tuple[Any, Any]:
    """Return the part of the table's range within `step * diameter` of its median.

    Clamping to it keeps the factor 2, and makes the running time independent of outliers.

    ℓ1: some nearest Lipschitz table has values on both sides of the median, or shifting it would
    bring it no farther. So it lies in this range, and clamping moves the table only towards it.

    ℓ0: if half of the entries must change, any result is within the factor. Otherwise the entries
    that can stay include values on both sides of the median, so none of them is clamped.
    """
    middle = table.size // 2
    median = np.partition(table, middle, axis=None)[middle].item()
    reach = step * sum(side - 1 for side in table.shape)
    return max(table.min().item(), median - reach), min(table.max().item(), median + reach)


def check_options(norm: str, gamma: float, seed: int | None) -> None:
    if norm not in ("l0", "l1"):
        raise ValueError(f"norm must be 'l0' or 'l1', not {norm!r}")
    positive("gamma", gamma)
    checked_seed(seed)


def _relaxed(step: int, gamma: float) -> int:
    """Return (1 + gamma) * step, rounded down: the lesser of the exact and the float result."""
    exact = math.floor((1 + Fraction(gamma)) * step)
    return math.floor(min(exact, (1 + gamma) * step))
