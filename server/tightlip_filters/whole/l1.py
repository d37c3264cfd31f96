"""The ℓ1 filter on a whole table: the move of the paper's GlobalFilter1, without its rounds.

The paper moves the two values of a violated pair towards each other by equal amounts. Such a move
takes the table no farther from any Lipschitz table h, so after any number of them it is within
twice the distance to the nearest. In integers, move one unit at a time and take h to be integral,
as some nearest table is.

The paper picks its pairs in log(range / γ) rounds of matchings. Here the pairs are neighbours, one
axis and one direction at a time, and move until none is violated. Where that ends does not depend
on the order of the moves, and is computed directly, as in isotonic regression. So the time is
linear whatever the values, and the result is Lipschitz with no slack.

Later passes do not spoil earlier ones. Evening out a drop never makes a rise on the same line too
steep. And a move is monotone and commutes with adding a constant, so two parallel lines that are
within one step of each other stay so.
"""

import numpy as np
from numpy.typing import NDArray

from tightlip_filters.whole import kernels
from tightlip_filters.whole.steps import lines_along


def even_out(table: NDArray[np.int64], step: int, axes: list[int]) -> None:
    """Repair, in place, a C-contiguous table of values from 0 to `MAX_SPREAD`."""
    for axis in axes:
        for sign in (1, -1):
            kernels.settle(lines_along(table, axis), step, sign)
