"""How steep a table is. Plain NumPy, so an honest table never waits for a compiler."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Index = tuple[int, ...]
Table = NDArray[np.int64]

BLOCK = 2**15


def largest_step(table: ArrayLike) -> int | float:
    """Return the largest difference between two neighbouring entries, or 0 if there are none.

    The result is an exact `int` for an integer table. A NaN entry makes it NaN.
    """
    values = _comparable(table)
    if values.size == 0:
        return 0
    peaks = [_peak(lines) for lines in _lines_of_each_axis(values)]
    return np.max(peaks).item() if peaks else 0


def steepest_edge(table: ArrayLike) -> tuple[Index, Index] | None:
    """Return the indices of two neighbours that differ most, or None if there are no neighbours."""
    values = _comparable(table)
    if values.size <= 1:
        return None
    peaks = [_peak(lines) for lines in _lines_of_each_axis(values)]
    axis = [axis for axis, side in enumerate(values.shape) if side > 1][np.argmax(peaks)]
    steps = _steps(lines_along(values, axis))
    shape = [side - (other == axis) for other, side in enumerate(values.shape)]
    first = tuple(int(i) for i in np.unravel_index(steps.argmax(), shape))
    return first, tuple(i + (other == axis) for other, i in enumerate(first))


def lines_along(table: NDArray[Any], axis: int) -> NDArray[Any]:
    """View a C-contiguous table as three axes: those before `axis`, `axis`, and those after."""
    return table.reshape(math.prod(table.shape[:axis]), table.shape[axis], -1)


def _comparable(table: ArrayLike) -> NDArray[Any]:
    """Return a table with the same steps: float64, or the narrowest unsigned integers."""
    values = np.asarray(table)
    if values.dtype.kind not in "biu" or values.size == 0:
        return np.asarray(values, dtype=np.float64, order="C")
    low = values.min()
    dtype = np.min_scalar_type(int(values.max()) - int(low))
    # The cast and the subtraction both wrap, and the true result fits.
    narrow = values.astype(dtype, order="C")
    narrow -= low.astype(dtype)
    return narrow


def _lines_of_each_axis(values: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yield the lines along each axis that has edges, in whichever layout NumPy walks fast."""
    shape = [side for side in values.shape if side > 1]
    # NumPy is slow on short inner loops, so the last axes are moved to the front for their turn.
    split = next(axis for axis in range(len(shape) + 1) if math.prod(shape[axis:]) <= 256)
    head, tail = shape[:split], shape[split:]
    for axis in range(len(head)):
        yield lines_along(values.reshape(shape), axis)
    if tail:
        turned = values.reshape(math.prod(head), -1).T.copy().reshape(*tail, -1)
        for axis in range(len(tail)):
            yield lines_along(turned, axis)


def _peak(lines: NDArray[Any]) -> Any:
    """Return the largest step along the lines, in blocks whose temporaries stay in the cache."""
    outer, side, inner = lines.shape
    width = min(inner, BLOCK)
    length = min(side - 1, BLOCK // width)
    count = BLOCK // (width * length)
    starts = product(range(0, outer, count), range(0, side - 1, length), range(0, inner, width))
    blocks = (lines[o : o + count, i : i + length + 1, j : j + width] for o, i, j in starts)
    return np.max([_steps(block).max() for block in blocks])


def _steps(lines: NDArray[Any]) -> NDArray[Any]:
    first, second = lines[:, :-1], lines[:, 1:]
    steps: NDArray[Any] = np.maximum(first, second)
    with np.errstate(over="ignore", invalid="ignore"):
        steps -= np.minimum(first, second)
    return steps
