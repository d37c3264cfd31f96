"""The ℓ1 filter on a whole table: the paper's GlobalFilter1, with its matchings fixed in advance.

As in the paper, each round matches violated pairs and moves the two values towards each other by
equal amounts. Such a move takes the table no farther from any Lipschitz table (of integers, as some
nearest one is), so the result is within twice the distance to the nearest.

The paper searches the violation graph for each round's matching. Here a round takes the pairs that
lie a power of two apart along one axis, and closes each violation fully. A move is monotone and
commutes with adding a constant, and parallel lines get the same rounds, so two lines never drift
farther apart: finishing one axis does not spoil those before it.

Rounds are not counted. They repeat until the steps are measured to be within the limit, which
must happen because each pass lowers the sum of squares or moves a unit along a line.
"""

import numpy as np
from numpy.typing import NDArray

from tightlip_filters.whole import kernels
from tightlip_filters.whole.steps import lines_along


def even_out(table: NDArray[np.int64], step: int, limit: int, axes: list[int]) -> None:
    """Bring every step within `limit`, in place. Values run from 0 to `MAX_SPREAD`."""
    spread = int(table.max())
    for axis in axes:
        lines = lines_along(table, axis)
        strides = kernels.strides(table.shape[axis], step, spread)
        while kernels.exceeds(lines, limit):
            for stride in reversed(strides):
                kernels.pull_together(lines, stride, stride * step)
