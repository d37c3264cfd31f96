"""The `region` evaluation: the function's value at every point of a public box.

Nothing here knows where the private point is, so the function's state, clock and crashes carry
nothing about it.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tightlip import wire
from tightlip_server.evaluation.crew import Crew
from tightlip_server.sandbox import Sandbox, Trial
from tightlip_server.sandbox.worker import Points, Values


@dataclass(frozen=True)
class Box:
    """The points `low + offset`, for `0 <= offset < sides`, numbered with the last axis fastest."""

    low: tuple[int, ...]
    sides: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.table_shape)

    @property
    def table_shape(self) -> tuple[int, ...]:
        """Axes of side 1 are left out, since an array can have only 64."""
        return tuple(side for side in self.sides if side != 1)


def tabulate(
    sandbox: Sandbox,
    function: wire.Function,
    shape: Sequence[int],
    box: Box,
    trial: Trial,
    seconds: float,
) -> Values:
    """An array of `box.table_shape`, NaN where the function failed or `seconds` ran out."""
    with contextlib.closing(Crew(sandbox, function, shape, trial, seconds)) as crew:
        values, _ = crew.run(box.size, numbering(box))
    return values.reshape(box.table_shape)


def numbering(box: Box) -> Callable[[int, int], Points]:
    """A function from a range of numbers to those points, in the narrowest type."""
    low, sides = np.array(box.low, np.int64), np.array(box.sides, np.int64)
    highest = int((low + sides).max())
    dtype = np.min_scalar_type(highest) if low.min() >= 0 else np.dtype(np.int64)
    free = np.flatnonzero(sides > 1)

    def offsets(numbers: Points, axes: Points) -> Points:
        rows = np.zeros((len(numbers), len(low)), dtype)
        for axis in axes[::-1]:
            numbers, rows[:, axis] = np.divmod(numbers, sides[axis])
        return rows

    # Division is slow, so the last few axes are worked out once, as a tile that is then moved.
    fits = np.cumprod(sides[free][::-1]) * len(low) <= 2**14
    outer, inner = np.split(free, [len(free) - int(fits.sum())])
    period = int(sides[inner].prod())
    tile = offsets(np.arange(period), inner) + low.astype(dtype)

    def points(start: int, stop: int) -> Points:
        first, skipped = divmod(start, period)
        corners = offsets(np.arange(first, math.ceil(stop / period)), outer)
        block: Points = np.repeat(corners, period, axis=0).reshape(len(corners), -1)
        block += tile.reshape(-1)
        return block.reshape(-1, len(low))[skipped : skipped + stop - start]

    return points
